// A series' stored points, kept up to date from its websocket, and its hourly summary.

import { withQuery } from "../core/address.js";
import { get, seriesPath } from "../core/api.js";
import { seconds } from "../core/format.js";
import { follow } from "../core/live.js";

const SUMMARY_SECONDS = 60;

/** A point as `toFrame` takes it. */
export const flat = ({ scores, ...point }) => ({
  ...point,
  ...scores,
  time: seconds(point.timestamp),
});

export class History {
  points = [];
  late = [];
  buckets = [];
  #summarisedAt = 0;
  #name;
  #capacity = 0;
  #onChange;
  #signal;
  #following = null;

  constructor(name, signal, onChange) {
    this.#name = name;
    this.#signal = signal;
    this.#onChange = onChange;
  }

  /** Reads all that is stored, and from then on hears of each new point. */
  async load(capacity) {
    const query = { last: true, limit: 2 * capacity };
    const stored = (await get(seriesPath(this.#name, "/points"), query, this.#signal)).points.map(
      flat,
    );
    this.#capacity = capacity;
    await this.#readSummary();
    this.points = stored.filter((point) => !point.late).sort((a, b) => a.index - b.index);
    this.late = stored.filter((point) => point.late && point.value !== null);
    this.#following?.abort();
    this.#following = new AbortController();
    const path = () => withQuery(seriesPath(this.#name, "/stream"), { after: this.newest });
    follow(path, {
      signal: AbortSignal.any([this.#signal, this.#following.signal]),
      onMessage: (message) => this.#take(message),
    });
  }

  async refreshSummary() {
    if (Date.now() - this.#summarisedAt < 1000 * SUMMARY_SECONDS) return;
    await this.#readSummary();
    this.#onChange();
  }

  async #readSummary() {
    const summary = await get(seriesPath(this.#name, "/summary"), null, this.#signal);
    this.buckets = summary.buckets ?? [];
    this.#summarisedAt = Date.now();
  }

  /** The last point's index, or -1. */
  get newest() {
    return this.points.at(-1)?.index ?? -1;
  }

  /** Failing that, the view finds the stream stalled and loads it again. */
  #reload() {
    this.#following.abort();
    this.load(this.#capacity).then(this.#onChange, () => {});
  }

  #take(message) {
    if (message.type === "gap") [this.points, this.#summarisedAt] = [[], 0];
    if (message.type !== "point" || message.late || this.#following.signal.aborted) return;
    const point = flat(message);
    // History has renumbered the series, or it was deleted and has begun again.
    if (point.index <= this.newest || point.time < this.points.at(-1)?.time) return this.#reload();
    this.points.push(point);
    // Dropping one at a time would move them all for every point.
    if (this.points.length > 1.05 * this.#capacity)
      this.points = this.points.slice(-this.#capacity);
    this.#onChange();
  }
}
