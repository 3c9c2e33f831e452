// Making, listing and ending silences.

import { get, request } from "../core/api.js";
import { card, fill, h } from "../core/dom.js";
import { duration, KINDS, time } from "../core/format.js";
import { poll } from "../core/live.js";
import { action, toast } from "../core/toast.js";

const DURATIONS = [3600, 8 * 3600, 86400, 7 * 86400];
const REFRESH = 15_000;

/** Silences the series that `glob` gives, or else those that the user names. */
export function silenceForm(onDone, glob = null) {
  const submit = async ({ target: form }) => {
    const { series, duration: span, comment } = Object.fromEntries(new FormData(form));
    await request("POST", "v1/silences", {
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

export function endSilenceButton(id, onDone) {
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

function describe({ series, labels, kinds, severities, start, end, comment }) {
  const [from, until] = [start, end].map((text) => Date.parse(text) / 1000);
  const only = [
    ...Object.entries(labels).map((pair) => pair.join("=")),
    ...kinds.map((kind) => KINDS[kind]),
    ...severities,
  ];
  const when = `${from > Date.now() / 1000 + 60 ? `From ${time(from)} until` : "Until"} ${time(until)}`;
  return h(
    "div.lines",
    h("strong.name", series),
    [only.join(", "), when, comment].map((text) => text && h("small", text)),
  );
}
