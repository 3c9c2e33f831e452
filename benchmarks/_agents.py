"""What Prometheus, a collector and Telegraf send for a fleet: a point a series, with ten labels."""

import contextlib
import http.client
import struct
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import ClassVar

import cramjam
import httpx

from benchmarks._fleet import BATCH, Bench, readings, stamps
from benchmarks._served import metric
from service.formats.names import Measurement
from service.store.backup_file import SeriesRecord

METRIC, FIELD = "http_requests", "rate"
REMOTE_WRITE, LINE_PROTOCOL, OTLP = "/api/v1/write", "/write", "/v1/metrics"
# In OTLP the others are the resource's, which ten series share.
_OWN_LABELS = ("method", "route", "status")


def labels_of(number: int) -> dict[str, str]:
    return {
        "cluster": "production",
        "container": "api",
        "instance": f"10.0.{number // 2500 % 256}.{number // 10 % 250}:9100",
        "job": "kubernetes-pods",
        "method": "GET",
        "namespace": "shop",
        "pod": f"api-7d9c6b5f4-{number // 10:05}",
        "region": "eu-west-1",
        "route": f"/v1/items/{number % 10}",
        "status": "200",
    }


class AgentBench(Bench):
    """The same series by each protocol, for Prometheus' metric is named as Telegraf's field."""

    # Grown once for all benches, as that takes longer than the measuring.
    _grown: ClassVar[list[SeriesRecord]] = []

    def __init__(
        self, client: httpx.Client, redis_url: str, count: int, beside: Sequence[str] = ()
    ) -> None:
        """`beside` are further metrics for each remote write, which must not be stored."""
        super().__init__(client, redis_url)
        self._beside = beside
        every = [labels_of(number) for number in range(count)]
        self._all_names = [Measurement(METRIC, labels).series_name(FIELD) for labels in every]
        self._keys = [",".join([METRIC, *map("=".join, labels.items())]) for labels in every]
        self._labels = [_labels(f"{METRIC}.{FIELD}", labels) for labels in every]
        self._attributes = [_attributes(7, each, _OWN_LABELS) for each in every]
        self._resources = [
            _attributes(1, each, sorted(each.keys() - _OWN_LABELS)) for each in every
        ]

    def grow(self) -> None:
        self._originals = self._grown
        self.grow_to(len(self._all_names))
        AgentBench._grown = self._originals
        metadata = _nested(3, b"\x08\x02" + _nested(2, b"up"))
        post_all(self.http, REMOTE_WRITE, [bytes(cramjam.snappy.compress_raw(metadata))])

    def bodies(self, route: str, size: int = BATCH) -> list[bytes]:
        """The next point of every series."""
        encode = {
            REMOTE_WRITE: self._remote_write,
            LINE_PROTOCOL: self._line_protocol,
            OTLP: self._otlp,
        }[route]
        columns = (
            range(len(self.names)),
            readings(self._counts).tolist(),
            stamps(self._counts).tolist(),
        )
        self._counts += 1
        starts = range(0, len(self.names), size)
        return [encode(*(column[at : at + size] for column in columns)) for at in starts]

    def ticks_by(self, route: str, count: int) -> float:
        """As `ticks`."""
        bodies = [body for _ in range(count) for body in self.bodies(route)]
        before, began = accepted(self.http), time.perf_counter()
        post_all(self.http, route, bodies)
        seconds, points = time.perf_counter() - began, count * len(self.names)
        if accepted(self.http) - before != points:
            raise RuntimeError("not every point was taken")
        return seconds / points

    def _name(self, number: int) -> str:
        return self._all_names[number]

    def _remote_write(
        self, series: Sequence[int], values: Sequence[float], times: Sequence[int]
    ) -> bytes:
        parts = []
        for number, value, stamp in zip(series, values, times, strict=True):
            sample = b"\x09" + struct.pack("<d", value) + b"\x10" + _varint(stamp // 10**6)
            parts.append(_nested(1, self._labels[number] + _nested(2, sample)))
        target = {"instance": str(series[0]), "job": "node"}
        for name in self._beside:
            parts.append(_nested(1, _labels(name, target) + _nested(2, sample)))
        return bytes(cramjam.snappy.compress_raw(b"".join(parts)))

    def _otlp(self, series: Sequence[int], values: Sequence[float], times: Sequence[int]) -> bytes:
        points: dict[bytes, bytes] = defaultdict(bytes)
        for number, value, stamp in zip(series, values, times, strict=True):
            point = struct.pack("<BQBd", 0x19, stamp, 0x21, value) + self._attributes[number]
            points[self._resources[number]] += _nested(1, point)
        name = _nested(1, f"{METRIC}.{FIELD}".encode())
        return b"".join(
            _nested(1, _nested(1, resource) + _nested(2, _nested(2, name + _nested(5, gauge))))
            for resource, gauge in points.items()
        )

    def _line_protocol(
        self, series: Sequence[int], values: Sequence[float], times: Sequence[int]
    ) -> bytes:
        points = zip(series, values, times, strict=True)
        lines = (
            f"{self._keys[number]} {FIELD}={value} {stamp}\n" for number, value, stamp in points
        )
        return "".join(lines).encode()


def accepted(client: httpx.Client) -> float:
    return metric(client, 'offbeat_points_total{outcome="accepted"}')


def post_all(client: httpx.Client, route: str, bodies: Iterable[bytes]) -> None:
    """One after another, on a new connection."""
    connection = http.client.HTTPConnection(client.base_url.host, client.base_url.port)
    with contextlib.closing(connection):
        for body in bodies:
            connection.request("POST", route, body)
            if refusal := connection.getresponse().read():
                raise RuntimeError(refusal.decode())


def _labels(metric: str, labels: dict[str, str]) -> bytes:
    return b"".join(
        _nested(1, _nested(1, key.encode()) + _nested(2, value.encode()))
        for key, value in ({"__name__": metric} | labels).items()
    )


def _attributes(field: int, labels: dict[str, str], keys: Iterable[str]) -> bytes:
    return b"".join(
        _nested(field, _nested(1, key.encode()) + _nested(2, _nested(1, labels[key].encode())))
        for key in keys
    )


def _nested(field: int, data: bytes) -> bytes:
    return bytes([field * 8 + 2]) + _varint(len(data)) + data


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)
