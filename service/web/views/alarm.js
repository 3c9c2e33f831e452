// One alarm: why it was raised, what it looked like, and what to do about it.

import { alarmBand, around, drawComparison } from "../charts/alarms.js";
import { asRates, naturalAxis, toFrame } from "../charts/frame.js";
import { Timeline } from "../charts/timeline.js";
import { alarmLink, groupLink, seriesLink } from "../core/address.js";
import { get, globOf, request, seriesPath } from "../core/api.js";
import { card, facts, fill, h, labelChips, patch, press } from "../core/dom.js";
import { ago, integer, KINDS, seconds, time } from "../core/format.js";
import { live, poll } from "../core/live.js";
import { action } from "../core/toast.js";
import { alarmBadges, alarmFacts } from "./badges.js";
import { sharesPart } from "./groups.js";
import { flat } from "./history.js";
import { endSilenceButton, silenceForm } from "./silences.js";
import { rangeQuery } from "./viewport.js";

const REFRESH = 3000;
const POINTS_BEFORE = 300;
const POINTS_AFTER = 150;
const MOST_POINTS = 5000;
const MEANINGS = {
  null: "Mark it as expected, and later look-alikes in this series stay quiet.",
  expected: "Look-alikes in this series now stay quiet. Press again to undo.",
  real: "Look-alikes in this series will always be notified. Press again to undo.",
};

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
  const [feedback, silence] = [feedbackPart(`${path}/feedback`, show), silencePart(alarm, refresh)];
  const stack = (...parts) =>
    h(
      "div.stack",
      parts.map((part) => part.element),
    );
  view.title(`${KINDS[alarm.kind]} in ${alarm.series}`);
  fill(
    view.root,
    title.element,
    h("div.columns.alarm", stack(reason, comparison, context), stack(feedback, silence)),
  );
  return [title, reason, comparison, context, feedback, silence];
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
  const element = card(group ? "The guiltiest member" : "Against its closest precedent", note, body);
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
  const gone = h(
    "p.muted.blank",
    { hidden: "" },
    "The points around this alarm are no longer stored.",
  );
  let [alarm, isWhole, drawn] = [first, false, null];
  const refresh = poll(view, REFRESH, async () => {
    if (isWhole && drawn === JSON.stringify(alarm)) return;
    drawn = JSON.stringify(alarm);
    const { series, points } = await pointsAround(alarm, view.signal);
    isWhole =
      !points.length ||
      (alarm.state === "resolved" && points.at(-1).index >= alarm.end_index + POINTS_AFTER);
    [gone.hidden, timeline.element.hidden] = [points.length > 0, !points.length];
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
    if (alarm.late) return { series, points: numbered(before, after, alarm.start_index) };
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

/** Late points have no indexes, so all are counted from the alarm's start, as its own are. */
function numbered(before, after, startIndex) {
  const earlier = before.filter((point) => point.timestamp !== after[0]?.timestamp);
  const points = earlier.length || after[0]?.late ? [...earlier, ...after] : [];
  return points.map((point, at) => flat({ ...point, index: startIndex - earlier.length + at }));
}

function feedbackPart(path, show) {
  const give = action(async ({ currentTarget: button }) => {
    const verdict = button.ariaPressed === "true" ? null : button.value;
    show(await request("POST", path, { json: { verdict } }));
  });
  const buttons = h(
    "div.pair",
    h("button", { value: "expected", onclick: give }, "Expected"),
    h("button", { value: "real", onclick: give }, "Real"),
  );
  const meaning = h("p.muted", { role: "status" });
  const likeness = h("p.verdict");
  const update = ({ id, feedback, quiet }) => {
    press(buttons, feedback);
    patch(meaning, MEANINGS[feedback]);
    const isLookAlike = quiet?.cause === "expected" && quiet.id !== id;
    patch(
      likeness,
      isLookAlike && [`${quiet.reason} `, h("a", { href: alarmLink(quiet.id) }, "See that alarm")],
    );
  };
  return {
    element: card("Was this a real fault?", null, h("div.body.stack", likeness, buttons, meaning)),
    update,
  };
}

function silencePart({ series }, refresh) {
  const form = silenceForm(refresh, globOf(series));
  const body = h("div.body.stack");
  let shown;
  const update = ({ quiet }) => {
    const silence = quiet?.cause === "silence" ? quiet : null;
    if (shown === (silence?.id ?? null)) return;
    shown = silence?.id ?? null;
    const hadFocus = body.matches(":focus-within");
    if (silence) fill(body, h("p.verdict", silence.reason), endSilenceButton(silence.id, refresh));
    else
      fill(
        body,
        h("p.muted", "Hold back this series’ notifications. Scoring and alarms go on."),
        form,
      );
    if (hadFocus) body.querySelector("button").focus();
  };
  return { element: card("Silence", null, body), update };
}
