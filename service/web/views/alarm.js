// One alarm: why it was raised, what it looked like, and what to do about it.

import { alarmBand, around, drawComparison } from "../charts/alarms.js";
import { asRates, naturalAxis, toFrame } from "../charts/frame.js";
import { HOUR, toHours } from "../charts/summary.js";
import { Timeline } from "../charts/timeline.js";
import { groupLink, incidentLink, seriesLink } from "../core/address.js";
import { get, globOf, seriesPath } from "../core/api.js";
import { card, facts, fill, h, labelChips, patch } from "../core/dom.js";
import { ago, integer, KINDS, seconds, time } from "../core/format.js";
import { live, poll } from "../core/live.js";
import { alarmBadges, alarmFacts } from "./badges.js";
import { sharesPart } from "./groups.js";
import { flat } from "./history.js";
import { silencePart } from "./silences.js";
import { feedbackPart, responsePart } from "./triage.js";
import { rangeQuery } from "./viewport.js";

const REFRESH = 3000;
const POINTS_BEFORE = 300;
const POINTS_AFTER = 150;
const MOST_POINTS = 5000;
const INCIDENT_REFRESH = 10_000;
const HOURS_AROUND = 48;

export function showAlarm(view) {
  const path = `v1/alarms/${encodeURIComponent(view.subject)}`;
  let parts = null;
  const show = (alarm) => {
    parts ??= layOut(view, alarm, { path, show, refresh });
    for (const part of parts) part.update(alarm);
  };
  const refresh = poll(view, REFRESH, async () => show(await get(path, null, view.signal)));
  live.addEventListener("alarm", ({ detail }) => detail.alarm.id === view.subject && refresh(), {
    signal: view.signal,
  });
}

/** Each part has an `element`, and an `update` that takes the alarm as it now stands. */
function layOut(view, alarm, { path, show, refresh }) {
  const [title, reason, comparison, context] = [
    titlePart(alarm),
    reasonPart(),
    comparisonPart(view, alarm),
    alarm.group ? sharesPart() : contextPart(view, alarm),
  ];
  const about = "Hold back this series’ notifications. Scoring and alarms go on.";
  const actions = [
    responsePart(path, show),
    feedbackPart(path, show),
    silencePart(about, refresh, { glob: globOf(alarm.series) }),
  ];
  title.element.append(incidentPart(view, alarm));
  const stack = (...parts) =>
    h(
      "div.stack",
      parts.map((part) => part.element),
    );
  view.title(`${KINDS[alarm.kind]} in ${alarm.series}`);
  fill(
    view.root,
    title.element,
    h("div.columns.alarm", stack(reason, comparison, context), stack(...actions)),
  );
  return [title, reason, comparison, context, ...actions];
}

function titlePart({ kind, series, group }) {
  const about = h("div.row");
  const href = group ? groupLink(group) : seriesLink(series);
  const heading = h("h1.name", `${KINDS[kind]} in `, h("a", { href }, series));
  const update = (alarm) => {
    const raised = seconds(alarm.raised_at);
    const when =
      Date.now() / 1000 - raised < 30 * 86400 ? `${time(raised)}, ${ago(raised)}` : time(raised);
    patch(about, alarmBadges(alarm), labelChips(alarm.labels), h("span.muted", when));
  };
  return {
    element: h("div.title", h("a.back", { href: "#/alarms" }, "Alarms"), heading, about),
    update,
  };
}

function reasonPart() {
  const element = h("section.card");
  return {
    element,
    update: (alarm) =>
      patch(element, h("p.lead", alarm.reason), h("dl.facts", facts(alarmFacts(alarm)))),
  };
}

function comparisonPart(view, { group }) {
  const [body, note] = [h("div.timeline"), h("span.muted")];
  const element = card(
    group ? "The guiltiest member" : "Against its closest precedent",
    note,
    body,
  );
  let [chart, drawn] = [null, null];
  view.signal.addEventListener("abort", () => chart?.destroy());
  const update = (alarm) => {
    element.hidden = !alarm.waveform;
    if (!alarm.waveform || drawn === JSON.stringify(alarm)) return;
    drawn = JSON.stringify(alarm);
    patch(note, group ? alarm.members[0].series : precedentNote(alarm));
    chart?.destroy();
    chart = drawComparison(body, alarm);
  };
  return { element, update };
}

function precedentNote({ precedent, start, start_index: index }) {
  if (!precedent) return "Nothing earlier to compare with";
  const isTimed = seconds(start) - seconds(precedent.start) >= 1;
  return `Seen ${isTimed ? `at ${time(seconds(precedent.start))}` : `${integer(index - precedent.start_index)} points earlier`}`;
}

