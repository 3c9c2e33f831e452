// The fleet's rows. Only those near the screen exist, so ten thousand cost what forty do.

import { sparkline } from "../charts/sparkline.js";
import { seriesLink } from "../core/address.js";
import { arrange, h, patch } from "../core/dom.js";
import { ago, number, score, seconds } from "../core/format.js";
import { seriesBadges, warmUp } from "./badges.js";

const SPARE_ROWS = 6;
// The score at which the meter is full.
const FULL_SCORE = 30;

// Browsers cap an element's height.
export const MOST_ROWS = 200_000;

export class FleetList {
  element = h("ol.fleet-rows", {
    "aria-label": "Series, worst first",
    onkeydown: (event) => this.#step(event),
  });
  #rows = new Map();
  #offset = 0;
  #series = [];
  #total = 0;

  /** The places `[first, end)` that are on the screen, or nearly. */
  get visible() {
    if (!this.element.isConnected) return [0, 0];
    const height = this.#rowHeight;
    const first = Math.floor(-this.element.getBoundingClientRect().top / height);
    const within = (place) => Math.max(0, Math.min(place, this.#total));
    return [
      within(first - SPARE_ROWS),
      within(Math.max(0, first + Math.ceil(innerHeight / height)) + SPARE_ROWS),
    ];
  }

  /** `series` are those from the place `offset` on. */
  update(series, offset, total, { isNewList }) {
    const isInUse =
      this.element.matches(":has(:focus-visible)") ||
      (this.element.matches(":hover") && matchMedia("(hover)").matches);
    this.#series =
      isInUse && !isNewList && offset === this.#offset ? inOrderOf(this.#series, series) : series;
    this.#offset = offset;
    this.#total = Math.min(total, MOST_ROWS);
    this.element.style.height = `calc(${this.#total} * var(--row))`;
    this.draw();
  }

  draw() {
    const [first, end] = this.visible.map((place) => Math.max(0, place - this.#offset));
    const rows = this.#series
      .slice(first, end)
      .map((series, at) => [series.name, this.#row(series, this.#offset + first + at)]);
    this.#rows = new Map(rows);
    arrange(
      this.element,
      [...this.#rows.values()].map((row) => row.element),
    );
  }

  get #rowHeight() {
    return parseFloat(getComputedStyle(this.element).getPropertyValue("--row"));
  }

  #row(series, place) {
    const row = this.#rows.get(series.name) ?? {
      element: h("li", h("a.fleet-row", { href: seriesLink(series.name) })),
    };
    if (row.series !== series) {
      row.series = series;
      row.element.classList.toggle("firing", series.firing.length > 0 && !series.muted);
      row.element.classList.toggle("unnotified", Boolean(series.muted));
      patch(row.element.firstChild, cells(series));
    }
    row.element.style.top = `calc(${place} * var(--row))`;
    Object.assign(row.element, { ariaPosInSet: place + 1, ariaSetSize: this.#total });
    return row;
  }

  #step(event) {
    const row = event.target.closest("li");
    const next = { ArrowDown: row.nextSibling, ArrowUp: row.previousSibling }[event.key];
    if (!next) return;
    event.preventDefault();
    next.firstChild.focus({ preventScroll: true });
    next.scrollIntoView({ block: "nearest" });
  }
}

/** Rows keep their places under a pointer or the focus, unless an alarm has come or gone. */
function inOrderOf(old, fresh) {
  const firing = (list) =>
    JSON.stringify(
      list
        .filter((each) => each.firing.length)
        .map((each) => each.name)
        .sort(),
    );
  if (old.length !== fresh.length || firing(old) !== firing(fresh)) return fresh;
  const byName = new Map(fresh.map((each) => [each.name, each]));
  return old.map((each) => byName.get(each.name) ?? each);
}

/** A row has room for two, so further kinds of alarm are only counted. */
function statusBadges(series) {
  const room = series.muted ? 1 : 2;
  if (series.firing.length <= room) return seriesBadges(series);
  const [kinds, muted] = seriesBadges(series);
  const title = kinds.map((badge) => badge.textContent).join(", ");
  return [h("span", { class: kinds[0].className, title }, `${kinds.length} alarms`), muted];
}

function cells(series) {
  const labels = Object.entries(series.labels).map(([key, value]) => `${key}=${value}`);
  const about = [series.timestamp ? ago(seconds(series.timestamp)) : "No points yet", ...labels];
  const share = Math.asinh(Math.max(0, series.score)) / Math.asinh(FULL_SCORE);
  const meter = h("progress", { value: share.toFixed(2), "aria-hidden": true });
  return [
    h(
      "span.who",
      h("strong.name", { title: series.name }, series.name),
      h("small", about.join(" · ")),
    ),
    h("span.status", statusBadges(series)),
    sparkline(series.sparkline),
    h("span.latest", number(series.value)),
    series.status === "warming"
      ? warmUp(series)
      : h("span.meter", meter, h("b", score(series.score))),
  ];
}
