// The entry of the page that `--plot` writes, which holds its series as JSON.

import { alarmBand, around, drawComparison } from "./charts/alarms.js";
import { discordBand, discordList, discordMarks } from "./charts/discords.js";
import { naturalAxis, toFrame } from "./charts/frame.js";
import { moveButtons } from "./charts/gestures.js";
import { groupChart } from "./charts/members.js";
import { Timeline } from "./charts/timeline.js";
import { facts, h } from "./core/dom.js";
import { count, integer, KINDS, seconds, time } from "./core/format.js";
import { alarmFacts } from "./views/badges.js";

function showSeries(parent, series) {
  const { columns, alarms, discords, threshold } = series;
  const points = columns.index.map((_, at) =>
    Object.fromEntries(Object.entries(columns).map(([name, column]) => [name, column[at]])),
  );
  const axis = series.isDated ? naturalAxis(points) : "points";
  const timeline = new Timeline();
  const zoomTo = (band) =>
    timeline.zoom(around(band, (timeline.extent[1] - timeline.extent[0]) / series.points));
  const whole = h("div.segments", h("button", { onclick: () => timeline.zoom(null) }, "Show all"));
  const findings = discords
    ? h(
        "div.body.stack",
        discordList(discords, axis === "time", (anomaly) =>
          zoomTo(discordBand(anomaly, points, axis)),
        ),
      )
    : h(
        "div.items",
        alarms.map((alarm) => alarmDetails(alarm, axis, zoomTo)),
      );
  parent.append(
    h("div.title", h("h1.name", series.name), h("p.muted", summary(series))),
    h(
      "div.columns",
      h(
        "section.card",
        h(
          "header",
          h("span.muted", "Drag across a chart to zoom"),
          h("div.row", moveButtons(timeline), whole),
        ),
        timeline.element,
      ),
      h(
        "section.card",
        h("header", h("h2", discords ? "Anomalies" : "Alarms")),
        findings,
        !discords && !alarms.length && h("p.muted.blank", "None."),
      ),
    ),
  );
  const marks = discords && discordMarks(discords, points, axis);
  const bands = marks?.bands ?? alarms.map((alarm) => alarmBand(alarm, axis));
  const chart = series.members.length
    ? chartOfGroup(series, points, axis)
    : { frame: toFrame(points, axis, series), threshold };
  timeline.show({ ...chart, bands, discords: marks?.dots });
}

/** The rows of an alarm have that alarm's shares. */
function chartOfGroup({ members, alarms }, points, axis) {
  const rows = points.map((point) => {
    const covers = (alarm) => alarm.start_index <= point.index && point.index <= alarm.end_index;
    return { ...point, members: alarms.find(covers)?.members ?? [] };
  });
  const drawn = members.map(([name, values]) => ({
    name,
    points: values.map((value, at) => ({ time: points[at].time, value })),
  }));
  return groupChart(rows, drawn, axis);
}

function summary({ points, columns, isDated, alarms, discords, members }) {
  const found = columns.score
    ? count(alarms.length, "alarm")
    : "none scored, since training took them all";
  return [
    members.length ? `${count(points, "row")} of the series together` : count(points, "point"),
    isDated && ` from ${time(columns.time[0])} to ${time(columns.time.at(-1))}`,
    discords ? "." : `; ${found}.`,
    columns.index.length < points &&
      " Away from what was found, only the extremes of each run of points are drawn.",
  ];
}

function alarmDetails(alarm, axis, zoomTo) {
  const where =
    axis === "time" ? time(seconds(alarm.start)) : `Point ${integer(alarm.start_index)}`;
  const box = h("div.timeline");
  let chart = null;
  const ontoggle = ({ target }) => {
    if (!target.open) return;
    zoomTo(alarmBand(alarm, axis));
    chart ??= alarm.waveform && drawComparison(box, alarm, { height: 170 });
  };
  const { Lasted, ...others } = alarmFacts(alarm);
  return h(
    "details",
    { ontoggle },
    h(
      "summary.item",
      h("strong", `${KINDS[alarm.kind]} · ${where}`),
      h("span.muted", alarm.reason),
    ),
    h("dl.facts", facts(axis === "time" ? { ...others, Lasted } : others)),
    box,
  );
}

for (const series of JSON.parse(document.querySelector("#series").textContent)) {
  showSeries(document.querySelector("main").appendChild(h("article")), series);
}
