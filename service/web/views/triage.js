// Acknowledging, noting and marking, alike for an alarm and an incident.
// Each part has an `element`, and an `update` that takes its subject as it now stands.

import { alarmLink, incidentLink } from "../core/address.js";
import { request } from "../core/api.js";
import { card, h, patch, press } from "../core/dom.js";
import { ago, seconds, time } from "../core/format.js";
import { save, saved } from "../core/saved.js";
import { action } from "../core/toast.js";

const MEANINGS = {
  null: (where) => `Mark it as expected, and later look-alikes in ${where} stay quiet.`,
  expected: (where) => `Look-alikes in ${where} now stay quiet. Press again to undo.`,
  real: (where) => `Look-alikes in ${where} will always be notified. Press again to undo.`,
};

const signed = ({ at, by }) =>
  h("small", { title: time(seconds(at)) }, [by, ago(seconds(at))].filter(Boolean).join(", "));

/** `path` is the subject's own, and `show` takes it after a change. */
export function responsePart(path, show) {
  const author = h("input", {
    value: saved("name"),
    maxlength: 100,
    placeholder: "Your name",
    "aria-label": "Your name",
    oninput: () => save("name", author.value),
  });
  const toggle = action(async () => {
    const undoes = button.ariaPressed === "true";
    const json = undoes ? undefined : { by: author.value };
    show(await request(undoes ? "DELETE" : "POST", `${path}/acknowledge`, { json }));
  });
  const button = h("button", { onclick: toggle }, "Acknowledge");
  const text = h("input", {
    required: "",
    maxlength: 2000,
    placeholder: "What you found or did",
    "aria-label": "Note",
  });
  const addNote = action(async () => {
    show(await request("POST", `${path}/notes`, { json: { text: text.value, by: author.value } }));
    form.reset();
  });
  const form = h("form.with-button", { onsubmit: addNote }, text, h("button", "Add note"));
  const [standing, list] = [h("p.verdict", { role: "status" }), h("ol.notes")];
  const update = ({ acknowledged: seen, notes = [], series }) => {
    const isInherited = Boolean(series && seen?.incident);
    [button.ariaPressed, button.disabled] = [Boolean(seen), isInherited];
    const incident = isInherited && h("a", { href: incidentLink(seen.incident) }, "its incident");
    patch(standing, seen && ["Acknowledged ", incident && ["with ", incident, " "], signed(seen)]);
    patch(
      list,
      notes.map((note) => h("li", h("p", note.text), signed(note))),
    );
  };
  const body = h("div.body.stack", standing, h("div.pair", author, button), list, form);
  return { element: card("Response", null, body), update };
}

export function feedbackPart(path, show, where = "this series") {
  const give = action(async ({ currentTarget: button }) => {
    const verdict = button.ariaPressed === "true" ? null : button.value;
    show(await request("POST", `${path}/feedback`, { json: { verdict } }));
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
    patch(meaning, MEANINGS[feedback](where));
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
