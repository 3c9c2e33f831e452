// One series: its values and scores as they come, its alarms, and its sensitivity.

import { alarmBand, around } from "../charts/alarms.js";
import { discordBand, discordMarks } from "../charts/discords.js";
import { asRates, toFrame } from "../charts/frame.js";
import { moveButtons } from "../charts/gestures.js";
import { toHours } from "../charts/summary.js";
import { Timeline } from "../charts/timeline.js";
import { alarmLink } from "../core/address.js";
import { get, globOf, seriesPath } from "../core/api.js";
import { batched, card, facts, fill, h, labelChips, patch } from "../core/dom.js";
import { ago, count, integer, number, score, seconds } from "../core/format.js";
import { poll } from "../core/live.js";
import { alarmList } from "./alarm-list.js";
import { seriesBadges, warmUp } from "./badges.js";
import { History } from "./history.js";
import { manageCard } from "./manage.js";
import { searchCard } from "./search.js";
import { Sensitivity } from "./sensitivity.js";
import { sourcesCard } from "./sources.js";
import { Viewport } from "./viewport.js";

const REFRESH = 2000;
const REDRAW = 250;
const SHADED_ALARMS = 200;

export const showSeries = (view) => new SeriesView(view);

/** As the fleet's rows have it, for a series that is firing. */
function mutedBy(alarms) {
  const causes = alarms
    .filter((alarm) => alarm.state === "firing")
    .map((alarm) => alarm.quiet?.cause);
  if (!causes.length || causes.includes(undefined)) return null;
  return causes.includes("silence") ? "silenced" : "quiet";
}

class SeriesView {
  #series = null;
  #alarms = [];
  #knownBefore = null;
  #lateAlarms = "";
  #discords = null;
  #points = [];
  #frame = null;
  #heading = h("div.row");
  #facts = h("dl.facts");
  #nothing = h("p.muted.blank", "No points yet.");
  #missing = h("p.verdict.previewing", { role: "status" });
  #view;
  #history;
  #viewport;
  #timeline;
  #sensitivity;
  #sources;
  #page;
  #refresh;

