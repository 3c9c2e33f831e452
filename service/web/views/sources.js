// The settings of a series that are not at their defaults, and where each comes from.

import { request, seriesPath } from "../core/api.js";
import { confirmed } from "../core/dialog.js";
import { card, h, patch } from "../core/dom.js";
import { action, toast } from "../core/toast.js";

const SOURCES = {
  sender: "From its sender",
  rule: "From a rule",
  api: "Set here or through the API",
  kept: "Kept, as the rules' lower value would drop points",
  unknown: "Set before sources were recorded",
};
const RESETTABLE = ["api", "kept", "unknown"];

export function sourcesCard(name, onChange) {
  const reset = async (key) => {
    const warning = "If the rules or the default keep fewer points, the older ones go for good.";
    if (key === "history" && !(await confirmed("Unset history?", warning, "Unset"))) return;
    onChange(await request("PATCH", seriesPath(name), { query: { reset: key }, json: {} }));
    toast("good", `${key} follows the rules again.`);
  };
  const row = (key, value, source) =>
    h(
      "div.row",
      h(
        "div",
        h("div.name", `${key} = ${JSON.stringify(value)}`),
        h("small.muted", SOURCES[source]),
      ),
      RESETTABLE.includes(source) &&
        h("button.quiet", { "aria-label": `Unset ${key}`, onclick: action(() => reset(key)) }, "Unset"),
    );
  const list = h("div.body.stack.sources");
  const show = ({ config, sources }) => {
    const rows = Object.entries(sources)
      .filter(([, source]) => source !== "default")
      .map(([key, source]) => row(key, config[key], source));
    patch(list, rows.length ? rows : h("p.muted", "All are at their defaults."));
  };
  return { element: card("Settings in force", null, list), show };
}
