"""The `offbeat` command. Each subcommand is a function in its own module.

Those modules import numba, FastAPI and the like inside the function, so that `--help` is instant.
"""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from service.cli.backup import backup
from service.cli.check import check
from service.cli.detect import detect
from service.cli.discords import discords
from service.cli.evaluate import evaluate
from service.cli.notify_test import notify_test
from service.cli.replay import replay
from service.cli.restore import restore
from service.cli.serve import serve
from service.cli.watch import watch
from service.errors import OffbeatError
from service.text import printable

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(serve)
app.command()(check)
app.command()(notify_test)
app.command()(replay)
app.command()(watch)
app.command()(detect)
app.command()(discords)
app.command()(evaluate)
app.command()(backup)
app.command()(restore)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"offbeat {version('offbeat')}")
        raise typer.Exit


@app.callback()
def _offbeat(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Streaming anomaly detection for sensors and services."""


def main() -> None:
    """Run a command. A failure that the user can fix is a message, not a traceback."""
    try:
        app(prog_name="offbeat")
    except OffbeatError as error:
        message = "\n".join(map(printable, str(error).split("\n")))
        print(f"offbeat: {message}", file=sys.stderr)
        sys.exit(1)
