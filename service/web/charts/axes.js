// The axes that every chart shares.

import { integer, number, timeZone } from "../core/format.js";
import { colour } from "../core/theme.js";

const DAY = 86400;
const formats = new Map();

const font = (pixels) => `${pixels}px ${getComputedStyle(document.body).fontFamily}`;

/** uPlot's `tzDate`, which puts ticks on the round times of the page's zone. */
export const zonedDate = (seconds) =>
  timeZone ? uPlot.tzDate(new Date(seconds * 1000), timeZone) : new Date(seconds * 1000);

function axis(options) {
  const grid = { stroke: () => colour("grid"), width: 1 };
  return {
    stroke: () => colour("muted"),
    font: font(11),
    ticks: { show: false },
    grid,
    gap: 6,
    ...options,
  };
}

/** An axis that is not `labelled` still draws its grid. */
export function xAxis(isTime, labelled = true) {
  const counts = (_, ticks) => ticks.map((tick) => (Number.isInteger(tick) ? integer(tick) : ""));
  const values = labelled ? (isTime ? timeLabels : counts) : (_, ticks) => ticks.map(() => "");
  return axis({ values, space: 84, size: labelled ? (isTime ? 38 : 24) : 0 });
}

export function valueAxis(options) {
  const values = (_, ticks, __, ___, step) => ticks.map((tick) => number(tick, step * 10));
  return axis({ values, space: 36, ...options });
}

/** Room for the labels of an axis from `low` to `high`. */
export function valueAxisWidth(low, high) {
  const step = (high - low) / 10;
  const rounded = (value) => (step > 0 ? Math.round(value / unitOf(step)) * unitOf(step) : value);
  const longest = Math.max(...[low, high].map((value) => number(rounded(value), step * 10).length));
  return Math.max(48, 20 + 7 * longest);
}

const unitOf = (step) => 10 ** Math.floor(Math.log10(step));

/** The time of day, with the date below it wherever that changes. */
function timeLabels(_, ticks, __, ___, step) {
  const clock = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  if (step < 60) clock.second = "2-digit";
  if (step < 1) clock.fractionalSecondDigits = 3;
  const day = { month: "short", day: "numeric" };
  const [upper, lower] = step < DAY ? [clock, day] : [day, { year: "numeric" }];
  return ticks.map((tick, at) => {
    const below = written(tick, lower);
    return (
      written(tick, upper) + (at && below === written(ticks[at - 1], lower) ? "" : `\n${below}`)
    );
  });
}

function written(seconds, options) {
  const key = JSON.stringify(options);
  if (!formats.has(key))
    formats.set(key, new Intl.DateTimeFormat(undefined, { ...options, timeZone }));
  return formats.get(key).format(Math.round(seconds * 1000));
}
