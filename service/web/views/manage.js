// Looking after series: settings, retraining, CSV and deletion.

import { ApiError, get, request, seriesPath } from "../core/api.js";
import { cancelButton, confirmed, openDialog } from "../core/dialog.js";
import { card, h, patch } from "../core/dom.js";
import { count, integer } from "../core/format.js";
import { action, toast } from "../core/toast.js";
import { csvButton } from "./download.js";

const NAMES_SHOWN = 5;

/** `current()` gives the series, and `shown()` the points in its chart. */
export function manageCard(name, { current, shown, onChange }) {
  const retrain = async () => {
    const times = shown().toSorted((one, other) => one.time - other.time);
    if (!times.length)
      throw new ApiError(422, "there are no stored points in the chart to learn from");
    const warning = `It forgets what it has learned, and takes the ${count(times.length, "point")} now in the chart as normal. Zoom to a stretch without faults first.`;
    if (!(await confirmed("Retrain this series?", warning, "Retrain"))) return;
    const json = { since: times[0].timestamp, until: times.at(-1).timestamp };
    onChange(await request("POST", seriesPath(name, "/train"), { json }));
    toast("good", `Retrained on ${count(times.length, "point")}.`);
  };
  const remove = async () => {
    const warning = "Its points, its alarms and all that it has learned go for good.";
    if (!(await confirmed(`Delete ${name}?`, warning, "Delete"))) return;
    await request("DELETE", seriesPath(name));
    toast("good", `Deleted ${name}.`);
    location.assign("#/");
  };
  return card(
    "Manage",
    null,
    h(
      "div.body.pair",
      h("button", { onclick: () => editSettings(current(), onChange) }, "Settings…"),
      h("button", { onclick: action(retrain) }, "Retrain…"),
      csvButton(`v1/series/${encodeURIComponent(name)}/points`, name),
      h("button.risky", { onclick: action(remove) }, "Delete…"),
    ),
  );
}

/** A dialog whose failures show within it, since a toast would lie behind. `false` keeps it open. */
function formDialog(title, fields, button, submit) {
  const problem = h("p.error", { role: "alert" });
  const onsubmit = action(async () => {
    try {
      if ((await submit(form.elements)) !== false) dialog.close();
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      patch(problem, error.message);
    }
  });
  const form = h(
    "form.stack",
    { onsubmit },
    fields,
    problem,
    h("div.row.end", button, cancelButton()),
  );
  const dialog = openDialog(title, form);
  return form;
}

function editSettings({ name, config }, onChange) {
  const field = (title, key, value, placeholder, more) =>
    h(
      "label.field",
      title,
      h("input", { name: key, type: "number", step: "any", value, placeholder, ...more }),
    );
  const choice = (title, key, options) =>
    h(
      "label.field",
      title,
      h(
        "select",
        { name: key },
        Object.entries(options).map(([value, text]) =>
          h("option", { value, selected: value === String(config[key]) ? "" : null }, text),
        ),
      ),
    );
  const whole = { step: 1, min: 1 };
  const labels = Object.entries(config.labels).map((pair) => pair.join("="));
  const fields = [
    field("Lowest valid value", "low", config.valid_range?.[0], "None"),
    field("Highest valid value", "high", config.valid_range?.[1], "None"),
    field(
      "No-data alarm after seconds (0 is never)",
      "no_data_after",
      config.no_data_after,
      "Automatic",
      { min: 0 },
    ),
    choice("Counter", "counter", { null: "Automatic", true: "Yes", false: "No" }),
    choice("Routine alarms", "quiet_routine", { true: "Quiet", false: "Notified" }),
    field("Points kept", "history", config.history, null, { ...whole, required: "" }),
    field(
      "Points to learn from",
      "train",
      config.train === "auto" ? null : config.train,
      "Automatic",
      whole,
    ),
    field("Points in a pattern", "window", config.window, "Automatic", whole),
    choice("Method", "method", {
      ensemble: "Ensemble",
      classic: "Classic",
      [config.method]: capital(config.method),
    }),
    h(
      "label.lines",
      "Labels, one key=value to a line",
      h("textarea", { name: "labels", rows: 3 }, labels.join("\n")),
    ),
  ];
  const form = formDialog("Settings", fields, h("button.primary", "Save"), async (elements) => {
    // Only what was edited is sent, so that another's changes meanwhile are kept.
    const edited = Object.entries(settingsIn(elements)).filter(
      ([key, value]) => JSON.stringify(value) !== JSON.stringify(before[key]),
    );
    const json = Object.fromEntries(edited);
    if ("labels" in json) json.labels = labelsIn(json.labels);
    if ("history" in json && !(await mayKeepOnly(name, json.history))) return false;
    if (edited.length) onChange(await request("PATCH", seriesPath(name), { json }));
    toast("good", "Saved.");
  });
  const before = settingsIn(form.elements);
}

