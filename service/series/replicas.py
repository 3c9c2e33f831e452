"""Two Prometheus servers that scrape the same targets. Each series follows one at a time.

The choice is made series by series, so servers that only look like a pair lose nothing by it.
"""

from collections import defaultdict

import numpy as np

from service.formats.renaming import skipping_points
from service.formats.scrapes import ScrapeBatch
from service.store.scrapes import Offer, ScrapeStore

_MILLISECOND = 10**6


async def from_one_replica(store: ScrapeStore, batch: ScrapeBatch) -> ScrapeBatch:
    """Without the samples of replicas that stand by."""
    rows: dict[tuple[str, str], list[int]] = defaultdict(list)
    for row, (place, origin) in enumerate(
        zip(batch.series.tolist(), batch.origins.tolist(), strict=True)
    ):
        if replica := batch.replicas.get(origin):
            # The servers scrape at different times, so a histogram's parts must follow the same.
            name = batch.names[place]
            rows[batch.parts[name].histogram if name in batch.parts else name, replica].append(row)
    times = (batch.times // _MILLISECOND).tolist()
    offers = [_offer(replica, {times[row] for row in own}) for (_, replica), own in rows.items()]
    starts = await store.follow([name for name, _ in rows], offers)
    is_spare = np.zeros(len(times), np.bool_)
    for own, start in zip(rows.values(), starts, strict=True):
        for row in own if start is not None else ():
            is_spare[row] = times[row] <= start
    return skipping_points(batch, is_spare)


def _offer(replica: str, times: set[int]) -> Offer:
    newest = max(times)
    return Offer(replica, newest, (newest - min(times)) // max(len(times) - 1, 1))
