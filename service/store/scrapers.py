"""When each Prometheus was last heard to scrape, so that a series can end with no stale marker.

Several may share an address, and so a number. Their external labels tell those apart, and are
among the labels that all the series of a request have in common.
"""

import time
from collections.abc import Sequence
from itertools import islice

import msgspec

from service.formats.scrapes import ScrapeBatch
from service.store.database import Database, Script
from service.store.keys import shared

_SERIES_SAMPLED = 16
_TARGET_LABELS = ("job", "instance")
_decode = msgspec.json.Decoder(dict[str, str]).decode

# ARGV: a millisecond, and the common labels.
_NOTE = Script("""#!lua flags=allow-oom
redis.call('ZADD', KEYS[1], ARGV[1], ARGV[2])
redis.call('ZREMRANGEBYRANK', KEYS[1], 0, -257)
redis.call('EXPIRE', KEYS[1], 86400)
""")


class Scrapers:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def note(self, batch: ScrapeBatch) -> None:
        """Only `up` shows a scraper. Any other sender's silent series may be dead sensors."""
        if not (batch.scraper and batch.up_series):
            return
        names = [*islice(batch.up_series, _SERIES_SAMPLED)]
        names += batch.names[:: len(batch.names) // _SERIES_SAMPLED + 1]
        common = set.intersection(*(set(batch.labels.get(name, {}).items()) for name in names))
        labels = {key: value for key, value in sorted(common) if key not in _TARGET_LABELS}
        entry = time.time_ns() // 10**6, msgspec.json.encode(labels)
        await self._database.call("timers", *_NOTE.command([_key(batch.scraper)], entry))

    async def heard(self, asked: Sequence[tuple[int, dict[str, str], int]]) -> list[bool]:
        """For each scraper, one of its series' labels and a time, whether it has scraped since."""
        commands = [
            ("ZRANGE", _key(scraper), since // 10**6, "+inf", "BYSCORE")
            for scraper, _, since in asked
        ]
        replies = await self._database.call_many("timers", commands)
        return [
            any(_decode(common).items() <= labels.items() for common in reply)
            for (_, labels, _), reply in zip(asked, replies, strict=True)
        ]


def _key(scraper: int) -> bytes:
    return shared(f"scrapers:{scraper}")
