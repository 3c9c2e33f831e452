"""Columns' points in order of time, and a client that gets each of them stored once."""

import contextlib
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import httpx
import msgspec
import numpy as np

from service.alarms.models import AlarmEvent
from service.client.caller import Caller
from service.formats.batch import Rejection
from service.formats.dates import SECOND
from service.formats.repeats import order_without_repeats, shares_stamp
from service.formats.tables import Column

POINTS_A_REQUEST = 2000
_REJECTIONS_KEPT = 1000


class MergedPoints:
    """The points of all columns, merged by time, or by row if they have none."""

    def __init__(self, names: Sequence[str], columns: Sequence[Column]) -> None:
        self._names = names
        self._is_timed = all(column.times is not None for column in columns)
        sizes = [len(column.values) for column in columns]
        times = np.concatenate(
            [np.arange(len(c.values)) * SECOND if c.times is None else c.times for c in columns]
        )
        series = np.repeat(np.arange(len(columns)), sizes)
        values = np.concatenate([column.values for column in columns])
        order = order_without_repeats(series, times, values)
        order = order[np.argsort(times[order], kind="stable")]
        self._times, self._series, self._values = times[order], series[order], values[order]
        self.repeats = times.size - order.size
        self.lines = np.concatenate([column.lines for column in columns])[order]

    def __len__(self) -> int:
        return len(self._times)

    def request_end(self, start: int, most: int) -> int:
        """Readings that share a stamp go together, or equal ones would be taken for a resend."""
        end = min(most, start + POINTS_A_REQUEST)
        following = slice(end - 1, end + POINTS_A_REQUEST)
        is_shared = shares_stamp(self._series[following], self._times[following])
        return end + int(np.append(is_shared, False).argmin())

    def body(self, start: int, end: int) -> bytes:
        part = slice(start, end)
        pairs = zip(self._series[part].tolist(), self._values[part].tolist(), strict=True)
        points = [{"series": self._names[series], "value": value} for series, value in pairs]
        if self._is_timed:
            for point, moment in zip(points, self._times[part].tolist(), strict=True):
                point["timestamp"] = moment
        return msgspec.json.encode(points)


@dataclass(slots=True)
class Sent:
    """What became of some points. `rejected` has each one's line and the reason, up to a cap."""

    accepted: int = 0
    duplicates: int = 0
    late: int = 0
    rejected_total: int = 0
    rejected: list[Rejection] = field(default_factory=list)
    alarms: list[AlarmEvent] = field(default_factory=list)

    def add(self, other: "Sent") -> None:
        self.accepted += other.accepted
        self.duplicates += other.duplicates
        self.late += other.late
        self.rejected_total += other.rejected_total
        self.rejected += other.rejected[: _REJECTIONS_KEPT - len(self.rejected)]
        self.alarms += other.alarms


class Sender(Caller):
    """Posts points, under a key that makes a repeat harmless."""

    def send(self, points: MergedPoints, start: int, end: int, *, notify: bool = True) -> Sent:
        body, key = points.body(start, end), str(uuid.uuid4())
        path = f"/v1/points?precision=ns{'' if notify else '&notify=false'}"
        response = self._request("POST", path, content=body, headers={"Idempotency-Key": key})
        if response.status_code == 413 and end - start > 1:
            sent = self.send(points, start, (start + end) // 2, notify=notify)
            sent.add(self.send(points, (start + end) // 2, end, notify=notify))
            return sent
        reply = self._read(response)
        return Sent(
            accepted=reply.get("accepted", 0),
            duplicates=reply.get("duplicates", 0),
            late=reply.get("late", 0),
            rejected_total=reply.get("rejected_total", end - start),
            rejected=[
                Rejection(int(points.lines[start + each["at"]]), each["reason"])
                for each in reply["rejected"]
            ],
            alarms=list(map(AlarmEvent.model_validate, reply.get("alarms", ()))),
        )

    def _read(self, response: httpx.Response) -> dict[str, Any]:
        """The ingest reply. A request whose every point was rejected is no reason to stop."""
        with contextlib.suppress(ValueError, TypeError):
            reply = dict(response.json())
            if "rejected" in reply and response.status_code in (200, 422):
                return reply
        raise self._service.refusal(response.status_code, response.content)
