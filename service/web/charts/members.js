// A group's charts: its score, then each member, shaded where it contributed.

import { integer, number, percent, score, time } from "../core/format.js";
import { valueAxis } from "./axes.js";
import { lowerBound, toFrame } from "./frame.js";
import { padded, scoreLane } from "./lanes.js";
import { drawShades, line } from "./marks.js";

export const ALARM_LEVEL = 3;
// Below this score nobody is worth shading.
const NOTABLE = 1.5;

/**
 * For `Timeline.show`. `rows` are the group's, and `members` have a `name` and their own
 * `points`.
 */
export function groupChart(rows, members, axis) {
  const frame = toFrame(rows, axis);
  const byIndex = new Map(rows.map((row) => [row.index, row]));
  const shown = frame.index.map((index) => byIndex.get(index));
  const lanes = members.map(({ name, points }, at) => {
    frame[`member${at}`] = valuesAt(frame.time, points);
    const shares = shown.map((row) => row?.members.find(({ series }) => series === name)?.share);
    return { title: name, column: `member${at}`, shares };
  });
  // The timeline makes room for the labels of `value`.
  const width = (values) => number(values.findLast((value) => value !== null)).length;
  const columns = lanes.map(({ column }) => frame[column]);
  frame.value = columns.sort((a, b) => width(b) - width(a))[0] ?? frame.value;
  const lanesFor = (state) => [groupLane(state), ...lanes.map((_, at) => memberLane(state, at))];
  return { frame, members: lanes, lanesFor, threshold: ALARM_LEVEL };
}

/** A member's newest value by each row. Its points may be stamped up to half a step later. */
function valuesAt(times, points) {
  const step = points.length > 1 ? (points.at(-1).time - points[0].time) / (points.length - 1) : 0;
  return times.map((when, at) => {
    if (when === null) return null;
    const lead = Math.max(when - (times[at - 1] ?? when), 1e-6) / 2;
    const point = points[lowerBound(points, when + lead, (each) => each.time) - 1];
    return point && when - point.time <= 1.5 * step ? point.value : null;
  });
}

function groupLane(state) {
  const read = (at) => {
    const { frame } = state();
    const when = frame.axis === "time" ? time(frame.time[at]) : `Row ${integer(frame.index[at])}`;
    return [
      ["score", "Score", score(frame.score[at])],
      ["threshold", "Threshold", number(ALARM_LEVEL)],
      frame.index[at] != null && [null, when],
    ];
  };
  return { ...scoreLane(state, "score"), title: "Together", height: 140, read };
}

function memberLane(state, place) {
  const { title, column } = state().members[place];
  const shares = () => state().members[place].shares;
  const strength = (at) => {
    const level = (state().frame.score[at] - NOTABLE) / (ALARM_LEVEL - NOTABLE);
    return (shares()[at] ?? 0) * Math.min(Math.max(level, 0), 1);
  };
  return {
    title,
    height: 84,
    hasBands: false,
    columns: [column],
    series: [line("value")],
    scale: { range: (_, low, high) => (low == null ? [0, 1] : padded(low, high)) },
    axis: valueAxis({ space: 24 }),
    drawUnder: (plot) => drawShades(plot, "alarm", strength),
    draw() {},
    read: (at, { scales: { y } }) => [
      ["value", "Value", number(state().frame[column][at], (y.max - y.min) / 50)],
      strength(at) > 0 && ["share", "Share", percent(shares()[at])],
    ],
  };
}
