// All alarms, newest first, and the silences in force.

import { rememberQuery, splitSearch } from "../core/address.js";
import { fill, h, press } from "../core/dom.js";
import { duration, KINDS } from "../core/format.js";
import { alarmList } from "./alarm-list.js";
import { csvButton } from "./download.js";
import { silencesCard } from "./silences.js";

const STATES = { "": "All", firing: "Firing", resolved: "Resolved" };
const SPANS = [3600, 86400, 7 * 86400];
const CHOICES = {
  kind: ["Any kind", KINDS],
  severity: ["Any severity", { critical: "Critical", warning: "Warning" }],
  last: ["Any time", Object.fromEntries(SPANS.map((span) => [span, `Last ${duration(span)}`]))],
};

export function showAlarms(view) {
  const { query } = view;
  const filter = {
    q: query.get("q") ?? "",
    state: Object.hasOwn(STATES, query.get("state")) ? query.get("state") : "",
  };
  const choices = Object.entries(CHOICES).map(([name, [any, options]]) => {
    filter[name] = Object.hasOwn(options, query.get(name)) ? query.get(name) : "";
    const select = h(
      "select",
      { "aria-label": any, onchange: () => change({ [name]: select.value }) },
      [["", any], ...Object.entries(options)].map(([value, text]) => h("option", { value }, text)),
    );
    select.value = filter[name];
    return select;
  });
  const asked = () => {
    const { q, last, ...rest } = filter;
    const { search: text, label } = splitSearch(q);
    const since = last && Math.floor(Date.now() / 1000 - last);
    return { ...rest, series: `*${text}*`, label, since };
  };
  const change = (part) => {
    rememberQuery(Object.assign(filter, part));
    press(states, filter.state);
    alarms.refresh();
  };
  const states = h(
    "div.segments",
    { role: "group", "aria-label": "State" },
    Object.entries(STATES).map(([state, text]) =>
      h("button", { value: state, onclick: () => change({ state }) }, text),
    ),
  );
  const oninput = (event) => change({ q: event.target.value.trim() });
  const search = h("input", {
    type: "search",
    value: filter.q,
    maxlength: 200,
    placeholder: "Part of a name, or label=value",
    "aria-label": "Search alarms",
    oninput,
  });
  const alarms = alarmList(view, {
    query: asked,
    page: 50,
    empty: "No alarms match.",
  });
  press(states, filter.state);
  view.title("Alarms");
  fill(
    view.root,
    h("div.title", h("h1", "Alarms"), h("a", { href: "#/incidents" }, "See them as incidents")),
    h(
      "div.columns",
      h(
        "section.card.roomy",
        h("header", states, search),
        h("div.row.filters", choices, csvButton("v1/alarms", "alarms", asked)),
        alarms.element,
      ),
      silencesCard(view, alarms.refresh),
    ),
  );
}
