// A series' charts, one above another, with one time axis, cursor and zoom.

import { h } from "../core/dom.js";
import { valueAxisWidth, xAxis, zonedDate } from "./axes.js";
import { Chart } from "./chart.js";
import { lowerBound } from "./frame.js";
import { takeKeys, takeWheelAndTouch } from "./gestures.js";
import { lanesFor } from "./lanes.js";
import { bandAt, drawBands } from "./marks.js";

const HELP = "Charts. Arrow keys pan, plus and minus zoom, 0 shows everything.";
const NARROWEST = { time: 0.01, points: 8 };
let made = 0;

export class Timeline {
  element = h("div.timeline", { tabindex: 0, role: "group", "aria-label": HELP });
  #syncKey = `timeline-${made++}`;
  #charts = [];
  #layout = "";
  #state = { bands: [], range: null, lanesFor };
  #onZoom;

  /** `onZoom` hears of each range that the user chooses. */
  constructor(signal, onZoom) {
    this.#onZoom = onZoom;
    takeKeys(this);
    signal?.addEventListener("abort", () => this.#clear());
  }

  /**
   * Changes any of: `frame`; `range`, which is `[from, to]` or null for all; `threshold`, without
   * which there are no scores; `bands`, each with an optional `title` and `href`; and the dots
   * `late` and `discords`; and `lanesFor`, for charts of another kind. The element must be on the page.
   */
  show(change) {
    const { frame } = Object.assign(this.#state, change);
    const lanes = this.#state.lanesFor(() => this.#state);
    const layout = JSON.stringify([frame.axis, lanes.map((lane) => lane.title)]);
    this.#state.axisWidth = this.#axisWidth();
    this.#state.visible = this.range;
    if (layout !== this.#layout) {
      this.#clear();
      this.#layout = layout;
      this.#charts = lanes.map((lane, at) => ({ lane, chart: this.#build(lane, at === 0) }));
    }
    const [min, max] = this.#state.visible;
    for (const { lane, chart } of this.#charts) {
      chart.plot.setData([frame.x, ...lane.columns.map((name) => frame[name])], false);
      chart.plot.setScale("x", { min, max });
      // The threshold is a tick, and may have moved on a scale that has not.
      chart.plot.redraw(false, true);
    }
  }

  /** All that there is to see. An alarm for missing data reaches past the last point. */
  get extent() {
    const { frame, bands } = this.#state;
    const from = frame.x[0] ?? 0;
    const last = frame.x.at(-1) ?? 0;
    const to = Math.max(last, ...bands.filter((band) => band.from <= last).map((band) => band.to));
    return to - from < NARROWEST[frame.axis] ? [from, from + NARROWEST.points] : [from, to];
  }

  get range() {
    return this.#state.range ?? this.extent;
  }

  /** Shows `[from, to]`, kept within the data, or everything for null. */
  zoom(range) {
    const [first, last] = this.extent;
    const span = range && Math.max(range[1] - range[0], NARROWEST[this.#state.frame.axis]);
    const from = range && Math.max(first, Math.min(range[0], last - span));
    this.show({ range: range && span < last - first ? [from, from + span] : null });
    this.#onZoom?.(this.#state.range);
  }

  /** Widens by `factor` about the share `pivot` of the width, and moves on by the share `shift`. */
  move(factor, shift, pivot = 0.5) {
    const [from, to] = this.range;
    const start = from + (to - from) * (pivot * (1 - factor) + shift);
    this.zoom([start, start + (to - from) * factor]);
  }

  #clear() {
    for (const { chart } of this.#charts.splice(0)) chart.destroy();
  }

  #axisWidth() {
    let [low, high] = [Infinity, -Infinity];
    const { x, value } = this.#state.frame;
    const [first, end] = this.range.map((edge) => lowerBound(x, edge));
    for (const each of value.slice(first, end + 1)) {
      if (each !== null) [low, high] = [Math.min(low, each), Math.max(high, each)];
    }
    return valueAxisWidth(low, high);
  }

  #build(lane, isFirst) {
    const isTime = this.#state.frame.axis === "time";
    const read = (plot) => chart.read(...lane.read(plot.cursor.idx ?? this.#newestShown(), plot));
    const chart = new Chart(this.element, lane.title, {
      height: lane.height,
      tzDate: zonedDate,
      series: [{}, ...lane.series],
      scales: { x: { time: isTime, auto: false }, y: lane.scale },
      axes: [xAxis(isTime, isFirst), { ...lane.axis, size: () => this.#state.axisWidth }],
      cursor: {
        y: false,
        points: lane.hasCursorPoints === false ? { show: false } : { size: 6 },
        sync: {
          key: this.#syncKey,
          filters: { pub: (type) => type === "mousemove" || type === "mouseleave" },
        },
        drag: { setScale: false, dist: 6 },
        bind: { dblclick: () => () => this.zoom(null) },
      },
      hooks: {
        drawClear: [
          (plot) => lane.drawUnder?.(plot),
          (plot) =>
            lane.hasBands !== false && drawBands(plot, this.#state.bands, { capped: isFirst }),
        ],
        draw: [lane.draw, read],
        setCursor: [read],
        setSelect: [(plot) => this.#zoomToSelection(plot)],
      },
    });
    takeWheelAndTouch(this, chart.plot.over);
    this.#linkBands(chart.plot);
    return chart;
  }

  #newestShown() {
    const { x } = this.#state.frame;
    return Math.min(lowerBound(x, this.range[1]), x.length - 1);
  }

  #zoomToSelection(plot) {
    const { left, width } = plot.select;
    for (const { chart } of this.#charts) chart.plot.setSelect({ left: 0, width: 0 }, false);
    if (width > 0) this.zoom([plot.posToVal(left, "x"), plot.posToVal(left + width, "x")]);
  }

  #linkBands(plot) {
    const under = (event) => bandAt(plot, this.#state.bands, event.offsetX);
    plot.over.addEventListener("mousemove", (event) => {
      plot.over.title = under(event)?.title ?? "";
      plot.over.classList.toggle("linked", Boolean(under(event)?.href));
    });
    plot.over.addEventListener("click", (event) => {
      if (under(event)?.href) location.assign(under(event).href);
    });
  }
}
