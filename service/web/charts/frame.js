// A series' points as the columns that charts draw.

import { DETECTORS } from "../core/format.js";
import { HOUR, hoursBefore, usualRanges } from "./summary.js";

const COLUMNS = ["index", "time", "value", "expected", "score", ...Object.keys(DETECTORS)];
// A step is a gap if it is this many times as long as nine steps in ten.
const GAP_RATIO = 2.5;
const BURST_SECONDS = 1e-5;
const YEAR = 365 * 86400;

/**
 * `points` have an `index`, a `time` in seconds, and any other of the columns.
 * `axis` is "time" or "points". A gap in time becomes a row of nulls, which breaks the lines.
 * On the time axis, `hours` give the `usual` ranges, and those before the points come first.
 */
export function toFrame(points, axis, { counter = false, hours = [] } = {}) {
  const frame = { axis, counter, x: [], ...Object.fromEntries(COLUMNS.map((name) => [name, []])) };
  const limit = GAP_RATIO * quantile(steps(points), 0.9);
  const add = (x, row) => {
    frame.x.push(x);
    for (const name of COLUMNS) frame[name].push(row[name] ?? null);
  };
  const drawn = axis === "time" ? inTimeOrder(points) : points;
  const hasLeftRing = axis === "time" && points[0]?.index !== 0;
  const firstTime = drawn[0]?.time ?? hours.at(-1)?.start + HOUR;
  frame.hours = hasLeftRing ? hoursBefore(hours, firstTime) : [];
  frame.usual = axis === "time" ? usualRanges(hours) : [];
  frame.hours.forEach(({ start, value }, at) => {
    add(start + HOUR / 2, { time: start, value });
    const gap = (frame.hours[at + 1]?.start ?? firstTime) - start;
    if (gap > Math.max(2 * HOUR, points.length && limit)) add(start + HOUR, {});
  });
  drawn.forEach((point, at) => {
    const x = axis === "time" ? point.time : point.index;
    const before = drawn[at - 1];
    const follows = before?.index === point.index - 1;
    if (axis === "time" && follows && point.time - before.time > limit)
      add((before.time + x) / 2, {});
    add(x, point);
  });
  const has = (name) => frame[name].some((each) => each !== null);
  frame.detectors = Object.keys(DETECTORS).filter(has);
  frame.hasExpected = has("expected");
  frame.hasScores = has("score");
  return frame;
}

/** After a clock has stepped back, what lies ahead of the newest point is left out for now. */
function inTimeOrder(points) {
  const newest = points.at(-1)?.time;
  return points.filter(({ time }) => time <= newest).sort((a, b) => a.time - b.time);
}

/** Times say nothing if they only number rows, or if many points were stamped in one burst. */
export function naturalAxis(points) {
  const isNumbered = points[0]?.time >= 0 && points[0].time < YEAR;
  return isNumbered || quantile(steps(points), 0.1) < BURST_SECONDS ? "points" : "time";
}

/**
 * A counter is drawn as the rate that is scored: its increase a `second` or a `point`, as the
 * series' `rate_per` says. A test holds this to the detectors' own rule.
 */
export function asRates(points, per) {
  let [before, lowest, seconds] = [null, Infinity, 1];
  return points.map((point) => {
    let span = null;
    if (before && point.value !== null) {
      const floor = before.value > 0 ? Math.max(lowest, 0) : lowest;
      const isReset = point.value < Math.min(before.value, (floor + before.value) / 2);
      if (point.time - before.time > BURST_SECONDS) seconds = point.time - before.time;
      if (!isReset) span = per === "second" ? seconds : point.index - before.index;
    }
    const rate = (total) => (span && total !== null ? (total - before.value) / span : null);
    const rates = { ...point, value: rate(point.value), expected: rate(point.expected) };
    if (point.value !== null) [before, lowest] = [point, Math.min(lowest, point.value)];
    return rates;
  });
}

/** The place of the first of the sorted `items` whose `key` is at least `wanted`. */
export function lowerBound(items, wanted, key = (item) => item) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (key(items[middle]) < wanted) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Where the point with this index, or else the nearest kept, lies on the axis. */
export function placeOf(points, axis, index) {
  if (axis === "points") return index;
  return points[
    Math.min(
      lowerBound(points, index, (point) => point.index),
      points.length - 1,
    )
  ].time;
}

function steps(points) {
  const step = (point, at) => (point.time - points[at].time) / (point.index - points[at].index);
  return Float64Array.from(points.slice(1), step);
}

function quantile(values, share) {
  return values.length ? values.sort()[Math.floor(share * (values.length - 1))] : Infinity;
}
