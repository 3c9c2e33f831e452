"""The options that every command which reads a table shares."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import Field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from service.formats.options import TableOptions

if TYPE_CHECKING:
    from service.formats.tables import Table

_REJECTIONS_SHOWN = 5


def with_table_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show a command's `table: TableOptions` parameter as one option for each field."""
    signature = inspect.signature(command, eval_str=True)
    own = [parameter for parameter in signature.parameters.values() if parameter.name != "table"]
    shared = [_parameter(option) for option in fields(TableOptions)]

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        given = {parameter.name: arguments.pop(parameter.name) for parameter in shared}
        given["column"] = tuple(given["column"] or ())
        command(**arguments, table=TableOptions(**given))

    run.__dict__["__signature__"] = signature.replace(parameters=own + shared)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in own + shared}
    return run


def load_table(path: Path, options: TableOptions, *, file_order: bool = True) -> "Table":
    """Read a file, or standard input for `-`, and say on standard error what was left out."""
    from service.formats.files import read_file

    table = read_file(path, options, file_order=file_order)
    for note in table.notes:
        typer.echo(f"Note: {note}", err=True)
    for line, reason in table.rejected[:_REJECTIONS_SHOWN]:
        typer.echo(f"Left out, line {line}: {reason}", err=True)
    if (more := len(table.rejected) - _REJECTIONS_SHOWN) > 0:
        typer.echo(f"Left out: {more:,} more", err=True)
    return table


def _parameter(option: Field[object]) -> inspect.Parameter:
    declaration = typer.Option(
        "--" + option.name.replace("_", "-"),
        help=option.metadata["help"],
        metavar="|".join(option.metadata["choices"]) or "TEXT",
        rich_help_panel="Reading the table",
        show_default=False,
    )
    repeated = option.name == "column"
    return inspect.Parameter(
        option.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[list[str] | None if repeated else str | None, declaration],
    )
