// The alarms that stored scores would have raised under other settings.

// An incident ends after this many calm points, as in the ensemble.
const CALM_POINTS = 30;

/** Each is `{ first, last }`, the points that open and close it. */
export function wouldRaise(points, { sigmas, direction, min_deviation: least }) {
  const incidents = [];
  for (const point of points) {
    const deviation = point.value - point.expected;
    const reach = { both: Math.abs(deviation), up: deviation, down: -deviation }[direction];
    if (point.score === null || !(point.score > sigmas && reach >= least)) continue;
    const open = incidents.at(-1);
    if (open && point.index - open.last.index <= CALM_POINTS + 1) open.last = point;
    else incidents.push({ first: point, last: point });
  }
  return incidents;
}
