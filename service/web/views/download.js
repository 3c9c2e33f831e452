// Saving CSV. A plain link could not carry the token.

import { get } from "../core/api.js";
import { h } from "../core/dom.js";
import { action } from "../core/toast.js";

const KEPT_MILLISECONDS = 60_000;

/** `query` is asked at each press. */
export function csvButton(path, name, query = () => ({})) {
  const save = async () => {
    const href = URL.createObjectURL(await get(path, { ...query(), format: "csv" }));
    h("a", { href, download: `${name}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), KEPT_MILLISECONDS);
  };
  return h("button", { type: "button", onclick: action(save) }, "Download CSV");
}
