"""Excuses a leap that comes on schedule, such as a nightly job, which no forecast learns."""

from detectors._base import Singles
from detectors._jit import kernel
from detectors.ensemble._history import value_at, value_back
from detectors.ensemble._state import Record

# A leap is an error of this many sigmas, after this many points without one.
_LEAP, _APART = 6.0, 48
# Evenly spaced leaps make a schedule after this many intervals: fewer in known-good data.
_INTERVALS, _TRAINING_INTERVALS = 5, 2
# Outside training, what returns more often than hourly is a fault that repeats, not a job.
_HOUR = 3600 * 10**9
_SHORTEST_SEASON = 64
_LAPS = 2


@kernel
def excuse(state: Record, history: Singles, residual: float) -> float:
    """The forecast's error, or the distance to the same time in earlier laps if far less."""
    model, past, schedule = state.model, state.model.past, state.model.schedule
    shortest = max(_HOUR // max(state.clock.typical, 1), _SHORTEST_SEASON)
    is_leap = residual**2 > _LEAP**2 * (model.forecast.error + model.texture.floor**2)
    if is_leap or past.count < schedule.excused_until:
        period = schedule.period or (model.season if model.season >= shortest else 0)
        if period and _LAPS * period < past.held:
            miss = _miss(past, history, period)
            if abs(miss) < abs(residual) / (3 if is_leap else 1):
                residual = miss
                if is_leap:
                    schedule.excused_until = past.count + _APART
    if is_leap:
        needed = _INTERVALS if state.ready else _TRAINING_INTERVALS
        _note_leap(schedule, past.count, needed, shortest if state.ready else 0)
    return residual


@kernel
def _leeway(period: int) -> int:
    return 2 + period // 100


@kernel
def _miss(past: Record, history: Singles, period: int) -> float:
    """How far the latest value is from those around the same time, in the lap where it is worst."""
    value, worst = value_back(past, 0), 0.0
    for lap in range(1, _LAPS + 1):
        then = past.count - 1 - lap * period
        closest = value - value_at(past, history, then)
        for position in range(then - _leeway(period), then + _leeway(period) + 1):
            gap = value - value_at(past, history, position)
            closest = gap if abs(gap) < abs(closest) else closest
        worst = closest if abs(closest) > abs(worst) else worst
    return worst


@kernel
def _note_leap(schedule: Record, position: int, needed: int, shortest: int) -> None:
    is_new = position - schedule.latest > _APART
    schedule.latest = position
    if not is_new:
        return
    # A long job leaps twice, so the interval is also tried to the leap before last.
    for back in range(2):
        interval = position - schedule.onsets[back]
        is_even = abs(interval - schedule.intervals[back]) <= _leeway(interval)
        schedule.streaks[back] = schedule.streaks[back] + 1 if is_even else 1
        schedule.intervals[back] = interval
    schedule.onsets[1], schedule.onsets[0] = schedule.onsets[0], position
    if schedule.streaks[0] >= needed and schedule.intervals[0] >= shortest:
        schedule.period = schedule.intervals[0]
    elif schedule.streaks[1] >= 2 * needed and schedule.intervals[1] >= shortest:
        schedule.period = schedule.intervals[1]
