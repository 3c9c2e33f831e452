// Small pieces that the views and the report share.

import { h } from "../core/dom.js";
import {
  count,
  DETECTORS,
  duration,
  integer,
  KINDS,
  number,
  score,
  seconds,
} from "../core/format.js";

export function seriesBadges(series) {
  const firing = series.firing.map((kind) =>
    h(series.muted ? "span.badge" : "span.badge.bad", KINDS[kind]),
  );
  const calm =
    series.status === "warming" ? h("span.badge.warm", "Warming") : h("span.badge.good", "Normal");
  const muted =
    series.muted && h("span.badge.note", series.muted === "quiet" ? "Quiet" : "Silenced");
  return [firing.length ? firing : calm, muted];
}

export function warmUp({ points, points_needed: needed }) {
  const progress = h("progress", { value: points, max: points + needed, "aria-label": "Warm-up" });
  return h("span.warm-up", progress, h("small", `${count(needed, "point")} to go`));
}

/** Of an alarm, or of an incident, which has recovered only if all its alarms have. */
function stateBadge({ state, resolution, resolutions = { [resolution]: 1 } }) {
  if (state === "firing") return h("span.badge.bad", "Firing");
  if (resolutions.new_normal) {
    const title = "The level was accepted. The fault may still be there.";
    return h("span.badge.warm", { title }, "New normal");
  }
  if (resolution === "replaced") return h("span.badge.warm", "Replaced");
  return h("span.badge", resolutions.closed ? "Closed" : "Resolved");
}

export function alarmBadges(alarm) {
  return [
    stateBadge(alarm),
    alarm.severity === "critical"
      ? h("span.badge.bad", "Critical")
      : h("span.badge.warm", "Warning"),
    alarm.acknowledged && h("span.badge.note", "Acknowledged"),
    alarm.group && h("span.badge.note", "Group"),
    alarm.late && h("span.badge.note", "Late"),
    alarm.feedback &&
      h("span.badge.note", alarm.feedback === "real" ? "Marked real" : "Marked expected"),
    alarm.quiet?.cause === "routine" &&
      h("span.badge.note", { title: alarm.quiet.reason }, "Routine"),
    alarm.quiet?.cause === "silence" && h("span.badge.note", "Silenced"),
    alarm.quiet &&
      !["silence", "expected"].includes(alarm.quiet.cause) &&
      h("span.badge.note", { title: alarm.quiet.reason }, "Not notified"),
    alarm.quiet?.cause === "expected" &&
      alarm.feedback !== "expected" &&
      h("span.badge.note", "Look-alike"),
  ];
}

/** For `facts`. */
export function alarmFacts(alarm) {
  const known = (value, write) => (value == null ? null : write(value));
  const measure = (value) => number(value, Math.abs(alarm.value - alarm.expected));
  const isScored = alarm.kind === "anomaly";
  const lasted = seconds(alarm.end) - seconds(alarm.start);
  const [first, last] = [alarm.start_index, alarm.end_index].map(integer);
  return {
    Value: known(alarm.value, measure),
    Expected: isScored ? known(alarm.expected, measure) : null,
    "Peak score": isScored ? known(alarm.score, score) : null,
    Lasted: lasted >= 1 && alarm.state === "resolved" ? duration(lasted) : null,
    [first === last ? "Point" : "Points"]: first === last ? first : `${first} to ${last}`,
    "Found by": alarm.detectors.map((name) => DETECTORS[name] ?? name).join(", ") || null,
  };
}
