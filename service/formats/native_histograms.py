"""Prometheus' native histograms, from the message in a remote write."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from service.errors import InvalidError
from service.formats.histograms import SUM, TOTAL, Whole, explicit_buckets, exponential_buckets

_GAUGE_HINT = 3
_CUSTOM_BOUNDS_SCHEMA = -53


def bucket_count(message: Any) -> int:
    sides = message.negative_deltas, message.negative_counts, message.custom_values
    return sum(map(len, (*sides, message.positive_deltas, message.positive_counts)))


def read_native(message: Any) -> Whole:
    """Raises InvalidError."""
    positive = _side(message.positive_spans, message.positive_deltas, message.positive_counts)
    if message.schema == _CUSTOM_BOUNDS_SCHEMA:
        bounds = message.custom_values[:]
        buckets = explicit_buckets(bounds, [positive.get(at, 0) for at in range(len(bounds) + 1)])
    else:
        negative = _side(message.negative_spans, message.negative_deltas, message.negative_counts)
        zero = message.zero_threshold, message.zero_count_int or message.zero_count_float
        buckets = exponential_buckets(message.schema, negative.items(), zero, positive.items())
    buckets |= {SUM: message.sum, TOTAL: message.count_int or message.count_float}
    return Whole(buckets, message.reset_hint != _GAUGE_HINT)


def _side(spans: Sequence[Any], deltas: Sequence[int], floats: Sequence[float]) -> dict[int, float]:
    """Counts by index. A whole number is sent as its difference from the one before."""
    counts = [*accumulate(deltas)] or floats[:]
    if sum(span.length for span in spans) != len(counts) or any(s.offset < 0 for s in spans[1:]):
        raise InvalidError("a histogram's spans do not fit its buckets")
    if not all(0 <= count < TOTAL for count in counts):
        raise InvalidError("a histogram's bucket has a negative or endless count")
    indexes: list[int] = []
    end = 0
    for span in spans:
        end += span.offset + span.length
        indexes += range(end - span.length, end)
    return dict(zip(indexes, counts, strict=True))
