"""When an alarm is news again, when it is critical and how it ended, whichever method raised it.

`deviation` is how far the alarm's farthest reading lay from its expected value, and `noise` how
far a normal one does.
"""

from collections.abc import Callable
from typing import TypeVar, cast

from numba.extending import register_jitable

_Rule = TypeVar("_Rule", bound=Callable[..., bool])

# Critical is sure, at this many times the threshold, and large or lasting.
_SURE = 2.0
_LASTING, _LASTING_POINTS = 3 * 3600 * 10**9, 6
# Of the values' own size: a large deviation, and the least that matters however long it lasts.
_LARGE, _LEAST = 0.5, 0.001


def _rule(function: _Rule) -> _Rule:
    """Kernels compile it, and Python calls it as it is."""
    return cast(_Rule, register_jitable(fastmath=False)(function))


@_rule
def is_news(
    now: tuple[float, float, float], told: tuple[float, float, float], noise: float
) -> bool:
    """From its score, deviation and number of points, now and when it was last reported."""
    (score, deviation, points), (told_score, told_deviation, told_points) = now, told
    return (
        score > 2 * told_score + 1
        or deviation > 1.25 * told_deviation + noise
        or points >= max(2 * told_points, 16)
    )


@_rule
def is_critical(
    sureness: float, deviation: float, width: float, size: float, duration: int, points: int
) -> bool:
    """`sureness` is the score over its threshold; `width` and `size` are those of usual values."""
    is_large = deviation > max(width, _LARGE * size) * 0.9 and sureness > _SURE
    is_lasting = duration >= _LASTING and points >= _LASTING_POINTS and sureness > 1
    return is_large or (is_lasting and deviation > _LEAST * size)


@_rule
def is_still_off(gap: float, deviation: float, noise: float) -> bool:
    """`gap` is how far the latest values lie from what was expected before the fault."""
    return gap > max(deviation / 6, 2 * noise)
