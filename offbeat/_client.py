"""A running service, from Python."""

import logging
import os
import warnings
from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, Self

import numpy as np

from offbeat._inputs import Columns, read_columns
from service.alarms.models import AlarmEvent
from service.client.connection import DEFAULT_URL, Connection
from service.client.sender import POINTS_A_REQUEST, MergedPoints, Sender, Sent
from service.client.stream import follow
from service.formats.tables import Column

_log = logging.getLogger("offbeat")


class Client:
    """What is left out comes from OFFBEAT_URL, OFFBEAT_TOKEN and OFFBEAT_CA_FILE.

    A request that fails is sent again for `retry_for` seconds and stored once; after that it
    raises UnavailableError. A refusal raises another OffbeatError.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        ca_file: str | Path | None = None,
        retry_for: float = 60,
    ) -> None:
        self._service = Connection(
            url or os.environ.get("OFFBEAT_URL") or DEFAULT_URL,
            token or os.environ.get("OFFBEAT_TOKEN"),
            ca_file or os.environ.get("OFFBEAT_CA_FILE") or None,
            as_flags=False,
        )
        self._sender = Sender(self._service, retry_for, _log.warning)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._sender.close()

    def send(self, name: str, values: Any, times: Any = None, *, notify: bool = True) -> Sent:
        """Send a number, an array or a Series to one series. With no times, they are from now.

        notify: False keeps the alarms that these points raise quiet, as for old history.
        """
        columns = read_columns(values, times)
        if len(columns.names) > 1:
            raise ValueError("these are several series: use send_table")
        return self._send([name], columns, notify)

    def send_table(
        self, table: Any, times: Any = None, *, prefix: str = "", notify: bool = True
    ) -> Sent:
        """Send each column of a DataFrame or a mapping as the series `prefix` plus its name."""
        columns = read_columns(table, times)
        if len(set(columns.names)) < len(columns.names):
            raise ValueError("each column needs a name of its own")
        return self._send([prefix + name for name in columns.names], columns, notify)

    def follow(
        self, series: str = "*", *, after: str | None = None
    ) -> Generator[AlarmEvent, None, None]:
        """Each alarm event from this call on, once, through lost connections and restarts.

        series: a glob.
        after: an earlier event's `cursor`, to go on from there; "0" is the oldest that is kept.
        """
        messages = follow(self._service, series, after, _log.warning)
        next(message for message in messages if message["type"] == "subscribed")
        return _events(messages)

    def _send(self, names: Sequence[str], columns: Columns, notify: bool) -> Sent:
        rows = np.arange(len(columns.values))
        pairs = zip(names, columns.values.T, strict=True)
        points = MergedPoints(names, [Column(*pair, columns.times, rows) for pair in pairs])
        sent = Sent()
        for start in range(0, len(points), POINTS_A_REQUEST):
            end = min(start + POINTS_A_REQUEST, len(points))
            sent.add(self._sender.send(points, start, end, notify=notify))
        if sent.rejected:
            row, reason = sent.rejected[0]
            warning = f"the service rejected {sent.rejected_total:,} of the points; row {row}"
            warnings.warn(f"{warning}: {reason}", stacklevel=3)
        return sent


def _events(messages: Generator[dict[str, Any], None, None]) -> Generator[AlarmEvent, None, None]:
    with closing(messages):
        for message in messages:
            if "alarm" in message:
                yield AlarmEvent.model_validate(message)
            elif message["type"] == "gap":
                warnings.warn(message["detail"], stacklevel=2)
