// The fleet over time, as a heatmap of alarms. Choosing a stretch of it ranks the series.

import { compareLink } from "../core/address.js";
import { get } from "../core/api.js";
import { batched, card, h, patch, press } from "../core/dom.js";
import { count, duration, integer, seconds, shortTime, time } from "../core/format.js";
import { live, poll } from "../core/live.js";
import { save, saved } from "../core/saved.js";

const REFRESH = 15_000;
const SPANS = [3600, 6 * 3600, 86400, 7 * 86400, 30 * 86400];
const ROWS = 6;
const MOST_ROWS = 100;
const LEVELS = 4;
const NARROW = "(max-width: 640px)";
const HELP =
  "Alarms over time. Arrow keys move, with Shift they extend, and Enter ranks the series.";
const STEPS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0] };

export class Heatmap {
  #grid = h("div.heatmap", { tabindex: 0, role: "application", "aria-label": HELP });
  #reading = h("small", { role: "status" });
  #more = h("button.quiet", { hidden: "", onclick: () => this.#change({ limit: MOST_ROWS }) });
  #by = h("select", { "aria-label": "Rows", onchange: () => this.#change({ by: this.#by.value }) });
  #spans = h(
    "div.segments",
    { role: "group", "aria-label": "Span" },
    SPANS.map((last) =>
      h("button", { value: last, onclick: () => this.#change({ last }) }, duration(last)),
    ),
  );
  #query = {
    by: saved("heatmap.by"),
    last: SPANS.find((span) => span === Number(saved("heatmap.last"))) ?? 86400,
    limit: ROWS,
  };
  #map = null;
  #rows = [];
  // Each is `[row, column]`: where the choice began, and where it has reached.
  #anchor = null;
  #reach = null;
  #isDragging = false;
  #refresh;
  element = card(
    "Timeline",
    h("div.row", this.#by, this.#spans),
    this.#grid,
    h("div.heatmap-foot", this.#reading, this.#more),
  );

  constructor(view) {
    this.#refresh = poll(view, REFRESH, async () => {
      const columns = matchMedia(NARROW).matches ? 30 : 72;
      const map = await get("v1/heatmap", { ...this.#query, columns }, view.signal);
      if (!this.#isDragging) this.#draw(map);
    });
    const soon = batched(this.#refresh, 2000, view.signal);
    live.addEventListener("alarm", soon, { signal: view.signal });
    press(this.#spans, this.#query.last);
    this.#listen();
  }

  #change(part) {
    Object.assign(this.#query, part);
    for (const name of ["by", "last"]) save(`heatmap.${name}`, this.#query[name]);
    press(this.#spans, this.#query.last);
    this.#anchor = this.#reach = null;
    this.#refresh();
  }

  #draw(map) {
    this.#map = map;
    this.#rows = [
      { title: "All series", alarms: map.alarms },
      ...map.rows.map((row) => named(row, map.by)),
    ];
    const most = Math.max(...map.alarms);
    const level = (alarms) =>
      alarms && 1 + Math.floor(((LEVELS - 1) * Math.log(alarms)) / Math.log(Math.max(most, 2)));
    const times = [0, 0.5, 1].map((share) => this.#timeAt(Math.round(share * map.alarms.length)));
    patch(
      this.#grid,
      this.#rows.map(({ title, alarms }) => [
        h("span.heat-name", { title }, title),
        h(
          "div.heat-row",
          alarms.map((each) => h(`i.heat-${level(each)}`)),
        ),
      ]),
      h("span"),
      h(
        "div.ends",
        times.map((at) => h("small", shortTime(at))),
      ),
    );
    const option = (value) =>
      h("option", { value }, value === "prefix" ? "By name" : `By ${value.slice("label:".length)}`);
    patch(this.#by, [...new Set([...map.choices, map.by])].map(option));
    this.#by.value = map.by;
    this.#more.hidden = map.total <= map.rows.length || this.#query.limit === MOST_ROWS;
    patch(this.#more, `${integer(map.total - map.rows.length)} more`);
    if (this.#reach?.[0] >= this.#rows.length || this.#reach?.[1] >= map.alarms.length)
      this.#reach = null;
    this.#choose(this.#reach, true);
  }

  #listen() {
    const grid = this.#grid;
    grid.addEventListener("pointerdown", (event) => {
      if (event.button || !event.target.closest(".heat-row")) return;
      this.#isDragging = true;
      grid.setPointerCapture(event.pointerId);
      this.#choose(this.#cellAt(event), false);
    });
    grid.addEventListener("pointermove", (event) => {
      const isOver = this.#isDragging || event.target.closest(".heat-row");
      this.#choose(isOver ? this.#cellAt(event) : null, this.#isDragging);
    });
    grid.addEventListener("pointerup", () => this.#isDragging && this.#open());
    for (const type of ["pointercancel", "pointerleave"])
      grid.addEventListener(type, () => {
        this.#isDragging = false;
        this.#choose(null);
      });
    grid.addEventListener("keydown", (event) => {
      if (event.key === "Enter" && this.#reach) this.#open();
      if (!STEPS[event.key] || !this.#map) return;
      event.preventDefault();
      const moved = this.#reach?.map((place, at) => place + STEPS[event.key][at]);
      this.#choose(this.#within(moved ?? [0, Infinity]), event.shiftKey);
    });
  }

  #cellAt({ clientX, clientY }) {
    const boxes = [...this.#grid.querySelectorAll(".heat-row")].map((row) =>
      row.getBoundingClientRect(),
    );
    const column = ((clientX - boxes[0].left) / boxes[0].width) * this.#map.alarms.length;
    return this.#within([boxes.findLastIndex((box) => box.top <= clientY), Math.floor(column)]);
  }

  #within(cell) {
    const sizes = [this.#rows.length, this.#map.alarms.length];
    return cell.map((place, at) => Math.max(0, Math.min(place, sizes[at] - 1)));
  }

  /** A choice that spans rows is one of all series. */
  get #chosen() {
    const [[row, one], [other, two]] = [this.#anchor, this.#reach];
    return { row: row === other ? row : 0, first: Math.min(one, two), end: Math.max(one, two) + 1 };
  }

  #choose(cell, extend) {
    [this.#anchor, this.#reach] = [(cell && extend && this.#anchor) || cell, cell];
    for (const each of this.#grid.querySelectorAll(".chosen")) each.classList.remove("chosen");
    if (!cell)
      return patch(this.#reading, "Choose a stretch to see which series were strangest in it.");
    const { row, first, end } = this.#chosen;
    const cells = [...this.#grid.querySelectorAll(".heat-row")[row].children].slice(first, end);
    for (const each of cells) each.classList.add("chosen");
    const { title, alarms } = this.#rows[row];
    const total = alarms.slice(first, end).reduce((sum, each) => sum + each);
    const length = duration((end - first) * this.#map.step);
    patch(
      this.#reading,
      `${title}: ${count(total, "alarm")} in ${length} from ${time(this.#timeAt(first))}`,
    );
  }

  #open() {
    const { row, first, end } = this.#chosen;
    this.#isDragging = false;
    location.assign(compareLink([this.#timeAt(first), this.#timeAt(end)], this.#rows[row].only));
  }

  #timeAt(column) {
    return seconds(this.#map.start) + column * this.#map.step;
  }
}

/** A row with its title, and the filter that finds its series. */
function named({ kind, value, alarms }, by) {
  const key = by.slice("label:".length);
  if (kind === "rest") return { alarms, title: `No ${key}` };
  if (kind === "label") return { alarms, title: value, only: { label: `${key}=${value}` } };
  const series = kind === "prefix" ? `${value}*` : value;
  return { alarms, title: series, only: { series } };
}
