// Getting data in: a command to copy, and files that are dropped or chosen.

import { ApiError, request } from "../core/api.js";
import { card, fill, h } from "../core/dom.js";
import { count } from "../core/format.js";
import { action, toast } from "../core/toast.js";
import { token } from "../core/token.js";

const RECEIPT_SECONDS = 15;
const EXTENSIONS = /(\.(gz|csv|tsv|txt|dat|xlsx|json|ndjson))+$/i;
// How an error names an option that would settle it.
const OPTION = /\(in a URL, \?(\w+)=([^\s)]+)\)/g;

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
      h("span.muted", "Each column of values becomes a series. Its history is scored at once."),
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
  for (const file of files) {
    const receipt = h("div.toast.receipt");
    document.querySelector("#receipts").append(receipt);
    await send(file, {}, receipt);
  }
}

/** Word of a fault in the file stays on the page until it is dismissed. */
async function send(file, options, receipt) {
  const tell = (tone, text, ...more) => {
    receipt.className = `toast receipt ${tone}`;
    const dismiss = h(
      "button.quiet",
      { onclick: () => receipt.remove(), "aria-label": "Dismiss" },
      "×",
    );
    fill(receipt, h("div.stack", h("strong.name", file.name), h("span", text), more), dismiss);
  };
  tell("note", "Sending and scoring…", h("progress"));
  try {
    const query = { name: file.name.replace(EXTENSIONS, ""), ...options };
    const reply = await request("POST", "v1/points", { query, body: file });
    const faults = reply.rejected
      .slice(0, 3)
      .map(({ at, reason }) => h("small", `Line ${at}: ${reason}`));
    tell(reply.rejected_total ? "warm" : "good", outcome(reply), faults);
    if (!reply.rejected_total) setTimeout(() => receipt.remove(), RECEIPT_SECONDS * 1000);
    if (location.hash.startsWith("#/send")) location.assign("#/");
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    const retry = (name, value) => action(() => send(file, { ...options, [name]: value }, receipt));
    const choices = [...error.message.matchAll(OPTION)].map(([, name, value]) =>
      h("button", { onclick: retry(name, value) }, `${name}: ${value}`),
    );
    tell("bad", error.message, choices.length > 0 && h("div.row", choices));
  }
}

function outcome({ accepted, duplicates, late, rejected_total: rejected, alarms }) {
  const parts = [
    `${count(accepted, "point")} stored`,
    count(alarms.filter((event) => event.type === "raised").length, "alarm"),
    duplicates && count(duplicates, "duplicate"),
    late && `${count(late, "late point")} not scored`,
    rejected && `${count(rejected, "value")} rejected`,
  ];
  return `${parts.filter(Boolean).join(", ")}.`;
}
