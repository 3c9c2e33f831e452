// Several series on one time axis. Each has its own scale, since their units differ.

import { valueAxis } from "../charts/axes.js";
import { asRates, toFrame } from "../charts/frame.js";
import { padded } from "../charts/lanes.js";
import { drawBands, line } from "../charts/marks.js";
import { HOUR, toHours } from "../charts/summary.js";
import { Timeline } from "../charts/timeline.js";
import { get, seriesPath } from "../core/api.js";
import { h, patch } from "../core/dom.js";
import { number, time } from "../core/format.js";
import { poll } from "../core/live.js";
import { flat } from "./history.js";

const REFRESH = 5000;
const MOST_POINTS = 20_000;
const HEIGHT = 96;
const AXIS_HEIGHT = 38;

export class Together {
  #note = h("p.muted.blank");
  #timeline;
  #wanted = null;
  #drawn = null;
  #bandsOf = () => [];
  #refresh;

  constructor(view) {
    this.#timeline = new Timeline(view.signal);
    this.#timeline.element.classList.add("together");
    this.element = h("div", this.#timeline.element, this.#note);
    this.#refresh = poll(view, REFRESH, () => this.#load(view.signal));
  }

  /** `bandsOf(name)` gives what to shade in one series' chart. */
  show(names, range, bandsOf) {
    const key = JSON.stringify([
      names,
      range,
      names.map((name) => bandsOf(name).map((band) => band.tone)),
    ]);
    const isNew = key !== this.#wanted?.key;
    this.#wanted = { key, names, range, bandsOf };
    if (isNew) this.#refresh();
  }

  async #load(signal) {
    const wanted = this.#wanted;
    if (!wanted || (wanted.key === this.#drawn && wanted.range[1] < Date.now() / 1000)) return;
    const frames = await Promise.all(wanted.names.map((name) => read(name, wanted.range, signal)));
    const kept = wanted.names
      .map((name, at) => ({ name, ...frames[at] }))
      .filter(({ x }) => x?.length);
    const gone = wanted.names.filter((name) => !kept.some((each) => each.name === name));
    patch(this.#note, gone.length > 0 && `Nothing is kept from this time for ${gone.join(", ")}.`);
    this.#timeline.element.hidden = !kept.length;
    this.#drawn = wanted.key;
    if (!kept.length) return;
    const [x, ...columns] = uPlot.join(kept.map(({ x, value }) => [x, value]));
    const frame = { axis: "time", x, value: widest(columns), ...columns };
    this.#bandsOf = wanted.bandsOf;
    const lanes = kept.map(({ name }, at) => lane(name, at, () => this.#bandsOf(name)));
    this.#timeline.show({ frame, lanesFor: () => lanes });
  }
}

/** Stored points, and the hourly summary where those have gone. Null for a deleted series. */
async function read(name, [from, to], signal) {
  const span = { since: from.toFixed(3), until: to.toFixed(3) };
  try {
    const [series, stored, { buckets }] = await Promise.all([
      get(seriesPath(name), null, signal),
      get(seriesPath(name, "/points"), { ...span, last: true, limit: MOST_POINTS }, signal),
      get(seriesPath(name, "/summary"), span, signal),
    ]);
    const points = stored.points.filter((point) => !point.late).map(flat);
    const { counter, rate_per: per } = series;
    // Only whole hours before the first point, or it would be drawn twice.
    const first = points[0]?.time ?? Infinity;
    const hours = toHours(buckets ?? [], counter).filter(({ start }) => start + HOUR <= first);
    return toFrame(counter ? asRates(points, per) : points, "time", { counter, hours });
  } catch (error) {
    if (error.status !== 404) throw error;
    return null;
  }
}

/** The column whose labels need the most room, which sets the width of every axis. */
function widest(columns) {
  const size = (column) => column.reduce((most, each) => Math.max(most, Math.abs(each ?? 0)), 0);
  const largest = columns.reduce((one, other) => (size(other) > size(one) ? other : one));
  return largest.map((each) => each ?? null);
}

function lane(name, place, bands) {
  return {
    title: name,
    height: HEIGHT + (place ? 0 : AXIS_HEIGHT),
    columns: [place],
    series: [line("value")],
    scale: { range: (_, low, high) => padded(low ?? 0, high ?? 1) },
    axis: valueAxis({ space: 24 }),
    drawUnder: (plot) => drawBands(plot, bands(), { capped: true }),
    draw: () => {},
    read: (at, { data: [x, values] }) => {
      // Where only another series has a point, this one has none at all.
      while (at > 0 && values[at] === undefined) at -= 1;
      return [["value", "", number(values[at])], !place && x[at] != null && [null, time(x[at])]];
    },
  };
}
