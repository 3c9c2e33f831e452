// The list of all incidents, and that of the incidents and lone alarms that need attention.

import { alarmLink, incidentLink } from "../core/address.js";
import { get } from "../core/api.js";
import { batched, card, fill, h, patch } from "../core/dom.js";
import { ago, count, seconds, time } from "../core/format.js";
import { live, poll } from "../core/live.js";
import { alarmBadges } from "./badges.js";

const REFRESH = 5000;
const PAGE = 50;
const MOST_FIRING = 1000;
const ATTENTION_ROWS = 5;
// An incident that is over still wants a look for this long, unless someone has had one.
const RECENT_SECONDS = 86400;

export function incidentBadges(incident) {
  const isPartly = incident.firing_count > 0 && incident.firing_count < incident.alarm_count;
  return [
    alarmBadges(incident),
    incident.silenced && !incident.feedback && h("span.badge.note", "Silenced"),
    isPartly && h("small", `${count(incident.firing_count, "alarm")} still firing`),
  ];
}

const isHandled = (incident) => Boolean(incident.acknowledged || incident.silenced);

const bySeverityAndSize = (one, other) =>
  (other.severity === "critical") - (one.severity === "critical") ||
  (other.alarm_count ?? 1) - (one.alarm_count ?? 1);

/** For an incident, or for an alarm that is in none. */
function row(subject) {
  const start = seconds(subject.start);
  const isUrgent = subject.state === "firing" && !isHandled(subject);
  return h(
    isUrgent ? "li.firing" : "li",
    h(
      "a.item.incident-item",
      { href: (subject.series ? alarmLink : incidentLink)(subject.id) },
      h("strong.name", subject.summary ?? `${subject.series}: ${subject.reason}`),
      h("time.muted", { datetime: subject.start, title: time(start) }, ago(start)),
      h("span.row", incidentBadges(subject)),
    ),
  );
}

function keepFresh(view, load) {
  const refresh = poll(view, REFRESH, load);
  live.addEventListener("alarm", batched(refresh, 1000, view.signal), { signal: view.signal });
  return refresh;
}

/** It is hidden while there is nothing to attend to. */
export function attentionCard(view) {
  const [list, rest] = [h("ol.items"), h("small")];
  const links = h("div.row", rest, h("a", { href: "#/incidents" }, "All incidents"));
  const element = card("Needs attention", links, list);
  element.hidden = true;
  keepFresh(view, async () => {
    const since = Math.floor(Date.now() / 1000 - RECENT_SECONDS);
    const alone = { state: "firing", in_incident: false, silenced: false, limit: PAGE };
    const [firing, over, { alarms }] = await Promise.all([
      get("v1/incidents", { state: "firing", limit: MOST_FIRING }, view.signal),
      get("v1/incidents", { state: "resolved", since, limit: PAGE }, view.signal),
      get("v1/alarms", alone, view.signal),
    ]);
    const incidents = firing.incidents.sort(bySeverityAndSize);
    const shown = [
      ...incidents.filter((each) => !isHandled(each)),
      ...alarms.filter((each) => !isHandled(each)).sort(bySeverityAndSize),
      ...incidents.filter(isHandled),
      ...over.incidents.filter((each) => !isHandled(each) && !each.feedback),
    ];
    patch(list, shown.slice(0, ATTENTION_ROWS).map(row));
    patch(rest, shown.length > ATTENTION_ROWS && `The first ${ATTENTION_ROWS} are shown`);
    element.hidden = !shown.length;
  });
  return element;
}

export function showIncidents(view) {
  let limit = PAGE;
  const showMore = () => {
    limit += PAGE;
    refresh();
  };
  const list = h("ol.items");
  const more = h("button.more", { hidden: "", onclick: showMore }, "Show older");
  const nothing = h("p.muted.blank", { hidden: "" }, "No related alarms have begun together.");
  const refresh = keepFresh(view, async () => {
    const { incidents, next } = await get("v1/incidents", { limit }, view.signal);
    patch(list, incidents.map(row));
    [more.hidden, nothing.hidden] = [!next, incidents.length > 0];
  });
  view.title("Incidents");
  fill(
    view.root,
    h("div.title", h("a.back", { href: "#/alarms" }, "Alarms"), h("h1", "Incidents")),
    h("section.card", list, nothing, more),
  );
}
