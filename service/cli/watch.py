"""`offbeat watch`: follow alarms."""

import contextlib
import json
import ssl
import time
from collections.abc import Iterator
from typing import Annotated, Any
from urllib.parse import urlencode

import typer

from service.cli.connection import DEFAULT_URL, CaFile, Connection, Token, Url, refusal, remark
from service.errors import InvalidError
from service.text import printable

_COLOURS = {"raised": "red", "updated": "yellow", "resolved": "green"}
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 3.0


def watch(
    url: Url = DEFAULT_URL,
    series: Annotated[str, typer.Option(metavar="GLOB", help="Only series that match.")] = "*",
    as_json: Annotated[bool, typer.Option("--json", help="Print each event as JSON.")] = False,
    after: Annotated[
        str | None,
        typer.Option(metavar="CURSOR", help="Start after this event; 0 is the oldest one kept."),
    ] = None,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Follow alarms as they happen. Reconnects by itself and misses nothing."""
    with contextlib.suppress(KeyboardInterrupt):
        for message in _follow(Connection(url, token, ca_file), series, after):
            if message["type"] in _COLOURS:
                typer.echo(json.dumps(message) if as_json else _describe(message))
            elif message["type"] == "gap":
                remark(message["detail"])


def _follow(service: Connection, series: str, cursor: str | None) -> Iterator[dict[str, Any]]:
    """Every message, across as many connections as it takes."""
    from websockets.exceptions import InvalidStatus, WebSocketException
    from websockets.sync.client import connect

    pause = _FIRST_PAUSE
    while True:
        query = urlencode({"series": series} | ({} if cursor is None else {"after": cursor}))
        try:
            with connect(
                f"ws{service.url.removeprefix('http')}/v1/alarms/stream?{query}",
                additional_headers=service.headers,
                ssl=service.tls,
                proxy=None if service.is_local else True,
            ) as socket:
                while True:
                    message = json.loads(socket.recv())
                    cursor = message.get("cursor", cursor)
                    if message["type"] == "subscribed":
                        remark(f"Watching {series} at {service.url}")
                        pause = _FIRST_PAUSE
                    yield message
        except ssl.SSLCertVerificationError as error:
            raise InvalidError(f"{error.verify_message}: name its issuer with --ca-file") from None
        except (OSError, WebSocketException) as error:
            if isinstance(error, InvalidStatus) and error.response.status_code < 500:
                raise refusal(error.response.status_code, bytes(error.response.body)) from None
            if pause == _FIRST_PAUSE:
                remark(f"No connection to {service.url} ({error}); trying again")
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)


def _describe(event: dict[str, Any]) -> str:
    alarm, change = event["alarm"], event["type"]
    when = {"raised": alarm["raised_at"], "resolved": alarm["resolved_at"]}.get(change)
    quiet = f" [{alarm['quiet']['reason']}]" if alarm["silenced"] else ""
    return "  ".join(
        [
            typer.style(f"{(when or alarm['end'])[:19]}Z", dim=True),
            typer.style(f"{change:8}", fg=_COLOURS[change], bold=change == "raised"),
            typer.style(printable(alarm["series"]), bold=True),
            printable(f"{alarm['kind']}: {alarm['reason']}{quiet}"),
        ]
    )
