"""`offbeat watch`: follow alarms."""

import contextlib
import json
from typing import Annotated, Any

import typer

from service.cli.connection import DEFAULT_URL, CaFile, Connection, Token, Url, remark
from service.text import printable

_COLOURS = {"raised": "red", "updated": "yellow", "resolved": "green"}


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
    from service.client.stream import follow

    service = Connection(url, token, ca_file)
    with contextlib.suppress(KeyboardInterrupt):
        for message in follow(service, series, after, remark):
            if message["type"] in _COLOURS:
                typer.echo(json.dumps(message) if as_json else _describe(message))
            elif message["type"] == "gap":
                remark(message["detail"])
            elif message["type"] == "subscribed":
                remark(f"Watching {series} at {service.url}")


def _describe(event: dict[str, Any]) -> str:
    alarm, change = event["alarm"], event["type"]
    when = {"raised": alarm["raised_at"], "resolved": alarm["resolved_at"]}.get(change)
    quiet = f" [{alarm['quiet']['reason']}]" if alarm["silenced"] else ""
    is_critical = alarm.get("severity") == "critical"
    return "  ".join(
        [
            typer.style(f"{(when or alarm['end'])[:19]}Z", dim=True),
            typer.style(f"{change:8}", fg=_COLOURS[change], bold=change == "raised"),
            typer.style(printable(alarm["series"]), bold=True),
            printable(f"{alarm['kind']}: {alarm['reason']}{quiet}")
            + (typer.style(" [critical]", fg="red", bold=True) if is_critical else ""),
        ]
    )
