// The all-lengths search over the points that are shown.

import { discordList } from "../charts/discords.js";
import { ApiError, request, seriesPath } from "../core/api.js";
import { card, fill, h } from "../core/dom.js";

const ABOUT =
  "Finds the strangest stretch of every length in the points shown, whether or not it raised an alarm.";
const LEAST_TRAINING = 256;
// The oldest points of a live series leave the store while the question is on its way.
const KEPT_SHARE = 0.8;

/** `shown` gives those `points` and the `earlier` ones. `onFound` hears the answer, or null once it is cleared. */
export function searchCard(name, signal, { shown, isDated, onFound, onPick }) {
  const result = h("div.body.stack", { role: "status" }, h("p.muted", ABOUT));
  const start = h("button", { onclick: () => (running ? running.abort() : search()) }, "Search");
  const clear = h(
    "button.quiet",
    { hidden: "", onclick: () => (show(null), start.focus()) },
    "Clear",
  );
  let running = null;

  function show(found, instead = h("p.muted", ABOUT)) {
    fill(result, found ? discordList(found, isDated(), onPick) : instead);
    clear.hidden = !found;
    onFound(found);
  }

  async function search() {
    const { points, earlier } = shown();
    if (!points.length) return show(null, h("p.error", "No points are shown."));
    running = new AbortController();
    start.textContent = "Cancel";
    show(null, h("progress", { "aria-label": "Searching" }));
    try {
      const json = question(points, earlier);
      show(
        await request("POST", seriesPath(name, "/discords"), {
          json,
          signal: AbortSignal.any([signal, running.signal]),
        }),
      );
    } catch (error) {
      if (!(error instanceof ApiError) && error.name !== "AbortError") throw error;
      if (!signal.aborted)
        show(null, error instanceof ApiError ? h("p.error", error.message) : undefined);
    } finally {
      running = null;
      start.textContent = "Search";
    }
  }

  return card("All-lengths search", h("div.row", clear, start), result);
}

/** The search must compare with something. With too little before them, it takes the first points shown. */
function question(points, earlier) {
  const train = Math.floor(KEPT_SHARE * earlier.length);
  const until = points.at(-1).timestamp;
  return train < LEAST_TRAINING
    ? { since: points[0].timestamp, until }
    : { since: earlier.at(-train).timestamp, until, train };
}
