"""When each Prometheus or OTLP resource was last heard, so that a series can end unannounced.

Several may share an address, and so a number. Their external labels tell those apart, and are
among the labels that all the series of a request have in common.
"""

import time
from collections.abc import Collection, Sequence
from itertools import islice

import msgspec

from service.formats.scrapes import ScrapeBatch
from service.store.database import Database, Script
from service.store.keys import shared

_Texts = tuple[str, ...]

_SERIES_SAMPLED = 16
_TARGET_LABELS = ("job", "instance")
_decode = msgspec.json.Decoder(dict[str, str]).decode

# ARGV: a millisecond, and each sender's labels.
_NOTE = Script("""#!lua flags=allow-oom
for at = 2, #ARGV do redis.call('ZADD', KEYS[1], ARGV[1], ARGV[at]) end
redis.call('ZREMRANGEBYRANK', KEYS[1], 0, -10001)
redis.call('EXPIRE', KEYS[1], 86400)
""")


class Scrapers:
    def __init__(self, database: Database) -> None:
        self._database = database
        # What this process has noted in the present second.
        self._second = 0
        self._noted: set[tuple[int, str]] = set()

    async def note(self, batch: ScrapeBatch) -> None:
        """Only `up` shows a Prometheus. Without it, silent series may be dead sensors."""
        senders: Collection[str]
        senders = [_common_labels(batch)] if batch.up_series else batch.senders
        now = time.time_ns() // 10**6
        if now // 1000 != self._second:
            self._second, self._noted = now // 1000, set()
        new = [each for each in senders if (batch.scraper, each) not in self._noted]
        if batch.scraper and new:
            await self._database.call("timers", *_NOTE.command([_key(batch.scraper)], [now, *new]))
            self._noted.update((batch.scraper, each) for each in new)

    async def heard(self, asked: Sequence[tuple[int, dict[str, str], int]]) -> list[bool]:
        """For each scraper, one of its series' labels and a time, whether it has scraped since."""
        scrapers = list({scraper for scraper, _, _ in asked})
        commands = [("ZRANGE", _key(scraper), 0, -1, "WITHSCORES") for scraper in scrapers]
        replies = await self._database.call_many("timers", commands)
        # By the labels' names and then their values, since there may be thousands of senders.
        known: dict[int, dict[_Texts, dict[_Texts, float]]] = {each: {} for each in scrapers}
        for scraper, flat in zip(scrapers, replies, strict=True):
            for labels, when in zip(map(_decode, flat[::2]), flat[1::2], strict=True):
                known[scraper].setdefault(tuple(labels), {})[tuple(labels.values())] = float(when)
        return [
            any(
                times.get(tuple(labels.get(key, "") for key in keys), 0) >= since // 10**6
                for keys, times in known[scraper].items()
            )
            for scraper, labels, since in asked
        ]


def _common_labels(batch: ScrapeBatch) -> str:
    names = [*islice(batch.up_series, _SERIES_SAMPLED)]
    names += batch.names[:: len(batch.names) // _SERIES_SAMPLED + 1]
    common = set.intersection(*(set(batch.labels.get(name, {}).items()) for name in names))
    labels = {key: text for key, text in sorted(common) if key not in _TARGET_LABELS}
    return msgspec.json.encode(labels).decode()


def _key(scraper: int) -> bytes:
    return shared(f"scrapers:{scraper}")
