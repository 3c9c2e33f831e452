// Questions that must be answered before anything else is done.

import { h } from "./dom.js";

/** Shows a modal dialog, which leaves the page when it is closed. */
export function openDialog(title, ...content) {
  const dialog = h(
    "dialog",
    { "aria-label": title, onclose: () => dialog.remove() },
    h("div.stack", h("h2.name", title), content),
  );
  document.body.appendChild(dialog).showModal();
  return dialog;
}

export const closed = (dialog) =>
  new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue)));

export const cancelButton = () =>
  h(
    "button",
    { type: "button", onclick: ({ target }) => target.closest("dialog").close() },
    "Cancel",
  );

/** Whether the user goes ahead with something that cannot be undone. */
export async function confirmed(title, warning, verb) {
  const cancel = cancelButton();
  const yes = h("button.danger", { onclick: () => dialog.close("yes") }, verb);
  const dialog = openDialog(title, h("p.muted", warning), h("div.row.end", yes, cancel));
  cancel.focus();
  return (await closed(dialog)) === "yes";
}
