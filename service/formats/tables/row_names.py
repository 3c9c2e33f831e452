"""Whether a column of labels says whose reading each row is, or only describes it.

Rooms share their times or take turns. A status lasts a while, on one sensor's steady clock.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from service.formats.dates import Integers
from service.formats.tables import headings

_DAYS = "monday tuesday wednesday thursday friday saturday sunday"
_DESCRIPTIVE = frozenset(
    {*_DAYS.split(), *(day[:3] for day in _DAYS.split()), "weekday", "weekend", "day", "night"}
    | {"am", "pm", "ok", "good", "bad", "warn", "warning", "error", "fault", "alarm", "alert"}
    | {"normal", "anomaly", "high", "low", "valid", "invalid", "pass", "fail", "failed"}
    | {"open", "closed", "running", "stopped", "idle", "online", "offline", "start", "stop"}
)
_FEWEST_TURNS = 3
_MOST_TAKING_TURNS = 1000


class Labels(NamedTuple):
    """A column's distinct texts, and each row's place among them.

    names_sources: its heading is one such as `room`, which settles the matter.
    """

    heading: str
    texts: Sequence[str]
    codes: Integers
    names_sources: bool = False


class Naming(NamedTuple):
    """`doubtful` is a column that parts some of the rows that share a time, and not enough."""

    chosen: list[int]
    doubtful: int | None = None


def choose_naming(
    candidates: Mapping[int, Labels],
    groups: Integers,
    times: Integers | None,
    values: NDArray[np.float64],
) -> Naming:
    """The candidates that name the rows, beyond the `groups` that they are known to fall in."""
    left = {place: each for place, each in candidates.items() if _splits(groups, each)}
    chosen: list[int] = []
    while left:
        place = next((place for place, each in left.items() if _names_sources(each)), None)
        if place is None and times is not None:
            place = _parting_shared_times(left, groups, times)
        if place is None:
            clock = np.arange(len(groups)) if times is None else times
            turning = (at for at, each in left.items() if _take_turns(each, groups, clock, values))
            place = next(turning, None)
        if place is None:
            break
        chosen.append(place)
        groups = combine(groups, left.pop(place).codes)
        left = {place: each for place, each in left.items() if _splits(groups, each)}
    unsure = [place for place in chosen if not _names_sources(candidates[place])]
    if unsure and times is not None and _repeats(groups, times) > 0.3 * len(times):
        return Naming([place for place in sorted(chosen) if place not in unsure], unsure[0])
    return Naming(sorted(chosen))


def combine(groups: Integers, codes: Integers) -> Integers:
    """A number from 0 for each distinct pair."""
    return np.unique(groups * (int(codes.max()) + 1) + codes, return_inverse=True)[1]


def _splits(groups: Integers, labels: Labels) -> bool:
    return bool(combine(groups, labels.codes).max() > groups.max())


def _names_sources(labels: Labels) -> bool:
    return labels.names_sources and _is_filled(labels)


def _is_filled(labels: Labels) -> bool:
    """Remarks and events leave most rows blank."""
    return "" not in labels.texts or bool(np.mean(labels.codes == labels.texts.index("")) <= 0.1)


def _repeats(groups: Integers, times: Integers) -> int:
    """How many rows have the time of an earlier one in their group."""
    order = np.lexsort((times, groups))
    return int(np.count_nonzero((np.diff(groups[order]) == 0) & (np.diff(times[order]) == 0)))


def _parting_shared_times(
    candidates: Mapping[int, Labels], groups: Integers, times: Integers
) -> int | None:
    if not (before := _repeats(groups, times)):
        return None
    parted = {}
    for place, labels in candidates.items():
        fewer = before - _repeats(combine(groups, labels.codes), times)
        in_minority = len(times) - np.bincount(labels.codes).max()
        recur = 2 * len(labels.texts) <= len(times) and _is_filled(labels)
        if recur and fewer > 1 and 2 * fewer >= min(in_minority, len(times) - before):
            parted[place] = fewer, headings.key(labels.heading) not in ("unit", "units")
    return max(parted, key=parted.__getitem__, default=None)


def _take_turns(
    labels: Labels, groups: Integers, times: Integers, values: NDArray[np.float64]
) -> bool:
    counts = np.bincount(labels.codes)
    # A name that is misspelt here and there must not merge the others.
    if counts[counts >= _FEWEST_TURNS].sum() < 0.8 * len(times) or len(counts) > _MOST_TAKING_TURNS:
        return False
    if not _is_filled(labels) or not _DESCRIPTIVE.isdisjoint(map(str.lower, labels.texts)):
        return False
    shares = counts / len(times)
    together = _neighbours(groups, times)
    changed = labels.codes[together[0]] != labels.codes[together[1]]
    # Sources that ignore one another change places at least as often as by chance.
    if changed.mean() < 0.8 * (1 - shares @ shares):
        return False
    apart = _neighbours(combine(groups, labels.codes), times)
    if not apart[0].size:
        return False
    steady = _steadiness(times, together, groups)
    if steady < 0.5 or _steadiness(times, apart, labels.codes) >= steady - 1 / len(times):
        return True
    # On one steady clock, only readings that leap with the label tell sources from a status.
    leaps = _typical_change(values, together[0][changed], together[1][changed])
    return bool(shares.min() > 0.25 / len(shares) and leaps > 5 * _typical_change(values, *apart))


def _neighbours(groups: Integers, times: Integers) -> tuple[Integers, Integers]:
    """Each row that has a next one in its group, and that next one."""
    order = np.lexsort((times, groups))
    same = np.diff(groups[order]) == 0
    return order[:-1][same], order[1:][same]


def _steadiness(times: Integers, pairs: tuple[Integers, Integers], codes: Integers) -> float:
    """The share of steps that are within a tenth of the median step of their kind."""
    steps, kinds = (times[pairs[1]] - times[pairs[0]]).astype(np.float64), codes[pairs[0]]
    counts = np.bincount(kinds)
    middles = np.minimum(np.cumsum(counts) - (counts + 1) // 2, len(steps) - 1)
    usual = steps[np.lexsort((steps, kinds))][middles][kinds]
    return float(np.mean(np.abs(steps - usual) <= usual / 10))


def _typical_change(values: NDArray[np.float64], earlier: Integers, later: Integers) -> float:
    known = np.isfinite(values[earlier]) & np.isfinite(values[later])
    changes = np.abs(values[later[known]] / 16 - values[earlier[known]] / 16)
    return float(np.median(changes)) if changes.size else 0.0
