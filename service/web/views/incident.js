// One incident: what its alarms share, the order they began in, and what to do about them all.

import { alarmBand } from "../charts/alarms.js";
import { alarmLink, compareLink } from "../core/address.js";
import { get } from "../core/api.js";
import { batched, card, fill, h, labelChips, patch } from "../core/dom.js";
import { count, duration, seconds, time } from "../core/format.js";
import { live, poll } from "../core/live.js";
import { alarmBadges } from "./badges.js";
import { incidentBadges } from "./incidents.js";
import { silencePart } from "./silences.js";
import { Together } from "./together.js";
import { feedbackPart, responsePart } from "./triage.js";

const REFRESH = 3000;
const PAGE = 25;
const SERIES_DRAWN = 4;
const LEAST_MARGIN = 600;

export function showIncident(view) {
  const path = `v1/incidents/${encodeURIComponent(view.subject)}`;
  let [limit, known] = [PAGE, null];
  // A reply to an action has no alarms.
  const show = (incident) => {
    if (!known) fill(view.root, page);
    known = { ...known, ...incident };
    for (const part of parts) part.update(known);
  };
  const changed = (incident) => {
    show(incident);
    refresh();
  };
  const refresh = poll(view, REFRESH, async () => {
    const [incident, { silences }] = await Promise.all([
      get(path, { limit }, view.signal),
      get("v1/silences", null, view.signal),
    ]);
    const ids = [incident.id, ...incident.merged];
    const own = silences.findLast((silence) => ids.includes(silence.incident));
    const reason =
      own &&
      `${count(own.names.length, "series", "series")} silenced until ${time(seconds(own.end))}.`;
    show({ ...incident, quiet: own && { cause: "silence", id: own.id, reason } });
  });
  live.addEventListener("alarm", batched(refresh, 1000, view.signal), { signal: view.signal });
  const showMore = () => {
    limit *= 4;
    refresh();
  };
  const about = "Hold back these series’ notifications. Scoring and alarms go on.";
  const parts = [
    titlePart(view),
    chartPart(view),
    alarmsPart(showMore),
    responsePart(path, changed),
    feedbackPart(path, changed, "these series"),
    silencePart(about, refresh, { path: `${path}/silence` }),
  ];
  const [title, chart, alarms, ...actions] = parts.map((part) => part.element);
  const page = [
    title,
    h("div.columns.alarm", h("div.stack", chart, alarms), h("div.stack", actions)),
  ];
}

function titlePart(view) {
  const [heading, about] = [h("h1.name"), h("div.row")];
  const update = (incident) => {
    view.title(`Incident of ${count(incident.alarm_count, "alarm")}`);
    patch(heading, incident.summary);
    const began = h("span.muted", `Began ${time(seconds(incident.start))}`);
    patch(about, incidentBadges(incident), labelChips(incident.labels), began);
  };
  const back = h("a.back", { href: "#/incidents" }, "Incidents");
  return { element: h("div.title", back, heading, about), update };
}

function chartPart(view) {
  const together = new Together(view);
  const link = h("a", "Rank all series in this stretch");
  const update = ({ alarms, start }) => {
    const own = alarms.filter((alarm) => !alarm.group);
    const names = [...new Set(own.map((alarm) => alarm.series))].slice(0, SERIES_DRAWN);
    const drawn = own.filter((alarm) => names.includes(alarm.series));
    const from = seconds(start);
    const to = Math.max(from, ...drawn.map((alarm) => seconds(alarm.end)));
    // A waveform's length tells how far apart a slow series' points are.
    const waveforms = drawn.flatMap(({ waveform: each }) =>
      each ? seconds(each.end) - seconds(each.start) : [],
    );
    const margin = Math.max(LEAST_MARGIN, to - from, ...waveforms);
    const band = (alarm) => ({
      ...alarmBand(alarm, "time"),
      ...(alarm.state === "firing" && { to: to + margin }),
    });
    const bandsOf = (name) => drawn.filter((alarm) => alarm.series === name).map(band);
    together.show(names, [from - 2 * margin, to + margin], bandsOf);
    link.href = compareLink([from - 1, to + 1]);
  };
  return { element: card("The first to move", link, together.element), update };
}

function alarmsPart(showMore) {
  const list = h("ol.items");
  const more = h("button.more", { hidden: "", onclick: showMore }, "Show later ones");
  const update = ({ alarms, start, next }) => {
    const row = (alarm) => {
      const delay = seconds(alarm.start) - seconds(start);
      const when = { datetime: alarm.start, title: time(seconds(alarm.start)) };
      return h(
        "li",
        h(
          "a.item.alarm-item",
          { href: alarmLink(alarm.id) },
          h("strong.name", alarm.series),
          h("time.muted", when, delay > 0 ? `+${duration(delay)}` : "First"),
          h("span.reason", alarm.reason),
          h("span.row", alarmBadges(alarm)),
        ),
      );
    };
    patch(list, alarms.map(row));
    more.hidden = !next;
  };
  const element = card("In order of onset", null, list, more);
  element.classList.add("roomy");
  return { element, update };
}
