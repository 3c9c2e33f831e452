"""The fleet over time: how many alarms were raised when, by a label's values or by prefix."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Literal, NamedTuple

from service.formats.dates import DAY, SECOND
from service.incidents.traits import Census, prefixes_of
from service.store.store import Store

PREFIX = "prefix"

_STEPS = [
    seconds * SECOND
    for seconds in (1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400)
]
_LABELS_OFFERED = 12
_READABLE_ROWS = 50


class Row(NamedTuple):
    """What its series have: a label's value, a prefix, one name, or none of these."""

    kind: Literal["label", "prefix", "name", "rest"]
    value: str


class Heatmap(NamedTuple):
    by: str
    choices: list[str]
    start: int
    step: int
    columns: int
    counts: dict[Row, list[int]]


async def heatmap(
    store: Store,
    census: Census,
    *,
    by: str | None,
    span: int,
    until: int | None,
    columns: int,
    now: int,
) -> Heatmap:
    """Rows come busiest first. With no `until` it ends now, or else at the newest alarm."""
    if until is None:
        newest = await store.alarms.last_raised()
        until = now if newest is None or now - span < newest <= now else newest
    step = next((each for each in _STEPS if each * columns >= span), None)
    step = step or -(-span // (columns * DAY)) * DAY
    columns = -(-span // step)
    start = (until // step + 1 - columns) * step
    raised = await store.alarms.raised_between(start, start + columns * step - 1)
    choices = _choices(census.sample)
    by = by or choices[0]
    if by == PREFIX:
        depth = _telling_depth(census.sample)
        row_of = {name: _prefix_row(name, depth) for name in (*census.sample, *raised)}
    else:
        unknown = [name for name in raised if name not in census.sample]
        labels = {**census.sample, **await store.series.labels(unknown)}
        key = by.removeprefix("label:")
        row_of = {
            name: Row("label", own[key]) if key in own else Row("rest", "")
            for name, own in labels.items()
        }
    counts = {row: [0] * columns for row in set(row_of.values())}
    for name, times in raised.items():
        for time in times:
            counts[row_of[name]][(time - start) // step] += 1
    ordered = sorted(counts.items(), key=lambda pair: (-sum(pair[1]), pair[0].value))
    return Heatmap(by, choices, start, step, columns, dict(ordered))


def _choices(sample: Mapping[str, Mapping[str, str]]) -> list[str]:
    """First the labels that most series have and that part them into few rows, then `prefix`."""
    values: dict[str, Counter[str]] = defaultdict(Counter)
    for labels in sample.values():
        for key, value in labels.items():
            values[key][value] += 1
    keys = sorted(values, key=lambda key: (-values[key].total(), len(values[key]), key))
    good = [
        key
        for key in keys
        if 1 < len(values[key]) <= _READABLE_ROWS and 2 * values[key].total() >= len(sample)
    ]
    rest = [key for key in keys if key not in good]
    choices = [f"label:{key}" for key in (*good, *rest)[:_LABELS_OFFERED]]
    choices.insert(len(good), PREFIX)
    return choices


def _telling_depth(sample: Mapping[str, object]) -> int:
    """How many prefixes every name has in common; rows go by the next."""
    first, last = (prefixes_of(pick(sample, default="")) for pick in (min, max))
    depth = sum(one == other for one, other in zip(first, last, strict=False))
    is_all_flat = all(len(prefixes_of(name)) <= depth for name in sample)
    return depth - 1 if depth and is_all_flat and len(sample) > _READABLE_ROWS else depth


def _prefix_row(name: str, depth: int) -> Row:
    prefixes = prefixes_of(name)
    return Row("prefix", prefixes[depth]) if depth < len(prefixes) else Row("name", name)