/** Asks first if points would go. They are counted afresh, as more may have come meanwhile. */
async function mayKeepOnly(name, history) {
  const { points, config } = await get(seriesPath(name));
  const dropped = Math.min(points, config.history) - history;
  const warning = `The oldest ${count(dropped, "point")} would go for good, leaving only each hour’s range and mean.`;
  return dropped <= 0 || confirmed(`Keep only ${count(history, "point")}?`, warning, "Drop them");
}

const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

function settingsIn(elements) {
  const given = (key) => (elements[key].value === "" ? null : elements[key].valueAsNumber);
  const range = [given("low"), given("high")];
  return {
    valid_range: range.every((end) => end === null) ? null : range,
    no_data_after: given("no_data_after"),
    counter: JSON.parse(elements.counter.value),
    quiet_routine: JSON.parse(elements.quiet_routine.value),
    history: given("history"),
    train: given("train") ?? "auto",
    window: given("window"),
    method: elements.method.value,
    labels: elements.labels.value,
  };
}

function labelsIn(text) {
  const pair = (line) => {
    const cut = line.indexOf("=");
    if (cut < 0)
      throw new ApiError(422, `the label “${line}” has no value: write it as site=north`);
    return [line.slice(0, cut).trim(), line.slice(cut + 1).trim()];
  };
  return Object.fromEntries(
    text
      .split("\n")
      .filter((line) => line.trim())
      .map(pair),
  );
}

/** The service deletes only if as many series match as were shown here. */
export function deleteManyButton(onDone) {
  const open = () => {
    let counted = null;
    const button = h("button.danger", { disabled: "" }, "Delete");
    const found = h("p.verdict", { role: "status" });
    const recount = async () => {
      const series = glob.value;
      button.disabled = true;
      if (!series) return patch(found);
      const reply = await get("v1/overview", { series, limit: NAMES_SHOWN, sparkline: 0 });
      if (series !== glob.value) return;
      counted = { series, confirm: reply.total };
      const rest = reply.total - reply.series.length;
      const names = reply.series.map((each) => each.name).join(", ");
      patch(
        found,
        reply.total ? [names, rest > 0 && ` and ${integer(rest)} more`] : "No series match.",
      );
      patch(button, `Delete ${count(reply.total, "series", "series")}`);
      button.disabled = !reply.total;
    };
    const glob = h("input", {
      maxlength: 512,
      placeholder: "Such as plant/3/*",
      "aria-label": "Series to delete",
      autocapitalize: "off",
      oninput: () => recount().catch((error) => patch(found, error.message)),
      // The count must be read before it is confirmed.
      onkeydown: (event) => event.key === "Enter" && event.preventDefault(),
    });
    const warning = h(
      "p.muted",
      "Their points, alarms and all that they have learned go for good.",
    );
    formDialog("Delete series", [warning, glob, found], button, async () => {
      const { deleted } = await request("DELETE", "v1/series", { query: counted }).catch(
        async (error) => {
          if (error.status !== 422) throw error;
          await recount();
          throw new ApiError(422, "nothing was deleted, as the count has changed");
        },
      );
      toast("good", `Deleted ${count(deleted, "series", "series")}.`);
      onDone();
    });
  };
  return h("button.quiet", { onclick: open }, "Delete…");
}
