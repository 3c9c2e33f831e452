"""A histogram is judged by its count's rate, and by the mean and quantiles of each interval."""

import math
import sys
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeAlias

from service.errors import InvalidError
from service.formats.names import fitted

# By upper bound, how many observations are no larger; and under SUM, what they add up to.
Buckets: TypeAlias = dict[float, float]

SUM, TOTAL = -math.inf, math.inf
# The label that says which statistic a series is.
STATISTIC_LABEL = "histogram"
_PERCENTILES = (50, 90, 99)
STATISTICS = ("mean", *(f"p{each}" for each in _PERCENTILES))
# Some clients read their buckets one by one while observations go on.
_RACE_SHARE = 0.01


class Part(NamedTuple):
    """What a series is to a histogram: a bucket, SUM, or with no bound the count of a whole one."""

    histogram: str
    bound: float | None = None


class Whole(NamedTuple):
    """A histogram that came in one piece. If it is cumulative, it has counted since `start`."""

    buckets: Buckets
    is_cumulative: bool
    start: int = 0


def statistic_name(histogram: str, statistic: str) -> str:
    metric, brace, labels = histogram.partition("{")
    return fitted(f"{metric}:{statistic}{brace}{labels}")


def explicit_buckets(bounds: Sequence[float], counts: Sequence[float]) -> Buckets:
    """The last count is of what lies above the last bound."""
    if len(counts) != len(bounds) + 1 and (bounds or counts):
        raise InvalidError("a histogram needs one more bucket count than it has bounds")
    if not all(low < high for low, high in pairwise(bounds)):
        raise InvalidError("a histogram's bounds must rise")
    return {
        bound: count
        for bound, count in zip(bounds, accumulate(map(float, counts)), strict=False)
        if math.isfinite(bound)
    }


def exponential_buckets(
    scale: int,
    negative: Iterable[tuple[int, float]],
    zero: tuple[float, float],
    positive: Iterable[tuple[int, float]],
) -> Buckets:
    """Each side has rising indexes and their counts. `zero` is that bucket's reach and count.

    Bucket `i` ends at 2 ** (i / 2 ** scale), so a coarser scale has exactly some of these bounds.
    """
    if not (-10 <= scale <= 20 and 0 <= zero[0] < math.inf):
        raise InvalidError("a histogram's scale or zero threshold is out of range")
    reach = max(zero[0], sys.float_info.min)

    def edge(index: int) -> float:
        power = index / 2.0**scale
        return max(2.0**power, reach) if power < sys.float_info.max_exp else sys.float_info.max

    below = [(-edge(index), -edge(index - 1), count) for index, count in negative if count]
    above = [(edge(index - 1), edge(index), count) for index, count in positive if count]
    buckets: Buckets = {}
    total = 0.0
    for low, high, count in [*reversed(below), (-reach, reach, zero[1]), *above]:
        buckets.setdefault(low, total)
        buckets[high] = total = total + count
    return buckets


def increase(now: Buckets, before: Buckets) -> Buckets:
    """What was observed in between, or nothing if the count began again."""
    if now.keys() == before.keys():
        more = {bound: count - before[bound] for bound, count in now.items()}
    else:
        bounds = sorted(before.keys() - {SUM})
        counts = [0.0, *map(before.__getitem__, bounds)]
        more = {bound: count - counts[bisect_right(bounds, bound)] for bound, count in now.items()}
        more[SUM] = now.get(SUM, math.nan) - before.get(SUM, math.nan)
    highest, slack = 0.0, _RACE_SHARE * more[TOTAL]
    for bound in sorted(more.keys() - {SUM}):
        if more[bound] < 0 or more[bound] < highest - slack:
            return {}
        more[bound] = highest = max(highest, more[bound])
    return more


def statistics(buckets: Buckets) -> list[float]:
    """As in STATISTICS, with NaN for what cannot be told."""
    total = buckets.get(TOTAL, 0.0)
    if not 0 < total < math.inf:
        return [math.nan] * len(STATISTICS)
    bounds = sorted(buckets.keys() - {SUM, TOTAL})
    counts = [buckets[bound] for bound in bounds]
    found = [buckets.get(SUM, math.nan) / total]
    for percent in _PERCENTILES:
        # With nothing above it, a quantile is the one slowest request, and no reason to wake up.
        is_known = bounds and total * (100 - percent) >= 100
        found.append(_quantile(bounds, counts, total * percent / 100) if is_known else math.nan)
    return [value if math.isfinite(value) else math.nan for value in found]


def _quantile(bounds: list[float], counts: list[float], rank: float) -> float:
    """Observations are taken to lie evenly in their bucket, and the first to begin at 0."""
    at = bisect_left(counts, rank)
    if at == len(bounds):
        return bounds[-1]
    low, before = (bounds[at - 1], counts[at - 1]) if at else (min(bounds[0], 0.0), 0.0)
    return low + (bounds[at] - low) * ((rank - before) / (counts[at] - before))
