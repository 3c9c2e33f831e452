"""What the commands that talk to a running service share."""

import json
import ssl
import sys
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

import typer

from service.errors import InvalidError
from service.hosts import is_loopback
from service.text import printable

DEFAULT_URL = "http://127.0.0.1:8000"

Url = Annotated[str, typer.Option(envvar="OFFBEAT_URL", help="Where the service is.")]
Token = Annotated[
    str | None,
    typer.Option(envvar="OFFBEAT_TOKEN", help="Prefer the variable: others can see flags."),
]
CaFile = Annotated[
    Path | None,
    typer.Option(envvar="OFFBEAT_CA_FILE", help="Certificates to trust for an https URL."),
]


class Connection:
    """A service's address and what it takes to be let in."""

    def __init__(self, url: str, token: str | None, ca_file: Path | None) -> None:
        self.url = _checked_url(url)
        self.headers = _authorization(token)
        self.tls = _tls(ca_file) if self.url.startswith("https:") else None
        self.is_local = is_loopback(urlsplit(self.url).hostname or "")


def _checked_url(url: str) -> str:
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        scheme = parts.scheme.replace("ws", "http")
        if scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError
    except ValueError:
        raise InvalidError(f"--url must look like {DEFAULT_URL}") from None
    if parts.username or parts.password:
        raise InvalidError("--url cannot hold a token: set OFFBEAT_TOKEN or pass --token")
    return f"{scheme}://{parts.netloc}{parts.path.rstrip('/')}"


def _authorization(token: str | None) -> dict[str, str]:
    if not (token := (token or "").strip()):
        return {}
    if not (token.isascii() and token.isprintable()):
        raise InvalidError("the token must be one line of plain ASCII")
    return {"Authorization": f"Bearer {token}"}


def _tls(ca_file: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InvalidError(f"cannot read certificates from {ca_file}: {error}") from None


def remark(text: str) -> None:
    """Say something beside the output, and above a progress bar if there is one."""
    print(printable(text), file=sys.stderr, flush=True)


def refusal(status: int, body: bytes) -> InvalidError:
    """A failed reply as an error: its problem details if it has them."""
    try:
        detail = json.loads(body)["detail"]
    except (ValueError, LookupError, TypeError):
        detail = "is that the address of an Offbeat service?"
    hint = " (set OFFBEAT_TOKEN or pass --token)" if status == 401 else ""
    return InvalidError(f"the service answered {status}: {detail}{hint}")
