"""Declaring a command's options, and passing on those that were given."""

import typer
from typer.models import OptionInfo


def in_panel(panel: str, meaning: str, metavar: str | None = None) -> OptionInfo:
    option: OptionInfo = typer.Option(
        help=meaning, metavar=metavar, rich_help_panel=panel, show_default=False
    )
    return option


def only_given(**options: object) -> dict[str, object]:
    return {name: value for name, value in options.items() if value is not None}
