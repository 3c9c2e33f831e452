"""Settles MADRID's lengths and training part from what the caller gave."""

from typing import NamedTuple

from detectors._base import Floats
from detectors._values import require_at_least
from detectors.profile._windows import SHORTEST_WINDOW
from detectors.window import find_period

_PERIOD_WITHOUT_REPEAT = 64
# Under this length almost any noise has a window that is far from all others.
_SHORTEST_DEFAULT = 8


class Plan(NamedTuple):
    """The lengths to search, and the points before the first window that may be a discord."""

    lengths: range
    train: int


def make_plan(
    values: Floats, min_length: int | None, max_length: int | None, step: int, train: int | None
) -> Plan:
    """By default the lengths run from a third of the period to three times it, as far as fits."""
    count = len(values)
    require_at_least("step", step, 1)
    for name, length in (("min_length", min_length), ("max_length", max_length)):
        if length is not None:
            require_at_least(name, length, SHORTEST_WINDOW)
    if train is not None and require_at_least("train", train, 0) > count - SHORTEST_WINDOW:
        raise ValueError(f"train is {train}, which leaves too few of the {count} points to search")
    if min_length is None or max_length is None:
        shortest, longest = _default_lengths(values, train)
        max_length = max_length or max(longest, min_length or SHORTEST_WINDOW)
        min_length = min_length or max(SHORTEST_WINDOW, min(shortest, max_length // 3))
    if min_length > max_length:
        raise ValueError(f"min_length, {min_length}, must not be above max_length, {max_length}")
    lengths = range(min_length, max_length + 1, step)
    if train is None:
        train = min(max(4 * lengths[-1], count // 10), count // 2)
    if count < (needed := max(train, lengths[-1]) + lengths[-1]):
        raise ValueError(
            f"a length of {lengths[-1]} after {train} training points needs {needed} points, not "
            f"{count}; give more points, or lower max_length or train"
        )
    return Plan(lengths, int(train))


def _default_lengths(values: Floats, train: int | None) -> tuple[int, int]:
    found = (find_period(values[:train]) if train else None) or find_period(values)
    period = found.length if found else _PERIOD_WITHOUT_REPEAT
    fits = (
        min(max(train, len(values) // 4) // 2, len(values) - train) if train else len(values) // 4
    )
    return max(_SHORTEST_DEFAULT, round(period / 3)), min(3 * max(period, _SHORTEST_DEFAULT), fits)
