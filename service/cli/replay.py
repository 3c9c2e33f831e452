"""`offbeat replay`: send a file to a running service."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.connection import DEFAULT_URL, CaFile, Connection, Token, Url
from service.cli.naming import series_names
from service.cli.progress import progress_bar
from service.cli.table_options import load_table, with_table_options
from service.errors import InvalidError
from service.formats.options import TableOptions
from service.text import count, printable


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
    from service.cli.sender import Sender, Timeline

    service = Connection(url, token, ca_file)
    loaded = load_table(file, table)
    names = series_names(loaded, file, series)
    timeline = Timeline(names, loaded.columns)
    with (
        Sender(service, retry_for, notify=notify) as sender,
        progress_bar("Sending", len(timeline)) as advance,
    ):
        for start, end in timeline.paced(speed):
            sender.send(timeline, start, end)
            advance(end - start)
    totals = sender.totals
    target = printable(names[0]) if len(names) == 1 else f"{len(names):,} series"
    typer.echo(
        f"Sent {count(len(timeline), 'point')} to {target}: {totals['accepted']:,} accepted, "
        f"{count(totals['duplicates'], 'duplicate')}, {totals['late']:,} late, "
        f"{totals['rejected']:,} rejected, {count(totals['alarms'], 'alarm')}."
    )
    if totals["rejected"] == len(timeline):
        raise InvalidError("the service took none of the points")
