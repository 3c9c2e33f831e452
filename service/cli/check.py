"""`offbeat check`: find what is wrong with a configuration, without starting anything."""

from pathlib import Path
from typing import Annotated

from typer import Argument


def check(
    file: Annotated[Path, Argument(envvar="OFFBEAT_CONFIG", help="A TOML file of settings.")],
) -> None:
    """Check a configuration as `serve` would read it, with this shell's OFFBEAT_* variables."""
    from service.api.server import check_startable
    from service.settings import load_settings

    check_startable(load_settings(file, {}))
    print(f"{file} is valid.")
