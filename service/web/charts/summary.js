// A series' hourly summary: the past beyond its stored points, and what is usual at each hour.

import { seconds } from "../core/format.js";

export const HOUR = 3600;
const DAY = 24 * HOUR;
const WEEK = 7 * DAY;
// Weeks are compared in place of days if they are this much more alike, over enough hours.
const WEEKLY_GAIN = 0.7;
const FEWEST_HOURS = 48;
const FEWEST_TO_TRIM = 3;
// What lies beyond such a gap had a wrong time, and would squeeze the rest out of sight.
const LONGEST_GAP = 400 * DAY;

/** Buckets as `{ start, low, value, high }`. A counter's hour has its rise a second for all three. */
export function toHours(buckets, counter) {
  const hours = buckets.map(({ timestamp, min, mean, max }) => ({
    start: seconds(timestamp),
    low: min,
    value: mean,
    high: max,
  }));
  if (!counter) return hours;
  // The last hour is not over, so its rise would look too small.
  return hours.slice(1, -1).flatMap(({ start, high }, at) => {
    const rate = (high - hours[at].high) / (start - hours[at].start);
    return rate >= 0 ? [{ start, low: rate, value: rate, high: rate }] : [];
  });
}

/** The hours that lead up to `time`. */
export function hoursBefore(hours, time) {
  const earlier = hours.filter(({ start }) => start + HOUR / 2 < time);
  const isCutOff = ({ start }, at) => (earlier[at + 1]?.start ?? time) - start > LONGEST_GAP;
  return earlier.slice(earlier.findLastIndex(isCutOff) + 1);
}

/** For each hour, the range at that time on earlier days or weeks, less one outlier a side. */
export function usualRanges(hours) {
  const byStart = new Map(hours.map((hour) => [hour.start, hour]));
  const [period, most, fewest] = isWeekly(hours, byStart) ? [WEEK, 5, 1] : [DAY, 14, 3];
  const end = hours.at(-1)?.start;
  const starts = [...byStart.keys(), ...(end == null ? [] : [end + HOUR])];
  return starts.flatMap((start) => {
    const lags = Array.from({ length: most }, (_, at) => (at + 1) * period);
    const like = lags.map((lag) => byStart.get(start - lag)).filter(Boolean);
    if (like.length < fewest) return [];
    const trimmed = like.length >= FEWEST_TO_TRIM ? 1 : 0;
    const sorted = (key) => Float64Array.from(like, (hour) => hour[key]).sort();
    return [{ start, low: sorted("low")[trimmed], high: sorted("high").at(-1 - trimmed) }];
  });
}

function isWeekly(hours, byStart) {
  let [count, daily, weekly] = [0, 0, 0];
  for (const { start, value } of hours) {
    const [day, week] = [byStart.get(start - DAY), byStart.get(start - WEEK)];
    if (!day || !week) continue;
    count += 1;
    daily += Math.abs(value - day.value);
    weekly += Math.abs(value - week.value);
  }
  return count >= FEWEST_HOURS && weekly < WEEKLY_GAIN * daily;
}
