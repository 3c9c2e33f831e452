// The alarms that stored scores would have raised under other settings. This follows the
// method's rule for alarms, as far as scores and expected values tell it.

const CALM_POINTS = 48;

/** How many points under the threshold end an alarm. */
export function calmPoints({ config, window: length }) {
  return Math.max(CALM_POINTS, config.method === "classic" ? Math.floor(length / 2) : 0);
}

/** Each is `{ first, last }`, its first and last point above the threshold. */
export function wouldRaise(points, settings, calm = CALM_POINTS) {
  const alarms = [];
  let open = null;
  for (const point of points) {
    if (point.score === null || point.score <= settings.sigmas) continue;
    if (!open || point.index - open.last.index > calm + 1)
      open = { first: point, up: 0, down: 0 };
    const deviation = point.expected === null ? 0 : point.value - point.expected;
    open.last = point;
    open.up = Math.max(open.up, deviation);
    open.down = Math.max(open.down, -deviation);
    if (alarms.at(-1) !== open && matters(open, settings)) alarms.push(open);
  }
  return alarms;
}

function matters({ up, down }, { direction, min_deviation: least }) {
  if (direction === "both") return Math.max(up, down) >= least;
  const [towards, against] = direction === "up" ? [up, down] : [down, up];
  return towards > against && towards >= least;
}
