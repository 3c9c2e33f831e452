// One group: its score and its members on one time axis, with who contributed when.

import { alarmBand } from "../charts/alarms.js";
import { moveButtons } from "../charts/gestures.js";
import { groupChart } from "../charts/members.js";
import { Timeline } from "../charts/timeline.js";
import { alarmLink, seriesLink } from "../core/address.js";
import { get, globOf, groupPath, seriesPath } from "../core/api.js";
import { card, facts, fill, h, patch } from "../core/dom.js";
import { ago, count, duration, integer, score, seconds } from "../core/format.js";
import { poll } from "../core/live.js";
import { alarmList } from "./alarm-list.js";
import { groupBadges } from "./groups.js";
import { flat } from "./history.js";
import { Viewport } from "./viewport.js";

const REFRESH = 2000;
const ROWS = 4096;
const FIRST_CHARTS = 8;

export const showGroup = (view) => new GroupView(view);

const clockError = (lag) => `Clock ${duration(Math.abs(lag))} ${lag > 0 ? "behind" : "ahead"}`;

class GroupView {
  #group = null;
  #rows = [];
  #alarms = [];
  // The points of each member that is drawn.
  #drawn = null;
  #heading = h("div.row");
  #facts = h("dl.facts");
  #members = h("ul.members", { onchange: ({ target }) => this.#toggle(target) });
  #nothing = h("p.muted.blank", "No rows yet. They begin once the members have points.");
  #view;
  #viewport;
  #timeline;
  #page;
  #refresh;

  constructor(view) {
    this.#view = view;
    view.title(view.subject);
    this.#viewport = new Viewport(view, () => this.#draw());
    this.#timeline = new Timeline(view.signal, (range) =>
      this.#viewport.zoomed(range, this.#timeline.extent[1]),
    );
    this.#page = this.#layOut(view.subject);
    this.#refresh = poll(view, REFRESH, () => this.#load());
  }

  #layOut(name) {
    const alarms = alarmList(this.#view, {
      query: () => ({ series: globOf(name) }),
      series: name,
      isGroup: true,
      page: 5,
      limit: 200,
      empty: "No alarms in this group.",
      onChange: (found) => {
        this.#alarms = found;
        this.#draw();
      },
    });
    const { spans, axes } = this.#viewport;
    const tools = h("header.tools", spans, moveButtons(this.#timeline), axes);
    const back = h("a.back", { href: "#/groups" }, "Groups");
    return [
      h("div.overview", h("div.title", back, h("h1.name", name), this.#heading), this.#facts),
      h(
        "div.columns",
        h("section.card", tools, this.#timeline.element, this.#nothing),
        h("div.stack", card("Alarms", null, alarms.element), card("Members", null, this.#members)),
      ),
    ];
  }

  async #load() {
    const { subject: name, signal, root } = this.#view;
    const group = await get(groupPath(name), null, signal);
    // Fewer rows than were seen means that it was deleted and begun again.
    if (group.rows < this.#group?.rows) [this.#rows, this.#drawn] = [[], null];
    this.#rows = await extended(this.#rows, groupPath(name, "/points"), null, signal);
    const drawn = this.#drawn ?? firstDrawn(group, this.#rows);
    for (const member of drawn.keys()) if (!group.members.includes(member)) drawn.delete(member);
    if (this.#rows.length) {
      this.#drawn = drawn;
      const read = async ([member, points]) => {
        const more = await extended(points, seriesPath(member, "/points"), this.#rows[0], signal);
        if (drawn.has(member)) drawn.set(member, more);
      };
      await Promise.all([...drawn].map(read));
    }
    if (!this.#group) fill(root, this.#page);
    this.#describe((this.#group = group), drawn);
    this.#draw();
  }

  #describe(group, drawn) {
    patch(this.#heading, groupBadges(group));
    const isWarming = group.status === "warming";
    const pairs = {
      Score: isWarming ? null : score(group.score),
      "Warm-up": isWarming ? `${count(group.rows_needed, "row")} to go` : null,
      "Last row": group.timestamp && ago(seconds(group.timestamp)),
      Rows: integer(group.rows),
      Members: integer(group.members.length),
    };
    patch(this.#facts, facts(pairs));
    const item = (name) =>
      h(
        "li.row",
        h("input", {
          type: "checkbox",
          value: name,
          checked: drawn.has(name) ? "" : null,
          "aria-label": `Draw ${name}`,
        }),
        h("a.name", { href: seriesLink(name) }, name),
        group.silent.includes(name) && h("span.badge.warm", "Silent"),
        Object.hasOwn(group.behind, name) && h("span.badge.warm", clockError(group.behind[name])),
      );
    patch(this.#members, group.members.map(item));
  }

  #toggle(box) {
    box.toggleAttribute("checked", box.checked);
    if (box.checked) this.#drawn?.set(box.value, []);
    else this.#drawn?.delete(box.value);
    this.#refresh();
  }

  #draw() {
    const rows = this.#rows;
    [this.#nothing.hidden, this.#timeline.element.hidden] = [rows.length > 0, !rows.length];
    if (!rows.length || !this.#group) return;
    this.#viewport.settleAxis(rows);
    const { axis } = this.#viewport;
    const members = this.#group.members
      .filter((name) => this.#drawn.has(name))
      .map((name) => ({ name, points: this.#drawn.get(name) }));
    const chart = groupChart(rows, members, axis);
    const bands = this.#alarms.map((alarm) => {
      const band = alarmBand(alarm, axis);
      const to = alarm.state === "firing" ? Math.max(band.to, chart.frame.x.at(-1)) : band.to;
      return { ...band, to, href: alarmLink(alarm.id) };
    });
    this.#timeline.show({ ...chart, bands });
    this.#timeline.show({ range: this.#viewport.range(rows, this.#timeline.extent) });
  }
}

/** Those that have contributed most to high scores. */
function firstDrawn({ members }, rows) {
  const totals = new Map(members.map((name) => [name, 0]));
  for (const row of rows) {
    for (const { series, share } of row.members) {
      totals.set(series, totals.get(series) + share * Math.max(row.score, 0) ** 4);
    }
  }
  const ranked = members.toSorted((a, b) => totals.get(b) - totals.get(a));
  return new Map(ranked.slice(0, FIRST_CHARTS).map((name) => [name, []]));
}

/** `known` with the points that have come since, back to the row `first` at most. */
async function extended(known, path, first, signal) {
  const query = { last: true, limit: ROWS, since: (known.at(-1) ?? first)?.timestamp };
  try {
    const { points } = await get(path, query, signal);
    const newest = known.at(-1)?.index ?? -1;
    const fresh = points.filter(({ index }) => index !== null && index > newest);
    return [...known, ...fresh.map(flat)].slice(-ROWS);
  } catch (error) {
    // A member need not exist yet.
    if (error.status === 404) return known;
    throw error;
  }
}