  constructor(view) {
    const { subject: name, signal } = (this.#view = view);
    view.title(name);
    this.#history = new History(
      name,
      signal,
      batched(() => this.#rebuild(), REDRAW, signal),
    );
    this.#viewport = new Viewport(view, () =>
      this.#frame?.axis === this.#viewport.axis ? this.#draw() : this.#rebuild(),
    );
    this.#timeline = new Timeline(signal, (range) =>
      this.#viewport.zoomed(range, this.#timeline.extent[1]),
    );
    this.#sensitivity = new Sensitivity(
      name,
      () => this.#draw(),
      (series) => this.#describe(series),
    );
    this.#sources = sourcesCard(name, () => this.#refresh());
    this.#page = this.#layOut(name);
    this.#refresh = poll(view, REFRESH, () => this.#load());
  }

  #layOut(name) {
    const alarms = alarmList(this.#view, {
      query: () => ({ series: globOf(name) }),
      series: name,
      page: 5,
      limit: SHADED_ALARMS,
      empty: "No alarms in this series.",
      onChange: (found) => {
        this.#alarms = found;
        this.#draw();
      },
    });
    const search = searchCard(name, this.#view.signal, {
      shown: () => this.#splitPoints(),
      isDated: () => this.#viewport.axis === "time",
      onFound: (found) => {
        this.#discords = found;
        this.#draw();
      },
      onPick: (anomaly) => this.#zoomTo(discordBand(anomaly, this.#points, this.#viewport.axis)),
    });
    const tools = h(
      "header.tools",
      this.#viewport.spans,
      moveButtons(this.#timeline),
      this.#viewport.axes,
    );
    const charts = h("section.card", tools, this.#missing, this.#timeline.element, this.#nothing);
    const manage = manageCard(name, {
      current: () => this.#series,
      shown: () => this.#splitPoints().points,
      onChange: () => this.#refresh(),
    });
    return [
      h(
        "div.overview",
        h("div.title", h("a.back", { href: "#/" }, "Fleet"), h("h1.name", name), this.#heading),
        this.#facts,
      ),
      h(
        "div.columns",
        charts,
        h(
          "div.stack",
          this.#sensitivity.element,
          search,
          card("Alarms", null, alarms.element),
          this.#sources.element,
          manage,
        ),
      ),
    ];
  }

  async #load() {
    const known = this.#history.newest;
    const series = await get(seriesPath(this.#view.subject), null, this.#view.signal);
    // Fewer points than were seen means that it was deleted and begun again.
    const isNew = series.points <= known;
    // A websocket can die without a word, as when a laptop sleeps.
    const isStalled = known === this.#knownBefore && this.#series?.points > known + 1;
    this.#knownBefore = known;
    // Late points do not come by the websocket.
    const lateAlarms = this.#alarms.flatMap((alarm) => (alarm.late ? [alarm.id] : [])).join();
    const hasMissed = isNew || isStalled || lateAlarms !== this.#lateAlarms;
    const isStale = hasMissed || series.config.history !== this.#series?.config.history;
    if (isStale) await this.#history.load(series.config.history);
    else await this.#history.refreshSummary();
    this.#lateAlarms = lateAlarms;
    if (!this.#series) fill(this.#view.root, this.#page);
    const needsRebuild = isStale || series.rate_per !== this.#series.rate_per;
    this.#describe(series, needsRebuild);
  }

  #describe(series, needsRebuild = false) {
    this.#series = series;
    this.#sensitivity.follow(series);
    this.#sources.show(series);
    const standing =
      series.status === "warming"
        ? { "Warm-up": warmUp(series) }
        : { Score: score(series.score) };
    const pairs = {
      Latest: number(series.value),
      ...standing,
      "Last point": series.timestamp && ago(seconds(series.timestamp)),
      Points: integer(series.points),
      Method: series.config.method,
      Pattern: series.window && count(series.window, "point"),
    };
    patch(this.#facts, facts(pairs));
    if (needsRebuild) this.#rebuild();
    else this.#draw();
  }

  #rebuild() {
    if (!this.#series) return;
    const { counter, rate_per: per } = this.#series;
    this.#points = counter ? asRates(this.#history.points, per) : this.#history.points;
    this.#viewport.settleAxis(this.#points);
    const hours = toHours(this.#history.buckets, counter);
    this.#frame = toFrame(this.#points, this.#viewport.axis, { counter, hours });
    this.#draw();
  }

  #draw() {
    if (this.#series) {
      const series = { ...this.#series, muted: mutedBy(this.#alarms) };
      patch(this.#heading, seriesBadges(series), labelChips(series.labels));
    }
    if (!this.#frame) return;
    const [frame, points] = [this.#frame, this.#points];
    const { threshold, previewed } = this.#sensitivity.preview(points);
    this.#nothing.hidden = points.length > 0;
    this.#timeline.element.hidden = !points.length;
    if (!points.length || !frame.x.length) return;
    const found = this.#discords && discordMarks(this.#discords, points, frame.axis);
    const bands = [...(found?.bands ?? []), ...this.#alarmBands(previewed)];
    const late = frame.axis === "time" && !frame.counter ? this.#history.late : [];
    const dots = late.map((point) => ({
      x: point.time,
      y: point.value,
      tone: "preview",
      hollow: true,
    }));
    this.#timeline.show({ frame, threshold, bands, discords: found?.dots, late: dots });
    this.#timeline.show({ range: this.#viewport.range(points, this.#timeline.extent) });
    patch(this.#missing, this.#viewport.missing(points, this.#timeline.extent));
  }

  /** A preview takes the place of the anomaly alarms that were really raised. */
  #alarmBands(previewed) {
    const { axis } = this.#frame;
    const place = (point) => (axis === "time" ? point.time : point.index);
    const real = this.#alarms.filter((alarm) => !previewed || alarm.kind !== "anomaly");
    return [
      ...real.map((alarm) => this.#bandOf(alarm)),
      ...(previewed ?? []).map(({ first, last }) => ({
        from: place(first),
        to: place(last),
        tone: "preview",
        title: "Would have been an alarm",
      })),
    ];
  }

  /** An open alarm reaches to the newest point, though no event has said so yet. */
  #bandOf(alarm) {
    const band = alarmBand(alarm, this.#frame.axis);
    const to = alarm.state === "firing" ? Math.max(band.to, this.#frame.x.at(-1)) : band.to;
    return { ...band, to, href: alarmLink(alarm.id) };
  }

  /** The points that are shown, and those before them. */
  #splitPoints() {
    if (!this.#points.length) return { points: [], earlier: [] };
    const [from, to] = this.#timeline.range;
    const key = this.#frame.axis === "time" ? "time" : "index";
    const points = this.#points.filter((point) => from <= point[key] && point[key] <= to);
    return { points, earlier: this.#points.filter((point) => point[key] < from) };
  }

  #zoomTo(band) {
    const { x, hours } = this.#frame;
    const [first, end] = [hours.length ? this.#points[0].time : x[0], this.#timeline.extent[1]];
    this.#timeline.zoom(around(band, (end - first) / this.#points.length));
    this.#timeline.element.scrollIntoView({ block: "nearest" });
  }
}
