"""`offbeat replay`: send a file to a running service."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from service.cli.connection import DEFAULT_URL, CaFile, Connection, Token, Url, remark
from service.cli.naming import series_names
from service.cli.progress import progress_bar
from service.cli.table_options import load_table, with_table_options
from service.errors import InvalidError
from service.formats.options import TableOptions
from service.text import count, printable

_REJECTIONS_SHOWN = 5


@with_table_options
def replay(
    file: Annotated[Path, typer.Argument(help="A table of readings; - is standard input.")],
    url: Url = DEFAULT_URL,
    series: Annotated[
        str | None, typer.Option(help="A name for the series.", show_default="the file's")
    ] = None,
    speed: Annotated[
        float,
        typer.Option(
            min=0,
            help="Times real time, or points a second if the file has no times. 0 is flat out.",
        ),
    ] = 0,
    retry_for: Annotated[
        float, typer.Option(min=0, metavar="SECONDS", help="Give up on a request after this long.")
    ] = 60,
    token: Token = None,
    ca_file: CaFile = None,
    notify: Annotated[
        bool, typer.Option(help="Tell receivers of the alarms that the file raises.")
    ] = True,
    *,
    table: TableOptions,
) -> None:
    """Send a file to a running service. A request that fails is sent again, and counts once."""
    from service.cli.sender import Timeline
    from service.client.sender import Sender, Sent

    service = Connection(url, token, ca_file)
    loaded = load_table(file, table)
    names = series_names(loaded, file, series)
    timeline = Timeline(names, loaded.columns)
    totals = Sent(duplicates=timeline.repeats)
    with (
        contextlib.closing(Sender(service, retry_for, remark)) as sender,
        progress_bar("Sending", len(timeline)) as advance,
    ):
        for start, end in timeline.paced(speed):
            sent = sender.send(timeline, start, end, notify=notify)
            for line, reason in sent.rejected[: max(_REJECTIONS_SHOWN - totals.rejected_total, 0)]:
                remark(f"Rejected, line {line}: {reason}")
            totals.add(sent)
            advance(end - start)
    alarms = sum(event.type == "raised" for event in totals.alarms)
    target = printable(names[0]) if len(names) == 1 else f"{len(names):,} series"
    typer.echo(
        f"Sent {count(len(timeline), 'point')} to {target}: {totals.accepted:,} accepted, "
        f"{count(totals.duplicates, 'duplicate')}, {totals.late:,} late, "
        f"{totals.rejected_total:,} rejected, {count(alarms, 'alarm')}."
    )
    if totals.rejected_total == len(timeline):
        raise InvalidError("the service took none of the points")
