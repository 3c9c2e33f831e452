// Every series, worst first.

import { rememberQuery, splitSearch } from "../core/address.js";
import { get } from "../core/api.js";
import { batched, card, fill, h, patch, press } from "../core/dom.js";
import { integer } from "../core/format.js";
import { live, poll } from "../core/live.js";
import { alarmList } from "./alarm-list.js";
import { FleetList, MOST_ROWS } from "./fleet-list.js";
import { Heatmap } from "./heatmap.js";
import { attentionCard } from "./incidents.js";
import { deleteManyButton } from "./manage.js";
import { gettingStarted } from "./send.js";

const REFRESH = 2000;
const SMALL_FLEET = 500;
const BLOCK = 50;
const SPARKLINE = 120;
const TILES = { "": "Series", firing: "Firing", warming: "Warming up" };

export function showFleet(view) {
  const { root, signal, query } = view;
  const filter = {
    q: query.get("q") ?? "",
    show: Object.hasOwn(TILES, query.get("show")) ? query.get("show") : "",
  };
  const list = new FleetList();
  const note = h("p.muted.blank");
  const tiles = h(
    "div.tiles",
    Object.entries(TILES).map(([show, title]) => tile(show, title, () => change({ show }))),
  );
  const search = searchBox(filter.q, (q) => change({ q }), list);
  const headings = h(
    "div.fleet-row.headings",
    { "aria-hidden": true },
    ["Series", "Status", "Recent values", "Latest", "Score"].map((text) => h("span", text)),
  );
  const alarms = alarmList(view, { page: 6, empty: "No alarms yet." });
  const tools = h(
    "div.row.finder",
    search,
    deleteManyButton(() => refresh()),
  );
  const fleet = h(
    "div.stack",
    attentionCard(view),
    new Heatmap(view).element,
    h(
      "div.columns",
      h("div.stack", tiles, card("Worst first", tools, headings, list.element, note)),
      card("Latest alarms", h("a", { href: "#/alarms" }, "See all"), alarms.element),
    ),
  );
  let welcome = null;
  let listed = null;
  let loaded = null;
  let size = 0;

  function change(part) {
    rememberQuery(Object.assign(filter, part));
    press(tiles, filter.show);
    soon();
  }

  const refresh = poll(view, REFRESH, async () => {
    const asked = { ...filter };
    const { offset, limit } = (loaded = stretchAround(list.visible));
    const overview = await load(asked, offset, limit, signal);
    const isEmpty = !overview.total && !asked.q;
    const page = isEmpty ? (welcome ??= gettingStarted("No data yet")) : fleet;
    if (root.lastChild !== page) fill(root, !isEmpty && h("h1.unseen", "Fleet"), page);
    view.title(overview.firing ? `(${integer(overview.firing)}) Fleet` : "Fleet");
    if (isEmpty) return;
    size = overview.total;
    showCounts(tiles, overview);
    const total = overview[asked.show || "total"];
    list.update(overview.series, offset, total, { isNewList: listed !== JSON.stringify(asked) });
    listed = JSON.stringify(asked);
    patch(
      note,
      total
        ? total > MOST_ROWS && `These are the worst ${integer(MOST_ROWS)}. Search for any other.`
        : "No series match.",
    );
    moved();
  });
  const soon = batched(refresh, 150, signal);
  const moved = () => {
    list.draw();
    const wanted = stretchAround(list.visible);
    if (wanted.offset !== loaded.offset || wanted.limit > loaded.limit) soon();
  };
  for (const type of ["scroll", "resize"]) addEventListener(type, moved, { signal, passive: true });
  // What lies above the list grows and shrinks by itself.
  const sizes = new ResizeObserver(() => loaded && list.draw());
  sizes.observe(fleet);
  signal.addEventListener("abort", () => sizes.disconnect());
  // In a large fleet alarms never stop, and each look costs the service more.
  live.addEventListener("alarm", () => size <= SMALL_FLEET && soon(), { signal });
  press(tiles, filter.show);
}

/** Whole blocks, with half a one to spare each way, so that rows are there before they are seen. */
function stretchAround([first, end]) {
  const offset = Math.max(0, Math.floor(first / BLOCK - 0.5)) * BLOCK;
  return { offset, limit: Math.min(1000, Math.ceil(end / BLOCK + 0.5) * BLOCK - offset) };
}

/** The counts are those of the search, whichever tile is chosen. Firing series come first anyway. */
async function load({ q, show }, offset, limit, signal) {
  const only = splitSearch(q);
  const stretch = { ...only, offset, limit, sparkline: SPARKLINE };
  if (show !== "warming") return get("v1/overview", stretch, signal);
  const [counts, { series }] = await Promise.all([
    get("v1/overview", { ...only, limit: 0 }, signal),
    get("v1/overview", { ...stretch, status: show }, signal),
  ]);
  return { ...counts, series };
}

function tile(show, title, onclick) {
  return h("button.tile", { value: show, onclick }, h("span", title), h("b"));
}

function showCounts(tiles, overview) {
  for (const button of tiles.children) {
    const amount = overview[button.value || "total"];
    patch(button.lastChild, integer(amount));
    button.classList.toggle("bad", button.value === "firing" && amount > 0);
  }
}

function searchBox(value, onChange, list) {
  const onkeydown = (event) => {
    const first = list.element.querySelector("a");
    if (event.key === "Enter") first?.click();
    if (event.key !== "ArrowDown") return;
    event.preventDefault();
    first?.focus();
  };
  const oninput = (event) => onChange(event.target.value.trim());
  const hints = {
    placeholder: "Search names, or label=value",
    "aria-label": "Search series",
    "aria-keyshortcuts": "/",
  };
  return h("input", {
    type: "search",
    value,
    maxlength: 200,
    spellcheck: false,
    autocapitalize: "off",
    ...hints,
    oninput,
    onkeydown,
  });
}
