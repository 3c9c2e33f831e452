"""A running service full of series whose rings are full, and requests that go on feeding them.

Filling thousands of rings point by point would take half an hour. So a few series of different
ages are filled over HTTP, and the rest are restored from their backup under other names.
"""

import asyncio
import contextlib
import http.client
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import httpx
import msgspec
import numpy as np
import redis

from benchmarks._measure import one_core
from benchmarks._served import metric, served
from detectors.ensemble import Settings
from service.series.methods import Model
from service.store import backup
from service.store.appends import RECENT_BYTES
from service.store.backup_file import SeriesRecord
from service.store.embedded import EmbeddedServer
from service.store.encoding import ROW
from service.store.settings import StoreSettings
from service.store.store import Store

HISTORY = Settings().history
ORIGINALS = 25
BATCH = 1000
# Rows leave a head every so many points, and all copies are in step: fewer ticks could miss that.
CYCLE_TICKS = RECENT_BYTES // ROW.itemsize
LIGHT_PRESET = '[[series]]\nmatch = "*"\nhistory = 1024'

_FIRST_SECOND = 1_600_000_000
# The ensemble remembers further back than the ring does.
FULL_GROWN = 5 * HISTORY
_AGE_STEP = 83
_REWRITING = ("aof_rewrite_in_progress", "aof_rewrite_scheduled")
_NOT_TAKEN = ("late", "duplicates", "rejected")
# Or a request could overtake the one before it, whose points would then be late.
_HEAD_START_SECONDS = 0.002
_RANDOM = np.random.default_rng(0)


def readings(indexes: np.ndarray) -> np.ndarray:
    """A noisy sine at full precision, which is the worst case for compression."""
    return np.sin(indexes * (2 * np.pi / 50)) + _RANDOM.normal(0, 0.05, indexes.size)


def stamps(indexes: np.ndarray, seconds: int = 1) -> np.ndarray:
    """Nanoseconds, about so many `seconds` apart."""
    return (_FIRST_SECOND + seconds * indexes) * 10**9 + _RANDOM.integers(0, 10**7, indexes.size)


def series_body(first: int, count: int, seconds: int = 1) -> bytes:
    indexes = np.arange(first, first + count)
    return msgspec.json.encode(
        {"values": readings(indexes).tolist(), "timestamps": stamps(indexes, seconds).tolist()}
    )


def seconds_a_point(model: Model, first: int, count: int) -> float:
    """A model alone, in batches."""
    indexes = np.arange(first, first + count).reshape(-1, BATCH)
    batches = [(readings(each), stamps(each)) for each in indexes]
    began = time.perf_counter()
    for values, times in batches:
        model.observe(values, times)
    return (time.perf_counter() - began) / count


class Bench:
    """The service and its Redis share the first core, so the caller should keep to the second."""

    def __init__(self, client: httpx.Client, redis_url: str) -> None:
        self.http = client
        self.redis_url = redis_url
        self.seconds_apart = 1
        self.names: list[str] = []
        self._counts = np.zeros(0, np.int64)
        self._originals: list[SeriesRecord] = []

    def post(self, path: str, bodies: Iterable[bytes], in_flight: int = 1) -> float:
        """Send in order, `in_flight` at a time, and return the seconds that each point took."""
        bodies, accepted, url = list(bodies), 0, self.http.base_url
        with contextlib.ExitStack() as stack:
            # The standard library's client, as httpx would add a millisecond of its own to each.
            connections = [http.client.HTTPConnection(url.host, url.port) for _ in range(in_flight)]
            for connection in connections:
                stack.callback(connection.close)
            began = time.perf_counter()
            for number in range(len(bodies) + in_flight):
                connection = connections[number % in_flight]
                if number >= in_flight:
                    accepted += _accepted(connection.getresponse().read())
                if number < len(bodies):
                    connection.request("POST", path, bodies[number])
                    if in_flight > 1:
                        time.sleep(_HEAD_START_SECONDS)
        return (time.perf_counter() - began) / accepted

    def grow_to(self, count: int, *, whole_rings: bool = False) -> None:
        """Without `whole_rings`, a copy leaves out the old points that scoring never reads."""
        ages = FULL_GROWN + _AGE_STEP * np.arange(ORIGINALS)
        if not self._originals:
            for number, age in enumerate(ages.tolist()):
                body = series_body(0, age, self.seconds_apart)
                self.post(f"/v1/series/original-{number:02}/points", [body])
            self._originals = asyncio.run(self._dump())
        new = range(len(self.names), count)
        self.names += map(self._name, new)
        self._counts = np.concatenate((self._counts, ages[np.array(new, np.int64) % ORIGINALS]))
        asyncio.run(self._restore(self._copy(number, whole_rings) for number in new))

    def prepare_fleet(self, count: int) -> None:
        """Grow it, bring every series into the cache, and wait until Redis is quiet."""
        self.grow_to(count)
        self.ticks(1)
        self.settle()

    def ticks(self, count: int, points_a_request: int = 1000, in_flight: int = 1) -> float:
        """Send each series `count` points, one a request. Returns the seconds for each point."""
        bodies = []
        for _ in range(count):
            times = stamps(self._counts, self.seconds_apart)
            columns = self.names, readings(self._counts).tolist(), times.tolist()
            points = [
                {"series": name, "value": value, "timestamp": stamp}
                for name, value, stamp in zip(*columns, strict=True)
            ]
            starts = range(0, len(points), points_a_request)
            bodies += [msgspec.json.encode(points[at : at + points_a_request]) for at in starts]
            self._counts += 1
        return self.post("/v1/points", bodies, in_flight)

    def process_bytes(self) -> float:
        return metric(self.http, "process_resident")

    def redis_bytes(self) -> int:
        return self._info("memory")["used_memory"]

    def settle(self) -> None:
        """Wait out the log rewrite that growing so fast sets off."""
        while any(map(self._info("persistence").get, _REWRITING)):
            time.sleep(0.1)

    def _name(self, number: int) -> str:
        return f"fleet/{number}"

    def _info(self, section: str) -> dict[str, int]:
        with redis.from_url(self.redis_url) as client:
            return client.info(section)

    def _copy(self, number: int, whole_ring: bool) -> SeriesRecord:
        original = self._originals[number % ORIGINALS]
        chunks = original.chunks if whole_ring else []
        return msgspec.structs.replace(
            original, name=self.names[number], chunks=chunks, alarms=[], alarm_state=b""
        )

    async def _dump(self) -> list[SeriesRecord]:
        async with self._store() as store:
            records = [each async for each in backup.dump(store) if isinstance(each, SeriesRecord)]
        return [record for record in records if record.name.startswith("original-")]

    async def _restore(self, records: Iterable[SeriesRecord]) -> None:
        async with self._store() as store:
            async for _ in backup.restore(store, records, replace=False):
                pass

    def _store(self) -> Store:
        return Store(self.redis_url, StoreSettings(timeout_seconds=60))


def _accepted(body: bytes) -> int:
    reply = msgspec.json.decode(body)
    if "accepted" not in reply or any(reply[each] for each in _NOT_TAKEN):
        raise RuntimeError(f"not every point was taken: {reply}")
    return int(reply["accepted"])


@contextlib.contextmanager
def bench(config: str = "") -> Iterator[Bench]:
    """`config` is the text of the service's TOML file."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "offbeat.toml").write_text(config)
        with one_core(0):
            flags = "--config", str(folder / "offbeat.toml")
            client = stack.enter_context(served(*flags, data_dir=folder))
        yield Bench(client, EmbeddedServer(folder).url)
