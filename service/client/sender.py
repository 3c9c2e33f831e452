"""Columns' points in order of time, and a client that gets each of them stored once."""

import contextlib
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import httpx
import msgspec
import numpy as np
import tenacity
from socksio import SOCKSError

from service.alarms.models import AlarmEvent
from service.client.connection import Connection
from service.errors import UnavailableError
from service.formats.batch import Rejection
from service.formats.dates import SECOND
from service.formats.tables import Column

POINTS_A_REQUEST = 2000
_WORTH_RETRYING = (408, 429, 502, 503, 504)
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
        order = np.argsort(times, kind="stable")
        self._times = times[order]
        self._series = np.repeat(np.arange(len(columns)), sizes)[order]
        self._values = np.concatenate([column.values for column in columns])[order]
        self.lines = np.concatenate([column.lines for column in columns])[order]

    def __len__(self) -> int:
        return len(self._times)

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


class Sender:
    """Tries each request for `patience` seconds. `remark` hears of its first failure."""

    def __init__(self, service: Connection, patience: float, remark: Callable[[str], None]) -> None:
        self._service = service
        self._remark = remark
        self._http = httpx.Client(
            headers=service.headers | {"Content-Type": "application/json"},
            verify=service.tls or True,
            proxy=service.proxy,
            trust_env=False,
            timeout=60,
        )
        self._retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(UnavailableError),
            wait=tenacity.wait_exponential(0.1, max=3) + tenacity.wait_random(0, 0.2),
            stop=tenacity.stop_after_delay(patience),
            before_sleep=self._report_retry,
            reraise=True,
        )

    def close(self) -> None:
        self._http.close()

    def send(self, points: MergedPoints, start: int, end: int, *, notify: bool = True) -> Sent:
        body, key = points.body(start, end), str(uuid.uuid4())
        response = self._retrying(self._post, body, key, notify)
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

    def _post(self, body: bytes, key: str, notify: bool) -> httpx.Response:
        service = self._service
        url = f"{service.url}/v1/points?precision=ns{'' if notify else '&notify=false'}"
        try:
            response = self._http.post(url, content=body, headers={"Idempotency-Key": key})
        except (httpx.HTTPError, SOCKSError) as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise service.untrusted(error) from None
            raise UnavailableError(
                f"no answer from {service.url} ({error}): is `offbeat serve` running there?"
            ) from None
        if response.status_code in _WORTH_RETRYING:
            raise UnavailableError(str(service.refusal(response.status_code, response.content)))
        return response

    def _report_retry(self, state: tenacity.RetryCallState) -> None:
        if state.attempt_number == 1 and state.outcome:
            self._remark(f"Trying again: {state.outcome.exception()}")

    def _read(self, response: httpx.Response) -> dict[str, Any]:
        """The ingest reply. A request whose every point was rejected is no reason to stop."""
        with contextlib.suppress(ValueError, TypeError):
            reply = dict(response.json())
            if "rejected" in reply and response.status_code in (200, 422):
                return reply
        raise self._service.refusal(response.status_code, response.content)
