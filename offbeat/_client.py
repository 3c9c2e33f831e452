"""A running service, from Python."""

import logging
import operator
import os
import warnings
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias
from urllib.parse import quote

import numpy as np

from offbeat._inputs import Columns, read_columns, read_time
from service.alarms.models import AlarmEvent
from service.client.connection import DEFAULT_URL, Connection
from service.client.sender import MergedPoints, Sender, Sent
from service.client.stream import follow
from service.formats.tables import Column
from service.formats.timestamps import format_timestamp

_log = logging.getLogger("offbeat")
# An object of the HTTP API, as its JSON has it.
Document: TypeAlias = dict[str, Any]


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

    def set_group(
        self,
        name: str,
        series: str | Iterable[str],
        *,
        train: int | None = None,
        quiet_members: bool = False,
    ) -> Document:
        """Create a group of a glob or of names, or replace its fields. Returns as `group` does."""
        members = series if isinstance(series, str) else list(series)
        config = {"series": members, "quiet_members": quiet_members}
        given = config if train is None else config | {"train": operator.index(train)}
        return self._sender.call("PUT", _path("groups", name), given)

    def group(self, name: str) -> Document:
        """A group's members, status and newest score."""
        return self._sender.call("GET", _path("groups", name))

    def groups(self) -> list[Document]:
        """Every group, in the order of their names."""
        return self._every("groups", "/v1/groups")

    def group_points(self, name: str, *, since: Any = None, until: Any = None) -> list[Document]:
        """A group's score for each row, oldest first, and who contributed to it."""
        return self._every("points", _path("groups", name) + "/points", **_between(since, until))

    def delete_group(self, name: str) -> None:
        """Remove a group, if there is one, with its scores and alarms. Its members stay."""
        self._sender.delete(_path("groups", name))

    def incidents(
        self,
        *,
        state: Literal["firing", "resolved"] | None = None,
        since: Any = None,
        until: Any = None,
    ) -> list[Document]:
        """Incidents, the latest start first. `since` and `until` go by their start."""
        return self._every("incidents", "/v1/incidents", state=state, **_between(since, until))

    def incident(self, identifier: str) -> Document:
        """An incident with all its `alarms`, by its own id or by that of any of them."""
        pages = list(self._sender.pages(_path("incidents", identifier)))
        del pages[-1]["next"]
        return pages[-1] | {"alarms": [alarm for page in pages for alarm in page["alarms"]]}

    def acknowledge_incident(self, identifier: str, *, by: str = "") -> Document:
        """Say that someone has seen an incident. Returns it, without its alarms."""
        path = _path("incidents", identifier) + "/acknowledge"
        return self._sender.call("POST", path, {"by": by})

    def _every(self, field: str, path: str, **query: Any) -> list[Document]:
        return [each for page in self._sender.pages(path, **query) for each in page[field]]

    def _send(self, names: Sequence[str], columns: Columns, notify: bool) -> Sent:
        rows = np.arange(len(columns.values))
        pairs = zip(names, columns.values.T, strict=True)
        points = MergedPoints(names, [Column(*pair, columns.times, rows) for pair in pairs])
        sent, end = Sent(duplicates=points.repeats), 0
        while end < len(points):
            start, end = end, points.request_end(end, len(points))
            sent.add(self._sender.send(points, start, end, notify=notify))
        if sent.rejected:
            row, reason = sent.rejected[0]
            warning = f"the service rejected {sent.rejected_total:,} of the points; row {row}"
            warnings.warn(f"{warning}: {reason}", stacklevel=3)
        return sent


def _path(collection: str, name: str) -> str:
    if not name:
        raise ValueError("the name is empty")
    # Unescaped, a name of dots would be read as a step up the path.
    return f"/v1/{collection}/{quote(name, safe='').replace('.', '%2E')}"


def _between(since: Any, until: Any) -> dict[str, str]:
    """Each may be any time that `send` takes."""
    ends = {"since": since, "until": until}
    return {name: format_timestamp(read_time(end)) for name, end in ends.items() if end is not None}


def _events(messages: Generator[dict[str, Any], None, None]) -> Generator[AlarmEvent, None, None]:
    with closing(messages):
        for message in messages:
            if "alarm" in message:
                yield AlarmEvent.model_validate(message)
            elif message["type"] == "gap":
                warnings.warn(message["detail"], stacklevel=2)
