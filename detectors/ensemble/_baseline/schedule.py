"""Excuses a jump that comes on schedule, such as a nightly job, which no forecast learns."""

from detectors._base import Integers, Singles
from detectors._jit import kernel
from detectors._records import Record, array
from detectors.ensemble._readings.history import History, value_at, value_back

# A jump is an error of this many sigmas, after this many points without one.
_JUMP, _APART = 6.0, 48
# Evenly spaced jumps make a schedule after this many intervals: fewer in known-good data.
_INTERVALS, _TRAINING_INTERVALS = 5, 2
# Outside training, what returns more often than hourly is a fault that repeats, not a job.
_HOUR = 3600 * 10**9
_SHORTEST_SEASON = 64
_CYCLES = 2


class Schedule(Record):
    period: int
    excused_until: int
    latest: int
    onsets: Integers = array(2)
    intervals: Integers = array(2)
    streaks: Integers = array(2)


@kernel
def excuse(
    schedule: Schedule,
    history: History,
    stored: Singles,
    residual: float,
    variance: float,
    season: int,
    step: int,
    is_ready: bool,
) -> float:
    """The forecast's error, or the distance to the same time in earlier cycles if far less."""
    shortest = max(_HOUR // max(step, 1), _SHORTEST_SEASON)
    is_jump = residual**2 > _JUMP**2 * variance
    if is_jump or history.count < schedule.excused_until:
        period = schedule.period or (season if season >= shortest else 0)
        if period and _CYCLES * period < history.held:
            miss = _miss(history, stored, period)
            if abs(miss) < abs(residual) / (3 if is_jump else 1):
                residual = miss
                if is_jump:
                    schedule.excused_until = history.count + _APART
    if is_jump:
        needed = _INTERVALS if is_ready else _TRAINING_INTERVALS
        _note_jump(schedule, history.count, needed, shortest if is_ready else 0)
    return residual


@kernel
def _leeway(period: int) -> int:
    return 2 + period // 100


@kernel
def _miss(history: History, stored: Singles, period: int) -> float:
    """How far the latest value is from those around the same time, in the worst cycle."""
    value, worst = value_back(history, 0), 0.0
    for cycle in range(1, _CYCLES + 1):
        then = history.count - 1 - cycle * period
        closest = value - value_at(history, stored, then)
        for position in range(then - _leeway(period), then + _leeway(period) + 1):
            gap = value - value_at(history, stored, position)
            closest = gap if abs(gap) < abs(closest) else closest
        worst = closest if abs(closest) > abs(worst) else worst
    return worst


@kernel
def _note_jump(schedule: Schedule, position: int, needed: int, shortest: int) -> None:
    is_new = position - schedule.latest > _APART
    schedule.latest = position
    if not is_new:
        return
    # A long job jumps twice, so the interval is also tried to the jump before last.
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
