// Which stretch of a series is shown, and on which axis. It is kept in the address.

import { naturalAxis } from "../charts/frame.js";
import { rememberQuery } from "../core/address.js";
import { batched, h, patch, press } from "../core/dom.js";
import { duration, integer, time } from "../core/format.js";

const SPANS = {
  time: [60, 300, 900, 3600, 6 * 3600, 86400, 7 * 86400, 30 * 86400, 365 * 86400],
  points: [100, 300, 1000, 3000, 10_000, 30_000],
};
const FIRST_SIGHT_POINTS = 1000;

export class Viewport {
  spans = h("div.segments", {
    role: "group",
    "aria-label": "Range",
    onclick: (event) => this.#pickSpan(event.target.value),
  });
  axes = h(
    "div.segments",
    { role: "group", "aria-label": "Axis", onclick: (event) => this.#pickAxis(event.target.value) },
    h("button", { value: "time" }, "Time"),
    h("button", { value: "points" }, "Points"),
  );
  axis = "time";
  #chosenAxis;
  // The newest so many seconds or points, "all", or null while there is no choice yet.
  #last;
  #fixed;
  #onChange;
  #remember;

  constructor({ query, signal }, onChange) {
    const [from, to, last] = ["from", "to", "last"].map((name) => parseFloat(query.get(name)));
    this.#fixed = from < to && Number.isFinite(to - from) ? [from, to] : null;
    this.#last = query.get("last") === "all" ? "all" : last > 0 && last < Infinity ? last : null;
    this.#chosenAxis = Object.hasOwn(SPANS, query.get("axis")) ? query.get("axis") : null;
    this.#onChange = onChange;
    // Browsers limit how often an address may change, and a pinch changes it with every frame.
    this.#remember = batched(() => rememberQuery(this.#query), 200, signal);
  }

  /** Call this before `range`, whenever the points have changed. */
  settleAxis(points) {
    this.axis = this.#chosenAxis ?? naturalAxis(points);
    press(this.axes, this.axis);
  }

  /** For a timeline of these points that reaches over `[first, end]`. */
  range(points, [first, end]) {
    const start = this.axis === "time" ? Math.max(first, Math.min(points[0].time, end)) : first;
    const step = (end - start || end - first) / points.length;
    const fitting = SPANS[this.axis].filter((span) => 30 * step < span);
    // The summary reaches back before the points, and adds its own spans to theirs.
    const own = fitting.filter((span) => span < 0.9 * (end - start)).slice(-3);
    const longer = fitting.filter((span) => span >= 0.9 * (end - start));
    const offered = [...own, ...longer.filter((span) => span < 0.9 * (end - first)).slice(-3)];
    // A file's history is best seen whole, and a live sensor from close by.
    const isLive = this.axis === "time" && Date.now() / 1000 - points.at(-1).time < 100 * step;
    this.#last ??=
      (isLive && offered.findLast((span) => span <= FIRST_SIGHT_POINTS * step)) || "all";
    const label = this.axis === "time" ? duration : integer;
    const chosen = this.#fixed ? null : this.#last;
    const button = (value, text) => h("button", { value, "aria-pressed": value === chosen }, text);
    const focused = this.spans.querySelector(":focus")?.value;
    patch(
      this.spans,
      offered.map((span) => button(span, label(span))),
      button("all", "All"),
    );
    [...this.spans.children].find((each) => each.value === focused)?.focus();
    const [from, to] = this.#fixed ?? [this.#last === "all" ? first : end - this.#last, end];
    return from < end && to > first ? [Math.max(first, from), Math.min(end, to)] : null;
  }

  /** Words for a fixed range that lies outside the `points`, or none. `first` begins the chart. */
  missing(points, [first, end]) {
    if (!this.#fixed) return null;
    const [from, to] = this.#fixed;
    const isTime = this.axis === "time";
    const asked = isTime
      ? `${time(from)} to ${time(to)}`
      : `points ${integer(from)} to ${integer(to)}`;
    const hasDropped = points[0].index > 0;
    if (from >= end || (to <= first && !hasDropped))
      return `There are no points from ${asked}. This is all that the series has.`;
    if (to <= first) return `The stretch from ${asked} is no longer kept. This is all that is.`;
    const isSummary = isTime && hasDropped && to < points[0].time;
    return isSummary && "These points are no longer kept. This is each hour’s range and mean.";
  }

  /** Takes a timeline's zoom. One that reaches `end` goes on following the newest point. */
  zoomed(range, end) {
    const follows = range && range[1] >= end - 1e-3 * (range[1] - range[0]);
    this.#set(range ? Number((range[1] - range[0]).toPrecision(4)) : "all", follows ? null : range);
  }

  get #query() {
    return this.#fixed ? rangeQuery(this.#fixed, this.axis) : { axis: this.axis, last: this.#last };
  }

  #pickSpan(value) {
    if (value) this.#set(value === "all" ? value : Number(value), null);
  }

  #pickAxis(axis) {
    if (!axis || axis === this.axis) return;
    this.axis = axis;
    this.#set("all", null);
  }

  #set(last, fixed) {
    [this.#last, this.#fixed, this.#chosenAxis] = [last, fixed, this.axis];
    this.#remember();
    this.#onChange();
  }
}

export function rangeQuery(range, axis) {
  const [from, to] = range.map((edge) => Number(edge.toFixed(3)));
  return { axis, from, to };
}
