"""A service's address, and what it takes to be let in."""

import json
import ssl
from pathlib import Path
from urllib.parse import urlsplit

from service.errors import InvalidError
from service.hosts import is_loopback
from service.proxies import proxy_for

DEFAULT_URL = "http://127.0.0.1:8000"


class Connection:
    """`as_flags` is whether messages name a setting as a command's flag or as an argument."""

    def __init__(
        self, url: str, token: str | None, ca_file: Path | str | None, *, as_flags: bool = True
    ) -> None:
        self._as_flags = as_flags
        self.url = self._checked_url(url)
        self.headers = _authorization(token)
        self.tls = _tls(ca_file) if self.url.startswith("https:") else None
        self.is_local = is_loopback(urlsplit(self.url).hostname or "")
        self.proxy = None if self.is_local else proxy_for(self.url)

    def refusal(self, status: int, body: bytes) -> InvalidError:
        """A failed reply as an error: its problem details if it has them."""
        try:
            detail = json.loads(body)["detail"]
        except (ValueError, LookupError, TypeError):
            detail = "is that the address of an Offbeat service?"
        hint = f" (set OFFBEAT_TOKEN or pass {self._spell('token')})" if status == 401 else ""
        return InvalidError(f"the service answered {status}: {detail}{hint}")

    def untrusted(self, cause: object) -> InvalidError:
        return InvalidError(f"{cause}: name its issuer with {self._spell('ca_file')}")

    def _checked_url(self, url: str) -> str:
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            scheme = parts.scheme.replace("ws", "http")
            if scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
                raise ValueError
        except ValueError:
            raise InvalidError(f"{self._spell('url')} must look like {DEFAULT_URL}") from None
        if parts.username or parts.password:
            raise InvalidError(
                f"{self._spell('url')} cannot hold a token: "
                f"set OFFBEAT_TOKEN or pass {self._spell('token')}"
            )
        return f"{scheme}://{parts.netloc}{parts.path.rstrip('/')}"

    def _spell(self, setting: str) -> str:
        return f"--{setting.replace('_', '-')}" if self._as_flags else f"`{setting}`"


def _authorization(token: str | None) -> dict[str, str]:
    if not (token := (token or "").strip()):
        return {}
    if not (token.isascii() and token.isprintable()):
        raise InvalidError("the token must be one line of plain ASCII")
    return {"Authorization": f"Bearer {token}"}


def _tls(ca_file: Path | str | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InvalidError(f"cannot read certificates from {ca_file}: {error}") from None
