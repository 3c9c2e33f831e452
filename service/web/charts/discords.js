// An all-lengths search's answer, for a timeline and as a list.

import { h } from "../core/dom.js";
import { count, integer, number, seconds, time } from "../core/format.js";
import { placeOf } from "./frame.js";

const LISTED = 10;

/** Each length's discord as a dot at its centre, and each anomaly as a band. */
export function discordMarks(found, points, axis) {
  const rows = found.lengths.filter((row) => row.index !== null);
  const best = Math.max(...rows.map((row) => row.score));
  const dots = rows.map((row) => ({
    x: placeOf(points, axis, row.index + (row.length >> 1)),
    y: row.length,
    tone: row.score > (found.threshold ?? 0) ? "discord" : "muted",
    strength: best > 0 ? row.score / best : 0,
    hollow: !row.exact,
  }));
  return { dots, bands: found.anomalies.map((anomaly) => discordBand(anomaly, points, axis)) };
}

export function discordBand({ index, length, score }, points, axis) {
  const [from, to] = [index, index + length - 1].map((each) => placeOf(points, axis, each));
  return { from, to, tone: "discord", title: `${count(length, "point")}, score ${number(score)}` };
}

/** A summary, and a button for each anomaly, which `onPick` is given. */
export function discordList(found, isDated, onPick) {
  const { lengths, anomalies } = found;
  const best = lengths.reduce((one, other) => (other.score > one.score ? other : one));
  const listed = anomalies.length || best.index === null ? anomalies.slice(0, LISTED) : [best];
  const exact = lengths.filter((row) => row.exact).length;
  const summary = [
    anomalies.length ? count(anomalies.length, "anomaly", "anomalies") : "No anomalies",
    `in ${count(found.points - found.train, "point")},`,
    `at lengths ${integer(lengths[0].length)} to ${integer(lengths.at(-1).length)},`,
    `against the ${count(found.train, "point")} before them.`,
    !found.exact &&
      `It stopped with ${integer(exact)} of ${count(lengths.length, "length")} exact.`,
    found.threshold === null &&
      "There was too little to learn a threshold from, so every discord is listed.",
    anomalies.length > LISTED && `These are the strongest ${LISTED}.`,
    !anomalies.length && best.index !== null && "This came closest:",
  ];
  const item = (anomaly) => {
    const where = isDated ? time(seconds(anomaly.timestamp)) : `Point ${integer(anomaly.index)}`;
    const detail = [
      `${count(anomaly.length, "point")} long, score ${anomaly.score.toPrecision(3)}`,
      anomaly.count && `, strangest at ${count(anomaly.count, "length")}`,
    ];
    return h(
      "li",
      h(
        "button.item",
        { onclick: () => onPick(anomaly) },
        h("strong", where),
        h("span.muted", detail),
      ),
    );
  };
  return [h("p", summary.filter(Boolean).join(" ")), h("ol.items", listed.map(item))];
}
