"""What the commands that talk to a running service share."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from service.client.connection import DEFAULT_URL, Connection
from service.text import printable

__all__ = ["DEFAULT_URL", "CaFile", "Connection", "Token", "Url", "remark"]

Url = Annotated[str, typer.Option(envvar="OFFBEAT_URL", help="Where the service is.")]
Token = Annotated[
    str | None,
    typer.Option(envvar="OFFBEAT_TOKEN", help="Prefer the variable: others can see flags."),
]
CaFile = Annotated[
    Path | None,
    typer.Option(envvar="OFFBEAT_CA_FILE", help="Certificates to trust for an https URL."),
]


def remark(text: str) -> None:
    """Say something beside the output, and above a progress bar if there is one."""
    print(printable(text), file=sys.stderr, flush=True)
