// A file is shown as it would be read before it is stored, and then notifies nobody.

import { groupLink, seriesLink, withQuery } from "../core/address.js";
import { ApiError, get, groupPath, request, seriesPath } from "../core/api.js";
import { cancelButton, closed, confirmed, openDialog } from "../core/dialog.js";
import { fill, h } from "../core/dom.js";
import { count, integer, number, seconds, time } from "../core/format.js";

const EXTENSIONS = /(\.(gz|csv|tsv|txt|dat|xlsx|json|ndjson|parquet))+$/i;
// How an error names an option that would settle it.
const OPTION = /\(in a URL, \?(\w+)=([^\s)]+)\)/g;
const TYPING_MILLISECONDS = 300;
const SERIES_SHOWN = 50;
const SERIES_LINKED = 3;
// No series keeps fewer points than this unless it is told to.
const SURELY_KEPT = 2048;

export async function upload(file) {
  const stem = file.name.replace(EXTENSIONS, "") || "file";
  const plan = await new Preview(file, stem).agreed;
  if (plan) await store(file, plan);
}

class Preview {
  #body = h("div.stack", { "aria-live": "polite" });
  #prefix = h("input", { maxlength: 200, autocapitalize: "off", oninput: () => this.#typed() });
  #zone = h(
    "select",
    { onchange: () => this.#read() },
    [...new Set(["UTC", Intl.DateTimeFormat().resolvedOptions().timeZone])].map((zone) =>
      h("option", zone),
    ),
  );
  #grouped = h("input", { type: "checkbox" });
  #offer = h("label.row", { hidden: "" }, this.#grouped, "Also watch them together, as a group");
  #store = h(
    "button.primary",
    { disabled: "", onclick: () => this.#dialog.close("store") },
    "Store",
  );
  #options = {};
  #reading = null;
  #timer = null;
  #plan = null;
  #isPrefixOurs = true;
  #file;
  #stem;
  #dialog;

