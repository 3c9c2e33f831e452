// The kinds of chart in a timeline. Each reads the timeline's `state` whenever it is drawn.

import { DETECTORS, integer, number, score, time } from "../core/format.js";
import { colour } from "../core/theme.js";
import { valueAxis } from "./axes.js";
import { drawDots, drawHours, drawThreshold, line } from "./marks.js";
import { HOUR } from "./summary.js";

// From closer by, an hour's usual range would only flatten the line.
const NARROWEST_USUAL = 3 * HOUR;

export function lanesFor(state) {
  const { frame, threshold, discords } = state();
  const scores = threshold == null || !frame.hasScores ? [] : ["score", ...frame.detectors];
  return [
    valueLane(state),
    discords && discordLane(state),
    ...scores.map((name) => scoreLane(state, name)),
  ].filter(Boolean);
}

function valueLane(state) {
  const { frame, height = 250 } = state();
  const shown = (name) => {
    const [from, to] = state().visible ?? [0, 0];
    if (name === "usual" && to - from < NARROWEST_USUAL) return [];
    return state().frame[name].filter(({ start }) => from < start + HOUR && start <= to);
  };
  const range = (_, least, most) => {
    const [from, to] = state().visible ?? [0, 0];
    const hours = [...shown("hours"), ...shown("usual")];
    const dots = (state().late ?? []).filter(({ x }) => from <= x && x <= to);
    const edges = [...hours.flatMap(({ low, high }) => [low, high]), ...dots.map(({ y }) => y)];
    if (least != null) edges.push(least, most);
    if (!edges.length) return [0, 1];
    return padded(...[Math.min, Math.max].map((pick) => edges.reduce((a, b) => pick(a, b))));
  };
  return {
    title: frame.counter ? "Rate of increase" : "Value",
    height,
    columns: ["expected", "value"],
    series: [line("expected", { width: 1 }), line("value")],
    scale: { range },
    axis: valueAxis(),
    drawUnder(plot) {
      drawHours(plot, shown("usual"), "good", 0.16);
      drawHours(plot, shown("hours"), "value", 0.25);
    },
    draw: (plot) => drawDots(plot, state().late ?? []),
    read(at, plot) {
      const { frame, late } = state();
      const resolution = (plot.scales.y.max - plot.scales.y.min) / 50;
      const isDated = frame.axis === "time" && frame.time[at] != null;
      const holds = ({ start }) => start <= frame.x[at] && frame.x[at] < start + HOUR;
      const hour = frame.index[at] == null && frame.hours.find(holds);
      const usual = shown("usual");
      const span = (each) =>
        each && `${number(each.low, resolution)} to ${number(each.high, resolution)}`;
      return [
        ["value", hour ? "Hourly mean" : "Measured", number(frame.value[at], resolution)],
        hour && !frame.counter && ["hour", "Range", span(hour)],
        !hour &&
          frame.hasExpected && ["expected", "Expected", number(frame.expected[at], resolution)],
        usual.length && ["usual", "Usual", span(usual.find(holds))],
        late?.length && ["late", "Late"],
        (hour || frame.index[at] != null) && [
          null,
          isDated ? time(frame.time[at]) : `Point ${integer(frame.index[at])}`,
        ],
      ];
    },
  };
}

export function padded(low, high) {
  const margin = 0.08 * (high - low) || 0.01 * Math.abs(high) || 1;
  // uPlot cannot place ticks on a range that is lost in its numbers' last digits.
  const least = 1e-12 * Math.abs(high);
  return [low - Math.max(margin, least), high + Math.max(margin, least)];
}

/** Scores can be in the thousands, so the scale is linear near the threshold and then a log. */
export function scoreLane(state, name) {
  const isFused = name === "score";
  const top = (high) => Math.max(1.15 * (high ?? 0), 2 * state().threshold);
  const ticks = (plot) => {
    const { threshold } = state();
    const round = Math.max(threshold, 10 ** Math.floor(Math.log10(plot.scales.y.max)));
    const height = (value) => plot.valToPos(value, "y");
    const spaced = [threshold];
    for (const tick of [0, round])
      if (spaced.every((kept) => Math.abs(height(kept) - height(tick)) > 12)) spaced.push(tick);
    return spaced.sort((a, b) => a - b);
  };
  const label = (tick) => (tick < 100 ? number(tick) : score(tick));
  return {
    title: isFused ? "Score" : DETECTORS[name],
    height: isFused ? 104 : 60,
    columns: [name],
    series: [
      line(name, {
        width: isFused ? 1.25 : 1,
        fill: () => colour(name).replace(")", ", 0.1)"),
        fillTo: -1e3,
      }),
    ],
    scale: { distr: 4, asinh: 3, range: (_, __, high) => [-1.5, top(high)] },
    axis: valueAxis({
      splits: ticks,
      filter: (_, all) => all,
      values: (_, all) => all.map(label),
      grid: { show: false },
    }),
    draw: (plot) => drawThreshold(plot, state().threshold),
    read: (at) => [
      [name, "Sigmas", score(state().frame[name][at])],
      isFused && ["threshold", "Threshold", number(state().threshold)],
    ],
  };
}

/** `discords` are dots whose `y` is a length. */
function discordLane(state) {
  const lengths = () => state().discords.map((dot) => dot.y);
  return {
    title: "Strangest stretch of each length",
    height: 150,
    columns: ["value"],
    series: [{ paths: () => null, points: { show: false } }],
    hasCursorPoints: false,
    scale: { range: () => (lengths().length ? padded(lengths()[0], lengths().at(-1)) : [0, 1]) },
    axis: valueAxis({ space: 28 }),
    draw: (plot) => drawDots(plot, state().discords),
    read: () => [
      state().discords.some((dot) => dot.tone === "discord") && ["discord", "Anomaly"],
      state().discords.some((dot) => dot.tone === "muted") && ["ordinary", "Under the threshold"],
      state().discords.some((dot) => dot.hollow) && ["inexact", "Best so far"],
    ],
  };
}