function contextPart(view, first) {
  const timeline = new Timeline(view.signal);
  const link = h("a", { href: seriesLink(first.series) }, "Open the series");
  const gone = h("p.muted.blank");
  let [alarm, isWhole, drawn] = [first, false, null];
  const refresh = poll(view, REFRESH, async () => {
    if (isWhole && drawn === JSON.stringify(alarm)) return;
    drawn = JSON.stringify(alarm);
    const { series, points } = await pointsAround(alarm, view.signal);
    isWhole =
      !points.length ||
      (alarm.state === "resolved" && points.at(-1).index >= alarm.end_index + POINTS_AFTER);
    const hours = series && !points.length ? await hoursAround(alarm, series, view.signal) : [];
    const instead = hours.length ? " This is each hour’s range and mean." : "";
    patch(gone, !points.length && `The points around this alarm are no longer stored.${instead}`);
    timeline.element.hidden = !points.length && !hours.length;
    if (hours.length) {
      const frame = toFrame([], "time", { counter: series.counter, hours });
      timeline.show({ frame, bands: [alarmBand(alarm, "time")], height: 190 });
      link.href = seriesLink(alarm.series, rangeQuery(timeline.extent, "time"));
    }
    if (!points.length) return;
    const axis = naturalAxis(points);
    const band = alarmBand(alarm, axis);
    timeline.show({
      frame: toFrame(series.counter ? asRates(points, series.rate_per) : points, axis, series),
      bands: [band],
      height: 190,
    });
    const [from, to] = timeline.extent;
    link.href = seriesLink(
      alarm.series,
      rangeQuery(around(band, (to - from) / points.length), axis),
    );
  });
  const update = (latest) => {
    if (JSON.stringify(latest) !== JSON.stringify(alarm)) refresh();
    alarm = latest;
  };
  return { element: card("Around the alarm", link, timeline.element, gone), update };
}

/** No points if the alarm's own have left the history, or the series has been deleted. */
async function pointsAround(alarm, signal) {
  const read = async (query) =>
    (await get(seriesPath(alarm.series, "/points"), query, signal)).points;
  try {
    const [series, before, after] = await Promise.all([
      get(seriesPath(alarm.series), null, signal),
      read({ until: alarm.start, last: true, limit: POINTS_BEFORE }),
      read({
        since: alarm.start,
        limit: Math.min(alarm.end_index - alarm.start_index + 1 + POINTS_AFTER, MOST_POINTS),
      }),
    ]);
    const isRenumbered = after[0]?.timestamp === alarm.start && after[0].index > alarm.start_index;
    if (alarm.late || isRenumbered)
      return { series, points: numbered(before, after, alarm) };
    const points = [...before.filter((point) => point.index < alarm.start_index), ...after].filter(
      (point) => !point.late,
    );
    const isKept = points.some(
      ({ index }) => alarm.start_index <= index && index <= alarm.end_index,
    );
    return { series, points: isKept ? points.map(flat) : [] };
  } catch (error) {
    if (error.status !== 404) throw error;
    return { points: [] };
  }
}

/** None unless the summary still has the alarm's own hour. */
async function hoursAround(alarm, series, signal) {
  const [start, end] = [alarm.start, alarm.end].map((text) => Math.floor(seconds(text)));
  const span = { since: start - HOURS_AROUND * HOUR, until: end + HOURS_AROUND * HOUR };
  const { buckets = [] } = await get(seriesPath(series.name, "/summary"), span, signal);
  const hours = toHours(buckets, series.counter);
  const isKept = hours.some((hour) => hour.start <= end && start < hour.start + HOUR);
  return isKept && hours.length > 1 ? hours : [];
}

/** Late points have no indexes and history moves them, so all count from the alarm's start. */
function numbered(before, after, { start, start_index: startIndex }) {
  const earlier = before.filter((point) => point.timestamp !== after[0]?.timestamp);
  const isKept = earlier.length || after[0]?.late || after[0]?.timestamp === start;
  const points = isKept ? [...earlier, ...after] : [];
  return points.map((point, at) => flat({ ...point, index: startIndex - earlier.length + at }));
}

function incidentPart(view, { id }) {
  const element = h("p.verdict");
  poll(view, INCIDENT_REFRESH, async () => {
    const [incident] = (await get("v1/incidents", { alarm: id }, view.signal)).incidents;
    const link = incident && h("a", { href: incidentLink(incident.id) }, "Part of an incident");
    patch(element, incident && [link, `: ${incident.summary}`]);
  });
  return element;
}
