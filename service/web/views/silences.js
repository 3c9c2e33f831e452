// Making, listing and ending silences.

import { incidentLink } from "../core/address.js";
import { get, request } from "../core/api.js";
import { card, fill, h } from "../core/dom.js";
import { duration, integer, KINDS, time } from "../core/format.js";
import { poll } from "../core/live.js";
import { action, toast } from "../core/toast.js";

const DURATIONS = [3600, 8 * 3600, 86400, 7 * 86400];
const REFRESH = 15_000;
const NAMES_SHOWN = 3;

/** Silences the series that `glob` gives, what `path` stands for, or else what the user names. */
function silenceForm(onDone, { glob, path } = {}) {
  const submit = async ({ target: form }) => {
    const { series, duration: span, comment } = Object.fromEntries(new FormData(form));
    await request("POST", path ?? "v1/silences", {
      json: { series: glob ?? series, duration: Number(span), comment },
    });
    toast("good", `Silenced for ${duration(Number(span))}.`);
    form.reset();
    onDone();
  };
  return h(
    "form.stack",
    { onsubmit: action(submit) },
    !glob &&
      !path &&
      h("input", {
        name: "series",
        required: "",
        maxlength: 512,
        placeholder: "Series, such as plant/3/*",
        "aria-label": "Series to silence",
      }),
    h("input", {
      name: "comment",
      maxlength: 1000,
      placeholder: "Why (optional)",
      "aria-label": "Why",
    }),
    h(
      "div.pair",
      h(
        "select",
        { name: "duration", "aria-label": "How long" },
        DURATIONS.map((value) => h("option", { value }, `For ${duration(value)}`)),
      ),
      h("button", "Silence"),
    ),
  );
}

/** For a subject whose `quiet` names its silence, if it has one. */
export function silencePart(about, refresh, target) {
  const form = silenceForm(refresh, target);
  const body = h("div.body.stack");
  let shown;
  const update = ({ quiet }) => {
    const silence = quiet?.cause === "silence" ? quiet : null;
    if (shown === (silence?.id ?? null)) return;
    shown = silence?.id ?? null;
    const hadFocus = body.matches(":focus-within");
    if (silence) fill(body, h("p.verdict", silence.reason), endSilenceButton(silence.id, refresh));
    else fill(body, h("p.muted", about), form);
    if (hadFocus) body.querySelector("button").focus();
  };
  return { element: card("Silence", null, body), update };
}

function endSilenceButton(id, onDone) {
  const end = async () => {
    await request("DELETE", `v1/silences/${encodeURIComponent(id)}`);
    toast("good", "The silence has ended.");
    onDone();
  };
  return h("button", { onclick: action(end) }, "End silence");
}

export function silencesCard(view, onChange) {
  const list = h("ol.items");
  let listed = null;
  const changed = () => {
    refresh();
    onChange();
  };
  const refresh = poll(view, REFRESH, async () => {
    const { silences } = await get("v1/silences", null, view.signal);
    if (listed === JSON.stringify(silences)) return;
    listed = JSON.stringify(silences);
    fill(
      list,
      silences.map((silence) =>
        h("li.item.silence", describe(silence), endSilenceButton(silence.id, changed)),
      ),
    );
  });
  const about = h("p.muted", "A silence holds back notifications. Scoring and alarms go on.");
  return card("Silences", null, list, h("div.body.stack", about, silenceForm(changed)));
}

function describe({ series, names, incident, labels, kinds, severities, start, end, comment }) {
  const [from, until] = [start, end].map((text) => Date.parse(text) / 1000);
  const only = [
    ...Object.entries(labels).map((pair) => pair.join("=")),
    ...kinds.map((kind) => KINDS[kind]),
    ...severities,
  ];
  const title =
    names?.length > NAMES_SHOWN ? `${integer(names.length)} series` : (names?.join(", ") ?? series);
  const when = `${from > Date.now() / 1000 + 60 ? `From ${time(from)} until` : "Until"} ${time(until)}`;
  return h(
    "div.lines",
    h("strong.name", incident ? h("a", { href: incidentLink(incident) }, title) : title),
    [only.join(", "), when, comment].map((text) => text && h("small", text)),
  );
}
