"""Prometheus' targets. One that is down has a no-data alarm on its `up` series."""

import numpy as np

from detectors._base import Floats
from detectors.ensemble import Moment
from service.alarms.explain import explain_down
from service.formats.batch import Batch
from service.formats.renaming import keeping
from service.formats.scrapes import ScrapeBatch
from service.series.live import Live
from service.store.commit import Change
from service.store.keys import Address
from service.store.series import SeriesStore

# A pod that is starting or stopping fails a few scrapes.
_FAILURES_TO_ALARM, _FAILURES_TO_BE_CRITICAL = 4, 10


async def without_unasked(series: SeriesStore, batch: ScrapeBatch) -> Batch:
    """Leave out the `up` series that nobody asked for, unless its target has ever failed."""
    failing = {batch.names[at] for at in np.unique(batch.series[batch.values == 0]).tolist()}
    names = list(batch.unasked - failing)
    heads = await series.heads([Address(name) for name in names])
    unwanted = {name for name, head in zip(names, heads, strict=True) if not head}
    kept = keeping(batch, [name not in unwanted for name in batch.names])
    kept.skipped += batch.values.size - kept.values.size
    return kept


def is_up_series(batch: Batch, name: str) -> bool:
    return isinstance(batch, ScrapeBatch) and name in batch.up_series


def scraper_of(batch: Batch) -> int:
    return batch.scraper if isinstance(batch, ScrapeBatch) else 0


def note_failed_scrapes(live: Live, values: Floats, before: int, change: Change) -> None:
    """`values` have been accepted and end in 0. `before` scrapes in a row had failed until them."""
    head, answered = live.head, np.flatnonzero(values)
    failed = values.size - 1 - int(answered[-1]) if answered.size else before + values.size
    head.note(head.notes._replace(failed_checks=min(failed, _FAILURES_TO_BE_CRITICAL)))
    if failed >= _FAILURES_TO_ALARM and live.config.no_data_after != 0:
        name, labels = live.address.name, live.config.labels
        last, reason = Moment(head.count - 1, head.newest), explain_down(failed)
        at = Moment(last.index, head.written)
        live.apply(live.alarm_state.raise_no_data(name, labels, last, at, reason), change)
        if failed >= _FAILURES_TO_BE_CRITICAL:
            live.apply(live.alarm_state.update_no_data(reason, at, is_critical=True), change)
