// Getting data in: a command to copy, and files that are dropped or chosen.

import { card, fill, h } from "../core/dom.js";
import { toast } from "../core/toast.js";
import { token } from "../core/token.js";
import { upload } from "./upload.js";

export function showSend(view) {
  view.title("Add data");
  fill(view.root, gettingStarted("Add data"));
}

export function gettingStarted(heading) {
  const url = new URL("v1/series/boiler/points", location);
  const header = token() ? ` \\\n  -H "Authorization: Bearer $OFFBEAT_TOKEN"` : "";
  const command = h("code", `curl ${url}${header} -d '{"value": 21.5}'`);
  const picker = h("input", {
    type: "file",
    multiple: "",
    hidden: "",
    onchange: () => sendAll([...picker.files]).then(() => (picker.value = "")),
  });
  return h(
    "div.welcome.stack",
    h("h1", heading),
    h(
      "p.muted",
      "A series needs no set-up. It appears with its first point, learns what is normal, and then raises alarms.",
    ),
    card(
      "Send a point",
      h("button", { onclick: () => copy(command) }, "Copy"),
      h("div.body", h("pre", command)),
    ),
    h(
      "div.drop",
      h("strong", "Drop a CSV file here"),
      h(
        "span.muted",
        "Each column of values becomes a series. You see how it is read before it is stored.",
      ),
      h("button.primary", { onclick: () => picker.click() }, "Choose a file"),
      picker,
    ),
    h(
      "p.muted",
      "Telegraf, Prometheus and MQTT can send too: see the ",
      h("a", { href: "docs" }, "API reference"),
      ". For simulated sensors, start the service with ",
      h("code", "--demo"),
      ".",
    ),
  );
}

async function copy(command) {
  try {
    await navigator.clipboard.writeText(command.textContent);
    toast("good", "Copied.");
  } catch {
    // A page served over plain HTTP to another machine has no clipboard.
    getSelection().selectAllChildren(command);
    toast("note", "The command is selected: copy it from there.");
  }
}

/** A file may be dropped anywhere, on any view. */
export function takeDroppedFiles() {
  const hover = (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", event.type === "dragover");
  };
  for (const type of ["dragover", "dragleave", "drop"]) addEventListener(type, hover);
  addEventListener("drop", (event) => sendAll([...event.dataTransfer.files]));
}

async function sendAll(files) {
  for (const file of files) await upload(file);
}
