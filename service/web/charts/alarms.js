// Alarms in charts: shaded on a timeline, and drawn over their precedent.

import { integer, number, seconds } from "../core/format.js";
import { valueAxis, valueAxisWidth, xAxis } from "./axes.js";
import { Chart } from "./chart.js";
import { padded } from "./lanes.js";
import { drawBands, line } from "./marks.js";

export const isQuiet = (alarm) => alarm.silenced || alarm.feedback === "expected";

export function alarmBand(alarm, axis) {
  const band = { tone: isQuiet(alarm) ? "muted" : "alarm", title: alarm.reason };
  if (axis === "points") return { ...band, from: alarm.start_index, to: alarm.end_index };
  const [from, end] = [alarm.start, alarm.end].map(seconds);
  if (alarm.kind !== "no_data") return { ...band, from, to: end };
  // It grows for as long as nothing comes, but must not crowd out the points.
  const waited = seconds(alarm.raised_at) - from;
  return {
    ...band,
    from,
    to: alarm.resolved_at
      ? seconds(alarm.resolved_at)
      : Math.min(Date.now() / 1000, from + 4 * waited),
  };
}

/** A range that has `band` in its middle. `step` is the usual distance between points. */
export function around({ from, to }, step) {
  const margin = Math.max(2 * (to - from), 150 * step);
  return [from - margin, to + margin];
}

/** The alarm's stretch over its precedent, by points from the start of the alarm. */
export function drawComparison(parent, alarm, { height = 260 } = {}) {
  const { waveform, precedent } = alarm;
  const x = waveform.values.map(
    (_, at) => waveform.start_index - alarm.start_index + at * waveform.step,
  );
  const [expected, earlier] = [waveform.expected, precedent?.values].map((values) =>
    x.map((_, at) => values?.[at] ?? null),
  );
  const known = [waveform.values, expected, earlier].flat().filter((value) => value !== null);
  const [low, high] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 1];
  const band = {
    from: -0.5,
    to: alarm.end_index - alarm.start_index + 0.5,
    tone: isQuiet(alarm) ? "muted" : "alarm",
  };
  const read = ({ cursor: { idx: at } }) => {
    const text = (values) => at != null && number(values[at], (high - low) / 50);
    chart.read(
      ["value", "This time", text(waveform.values)],
      precedent && ["precedent", "Closest precedent", text(earlier)],
      waveform.expected && ["expected", "Expected", text(expected)],
      at != null && [null, `Point ${integer(alarm.start_index + x[at])}`],
    );
  };
  const chart = new Chart(parent, "Points from the alarm’s start", {
    height,
    series: [
      {},
      line("expected", { dash: [4, 4] }),
      line("precedent", { width: 3 }),
      line("value", { width: 2 }),
    ],
    scales: { x: { time: false }, y: { range: () => padded(low, high) } },
    axes: [xAxis(false), valueAxis({ size: valueAxisWidth(low, high) })],
    cursor: { y: false, points: { size: 6 }, drag: { x: false } },
    hooks: {
      drawClear: [(plot) => drawBands(plot, [band], { capped: true })],
      draw: [read],
      setCursor: [read],
    },
  });
  chart.plot.setData([x, expected, earlier, waveform.values]);
  return chart;
}
