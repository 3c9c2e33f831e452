// All alarms, newest first, and the silences in force.

import { rememberQuery } from "../core/address.js";
import { fill, h, press } from "../core/dom.js";
import { alarmList } from "./alarm-list.js";
import { silencesCard } from "./silences.js";

const STATES = { "": "All", firing: "Firing", resolved: "Resolved" };

export function showAlarms(view) {
  const { query } = view;
  const filter = {
    q: query.get("q") ?? "",
    state: Object.hasOwn(STATES, query.get("state")) ? query.get("state") : "",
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
    placeholder: "Part of a series’ name",
    "aria-label": "Search alarms",
    oninput,
  });
  const alarms = alarmList(view, {
    query: () => ({ series: `*${filter.q}*`, state: filter.state }),
    page: 50,
    empty: "No alarms match.",
  });
  press(states, filter.state);
  view.title("Alarms");
  fill(
    view.root,
    h("div.title", h("h1", "Alarms")),
    h(
      "div.columns",
      h("section.card.roomy", h("header", states, search), alarms.element),
      silencesCard(view, alarms.refresh),
    ),
  );
}
