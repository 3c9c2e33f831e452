"""A table's points in order of time, and a client that gets each of them stored once."""

import contextlib
import uuid
from collections.abc import Iterator, Sequence
from time import monotonic, sleep
from typing import Any, Self

import httpx
import msgspec
import numpy as np
import tenacity

from service.cli.connection import Connection, refusal, remark
from service.errors import InvalidError, UnavailableError
from service.formats.dates import SECOND
from service.formats.tables import Column

_POINTS_A_REQUEST = 2000
_WORTH_RETRYING = (408, 429, 502, 503, 504)
_SHORTEST_PAUSE_SECONDS = 0.02
_REJECTIONS_SHOWN = 5


class Timeline:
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

    def paced(self, speed: float) -> Iterator[tuple[int, int]]:
        """The start and end of each request, as it falls due."""
        due = (self._times / SECOND - self._times[:1] / SECOND) / (speed or np.inf)
        began, start = monotonic(), 0
        while start < len(self):
            while (wait := began + due[start] - monotonic()) > 0:
                sleep(min(max(wait, _SHORTEST_PAUSE_SECONDS), 1))
            end = int(np.searchsorted(due, monotonic() - began, "right"))
            end = min(max(end, start + 1), start + _POINTS_A_REQUEST)
            yield start, end
            start = end

    def body(self, start: int, end: int) -> bytes:
        part = slice(start, end)
        pairs = zip(self._series[part].tolist(), self._values[part].tolist(), strict=True)
        points = [{"series": self._names[series], "value": value} for series, value in pairs]
        if self._is_timed:
            for point, moment in zip(points, self._times[part].tolist(), strict=True):
                point["timestamp"] = moment
        return msgspec.json.encode(points)


class Sender:
    """Reports retries and rejections on standard error as they happen."""

    def __init__(self, service: Connection, patience: float, *, notify: bool = True) -> None:
        self.totals = {"accepted": 0, "duplicates": 0, "late": 0, "rejected": 0, "alarms": 0}
        self._url = service.url
        self._notify = notify
        self._http = httpx.Client(
            headers=service.headers | {"Content-Type": "application/json"},
            verify=service.tls or True,
            trust_env=not service.is_local,
            timeout=60,
        )
        self._retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(UnavailableError),
            wait=tenacity.wait_exponential_jitter(0.1, max=3, jitter=0.2),
            stop=tenacity.stop_after_delay(patience),
            before_sleep=_report_retry,
            reraise=True,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def send(self, timeline: Timeline, start: int, end: int) -> None:
        response = self._retrying(self._post, timeline.body(start, end), str(uuid.uuid4()))
        if response.status_code == 413 and end - start > 1:
            self.send(timeline, start, (start + end) // 2)
            self.send(timeline, (start + end) // 2, end)
            return
        reply = _counts(response, end - start)
        for rejection in reply["rejected"][: max(_REJECTIONS_SHOWN - self.totals["rejected"], 0)]:
            line = timeline.lines[start + rejection["at"]]
            remark(f"Rejected, line {line}: {rejection['reason']}")
        for outcome in ("accepted", "duplicates", "late"):
            self.totals[outcome] += reply.get(outcome, 0)
        self.totals["rejected"] += reply["rejected_total"]
        self.totals["alarms"] += sum(event["type"] == "raised" for event in reply.get("alarms", ()))

    def _post(self, body: bytes, key: str) -> httpx.Response:
        url = f"{self._url}/v1/points?precision=ns{'' if self._notify else '&notify=false'}"
        try:
            response = self._http.post(url, content=body, headers={"Idempotency-Key": key})
        except httpx.HTTPError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise InvalidError(f"{error}: name the issuer with --ca-file") from None
            raise UnavailableError(
                f"no answer from {self._url} ({error}): is `offbeat serve` running there?"
            ) from None
        if response.status_code in _WORTH_RETRYING:
            raise UnavailableError(str(refusal(response.status_code, response.content)))
        return response


def _report_retry(state: tenacity.RetryCallState) -> None:
    if state.attempt_number == 1 and state.outcome:
        remark(f"Trying again: {state.outcome.exception()}")


def _counts(response: httpx.Response, sent: int) -> dict[str, Any]:
    """The ingest reply. A request whose every point was rejected is no reason to stop."""
    with contextlib.suppress(ValueError, TypeError):
        reply = dict(response.json())
        if "rejected" in reply and response.status_code in (200, 422):
            return {"rejected_total": sent} | reply
    raise refusal(response.status_code, response.content)