  constructor(file, stem) {
    [this.#file, this.#stem, this.#prefix.value] = [file, stem, `${stem}/`];
    this.#dialog = openDialog(
      file.name,
      h(
        "div.pair",
        h("label.lines", "Names begin with", this.#prefix),
        h("label.lines", "Times with no zone are in", this.#zone),
      ),
      this.#body,
      this.#offer,
      h("div.row.end", this.#store, cancelButton(), h("small", "Its alarms notify nobody.")),
    );
    this.#dialog.classList.add("wide");
    this.agreed = closed(this.#dialog).then((answer) => {
      this.#stop();
      const group = this.#grouped.checked && !this.#offer.hidden ? this.#groupName : null;
      return answer === "store" && { ...this.#plan, group };
    });
    this.#read();
  }

  get #groupName() {
    return this.#prefix.value.replace(/[\s/._-]+$/, "") || this.#stem;
  }

  #stop() {
    clearTimeout(this.#timer);
    this.#reading?.abort();
    this.#store.disabled = true;
  }

  #typed() {
    this.#stop();
    this.#isPrefixOurs = false;
    this.#timer = setTimeout(() => this.#read(), TYPING_MILLISECONDS);
  }

  async #read() {
    this.#stop();
    const { signal } = (this.#reading = new AbortController());
    const timezone = this.#zone.value === "UTC" ? null : this.#zone.value;
    const query = { name: this.#stem, prefix: this.#prefix.value, timezone, ...this.#options };
    if (!this.#plan) fill(this.#body, h("progress", { "aria-label": "Reading the file" }));
    try {
      const found = await request("POST", "v1/preview", { query, body: this.#file, signal });
      // A lone column is named after the file already.
      if (
        this.#isPrefixOurs &&
        found.series_total === 1 &&
        found.series[0].name === `${this.#stem}/${this.#stem}`
      ) {
        [this.#prefix.value, this.#isPrefixOurs] = ["", false];
        return await this.#read();
      }
      const canGroup = found.series_total > 1 && found.series_total === found.series.length;
      this.#offer.hidden = !canGroup || (await isGroup(this.#groupName, signal));
      signal.throwIfAborted();
      this.#plan = { query, found };
      fill(this.#body, described(found));
      fill(this.#store, found.existing_total ? "Add to them" : "Store");
      this.#store.disabled = !found.points;
    } catch (error) {
      if (signal.aborted) return;
      if (!(error instanceof ApiError)) throw error;
      this.#fail(error);
    }
  }

  #fail({ message }) {
    const retry = (name, value) => () => {
      this.#options[name] = value;
      this.#read();
    };
    const choices = [...message.matchAll(OPTION)].map(([, name, value]) =>
      h("button", { onclick: retry(name, value) }, `${name}: ${value}`),
    );
    this.#offer.hidden = true;
    fill(this.#body, h("p.error.name", message), choices.length > 0 && h("div.row", choices));
  }
}

/** One that exists must not be replaced unasked. */
const isGroup = (name, signal) =>
  get(groupPath(name), null, signal).then(
    () => true,
    (error) => error.status !== 404,
  );

const faultsIn = ({ rejected }) =>
  rejected.slice(0, 3).map(({ at, reason }) => h("small", `Line ${at}: ${reason}`));

function described(found) {
  const { series, series_total: total, existing_total: existing } = found;
  const row = ({ name, exists, points, missing, first, last, min, max, rows }) =>
    h(
      "li.item",
      h("span.row", h("strong.name", name), exists && h("span.badge.warm", "Exists")),
      h(
        "small",
        first
          ? `${time(seconds(first))} to ${time(seconds(last))}`
          : "No times: stamped on arrival",
      ),
      h(
        "small",
        `${count(points, "point")}${missing ? `, ${integer(missing)} missing` : ""}, `,
        `from ${number(min)} to ${number(max)}. Begins ${rows.map(({ value }) => number(value)).join("; ")}`,
      ),
    );
  const warning = `${existing === 1 ? "1 series exists" : `${integer(existing)} series exist`} already, and would have these points added. If this is another machine’s file, change how the names begin.`;
  return [
    existing > 0 && h("p.verdict.previewing", warning),
    h("p", `${count(found.points, "point")} in ${count(total, "series", "series")}`),
    h(
      "ol.items.columns-found",
      { tabindex: 0 },
      series.slice(0, SERIES_SHOWN).map(row),
      total > SERIES_SHOWN && h("li.item.muted", `and ${integer(total - SERIES_SHOWN)} more`),
    ),
    found.notes.map((note) => h("small", note)),
    found.rejected_total > 0 &&
      h("p.error", `${count(found.rejected_total, "value")} would be left out.`),
    faultsIn(found),
  ];
}

/** The receipt stays on the page until it is dismissed, or one of its links is followed. */
async function store(file, { query, found, group }) {
  const onclick = ({ target }) => target.closest("a, button") && receipt.remove();
  const receipt = document.querySelector("#receipts").appendChild(h("div", { onclick }));
  const tell = (tone, text, ...more) => {
    receipt.className = `toast receipt ${tone}`;
    const dismiss = h("button.quiet", { "aria-label": "Dismiss" }, "×");
    fill(receipt, h("div.stack", h("strong.name", file.name), h("span", text), more), dismiss);
  };
  tell("note", "Sending and scoring…", h("progress"));
  try {
    const names = found.series.map((each) => each.name);
    const cuts = [];
    for (const series of found.series) if (!(await makeRoom(series))) cuts.push(series);
    const unlisted = found.existing_total - found.series.filter((each) => each.exists).length;
    const atRisk = cuts.filter((each) => each.exists).length + unlisted;
    if (atRisk && !(await agreesToDrop(atRisk))) return receipt.remove();
    // Made before the points come, so that it learns from all of the file.
    if (group) await request("PUT", groupPath(group), { json: { series: names } });
    const reply = await request("POST", "v1/points", {
      query: { ...query, notify: false },
      body: file,
    });
    const links = [
      ...names
        .slice(0, SERIES_LINKED)
        .map((name) => h("a", { href: seriesLink(name, { last: "all" }) }, `Open ${name}`)),
      names.length > SERIES_LINKED &&
        h(
          "a",
          { href: withQuery("#/", { q: query.prefix }) },
          `See all ${integer(found.series_total)}`,
        ),
      group && h("a", { href: groupLink(group) }, `Open the group ${group}`),
    ];
    const cut =
      cuts.length > 0 &&
      h("small", "It has more points than a series keeps, so the oldest show only by the hour.");
    tell(reply.rejected_total || cut ? "warm" : "good", outcome(reply), faultsIn(reply), cut, links);
    if (location.hash.startsWith("#/send")) location.assign("#/");
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    tell("bad", error.message);
  }
}

const agreesToDrop = (series) =>
  confirmed(
    "Drop stored points?",
    `${count(series, "series", "series")} may have no room for this file beside the stored points. The oldest would then be kept only by the hour.`,
    "Add and drop",
  );

/** Lets a series keep the points that it has and all of the file's. Says if it will. */
async function makeRoom({ name, exists, points }) {
  if (!exists && points <= SURELY_KEPT) return true;
  const { config, points: stored } = await request(exists ? "GET" : "PUT", seriesPath(name));
  const needed = Math.min(stored, config.history) + points;
  if (needed <= config.history) return true;
  const keep = (history) => request("PATCH", seriesPath(name), { json: { history } });
  try {
    await keep(needed);
    return true;
  } catch (error) {
    const most = /over the limit of (\d+)/.exec(error.message)?.[1];
    if (most) await keep(Number(most));
    else if (error.status !== 422) throw error;
    return false;
  }
}

function outcome({ accepted, duplicates, late, rejected_total: rejected, alarms }) {
  const parts = [
    `${count(accepted, "point")} stored`,
    count(alarms.filter((event) => event.type === "raised").length, "alarm"),
    duplicates && count(duplicates, "duplicate"),
    late && count(late, "late point"),
    rejected && `${count(rejected, "value")} rejected`,
  ];
  return `${parts.filter(Boolean).join(", ")}.`;
}
