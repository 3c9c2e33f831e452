"""The one expected value: the forecast, drawn back to a baseline once it strays from that.

The forecast knows the last few points and so follows a fault. The baseline is the level, the season
or the calendar, whichever has been nearest, and moves only over days or hundreds of points.
"""

import math

from detectors._base import Floats, Singles
from detectors._jit import kernel
from detectors._records import Record, Records, array
from detectors.ensemble._readings.history import RECENT, History, value_at
from detectors.ensemble._readings.reading import DAY, Reading

SOURCES = ("level", "season", "calendar")
LEVEL, SEASON, CALENDAR = range(len(SOURCES))
_SOURCES = len(SOURCES)
# In mean errors: how far normal values lie from what was expected, and how much one may teach.
BAND = 4.0
_HORIZON, _SHORTEST_HORIZON, _DATED_HORIZON = 512, 24, 2 * DAY
_CLEARLY_BETTER, _LARGEST_MISS = 0.88, 25
# The calendar has many days to go on and the season three, so it wins where they are about level.
_COSTS = (1.0, 1.0, 0.8)
# The seasons that are compared lie at least this far apart, or a short fault would fill them all.
_SEASONS_APART = 160
# A series that has just passed its lowest or highest value may go on.
_STILL_PASSING = 8


class Source(Record):
    count: int
    usual: float  # NaN while it has no answer
    offset: float  # how far values have lately been from that
    error: float
    miss: float  # as `error`, but a job or the like counts in full


class Expectation(Record):
    sources: Records[Source] = array(SOURCES)
    chosen: int
    baseline: float
    baseline_step: float
    sharpness: float  # under 1 while a nearer source has no answer, and residuals count for less
    forecast: float
    value: float
    count: int
    noise: float  # the mean distance of a normal value from `value`
    extremes: Floats = array(2)  # the lowest value so far, negated, and the highest
    passed: Floats = array(2)  # the positions at which those were last passed
    recent: Floats = array(RECENT)  # `value`, by position


@kernel
def start_expecting(expectation: Expectation, history: History, count: int) -> None:
    """Take the level from the `count` opening values."""
    level = expectation.sources[LEVEL]
    level.count, level.usual, level.error = count, history.centre, history.unit / 4
    level.miss = level.error
    expectation.baseline, expectation.noise = history.centre, history.unit / 4
    expectation.extremes[:] = -math.inf
    for position in range(count):
        expectation.recent[position] = history.centre
        _widen(expectation, history.values[position], position)


@kernel
def find_baseline(
    expectation: Expectation, history: History, stored: Singles, season: int, usual: float
) -> None:
    """For the next value. `usual` is the calendar's answer."""
    sources = expectation.sources
    sources[SEASON].usual, sources[CALENDAR].usual = _seasonal(history, stored, season), usual
    best = LEVEL if math.isnan(sources[expectation.chosen].usual) else expectation.chosen
    for each in range(_SOURCES):
        is_better = (
            _COSTS[each] * sources[each].miss < _CLEARLY_BETTER * _COSTS[best] * sources[best].miss
        )
        if is_better and sources[each].count and not math.isnan(sources[each].usual):
            best = each
    expectation.sharpness = 1.0
    for source in sources:
        if source.count and math.isnan(source.usual) and source.error < sources[best].error:
            expectation.sharpness = source.error / sources[best].error
    baseline = sources[best].usual + sources[best].offset
    expectation.baseline_step = baseline - expectation.baseline if best == expectation.chosen else 0
    expectation.chosen, expectation.baseline = best, baseline


@kernel
def expect(
    expectation: Expectation, forecast: float, below: float, above: float, position: int
) -> None:
    """Like days were up to `below` and `above` from what is usual, so the forecast may be too."""
    pull = forecast - expectation.baseline
    reach = BAND * expectation.sources[expectation.chosen].error
    leeway = above if pull > 0 else below
    if expectation.chosen == CALENDAR and leeway > 0:
        reach = math.hypot(reach, 1.2 * leeway)
    if abs(pull) > reach:
        pull *= (reach / abs(pull)) ** 3
    value = expectation.baseline + pull
    for side in range(2):
        sign, extreme = 2 * side - 1, expectation.extremes[side]
        if position - expectation.passed[side] <= _STILL_PASSING:
            extreme = 0.0 if extreme <= 0 else math.inf
        value = sign * min(sign * value, extreme)
    expectation.forecast, expectation.value = forecast, value + 0.0
    expectation.recent[position % RECENT] = value


@kernel
def learn_value(expectation: Expectation, reading: Reading, floor: float) -> None:
    value, share, level = reading.value, 1 / _HORIZON, expectation.sources[LEVEL]
    if not math.isnan(expectation.sources[CALENDAR].usual):
        share = min(reading.step / _DATED_HORIZON, 1 / _SHORTEST_HORIZON)
    for source in expectation.sources:
        if not math.isnan(source.usual):
            if not source.count:
                source.error, source.miss = level.error, level.miss
            source.count += 1
            own_share, limit = max(share, 2 / (source.count + 16)), BAND * source.error + floor
            gap = value - source.usual - source.offset
            miss = min(abs(gap), _LARGEST_MISS * (BAND * level.error + floor))
            source.miss += max(share / 3, 2 / (source.count + 16)) * (miss - source.miss)
            gap = min(max(gap, -limit), limit)
            source.offset += own_share * gap
            source.error += own_share * (abs(gap) - source.error)
    expectation.count += 1
    # The forecast's error, since a fault would otherwise pass for noise while it lasts.
    miss = min(abs(value - expectation.forecast), BAND * expectation.noise + floor)
    expectation.noise += max(1 / _HORIZON, 2 / (expectation.count + 8)) * (miss - expectation.noise)
    _widen(expectation, value, reading.position)


@kernel
def _widen(expectation: Expectation, value: float, position: int) -> None:
    for side in range(2):
        if (2 * side - 1) * value > expectation.extremes[side]:
            expectation.extremes[side], expectation.passed[side] = (2 * side - 1) * value, position


@kernel
def _seasonal(history: History, stored: Singles, season: int) -> float:
    """The median of the next position in three earlier seasons, or in the last while young."""
    lag = season * -(-_SEASONS_APART // season) if season else 0
    # Across a long gap the season is out of step.
    held = min(history.held, history.count - history.last_gap)
    if not 0 < lag <= held:
        return math.nan
    first = value_at(history, stored, history.count - lag)
    if 3 * lag > held:
        return first
    second = value_at(history, stored, history.count - 2 * lag)
    third = value_at(history, stored, history.count - 3 * lag)
    return max(min(first, second), min(max(first, second), third))
