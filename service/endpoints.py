"""The address and headers of a server that Offbeat calls. No error quotes a value."""

import re
from contextlib import suppress
from typing import Annotated

import httpx
from pydantic import AfterValidator, SecretStr

_HEADER_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+")
_HEADER_VALUE = re.compile(r"[!-~]([ -~]*[!-~])?")


def checked_url(url: str) -> str:
    with suppress(httpx.InvalidURL, ValueError):
        parsed = httpx.URL(url)
        has_place = parsed.host and "%" not in parsed.host and 0 < (parsed.port or 1) < 65536
        if parsed.scheme in ("http", "https") and has_place and not re.search(r"[\s<>|]", url):
            return url
    raise ValueError("must be a full address that begins with http:// or https://")


def _checked_secret_url(url: SecretStr) -> SecretStr:
    checked_url(url.get_secret_value())
    return url


def _checked_headers(headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
    for name, value in headers.items():
        if not _HEADER_NAME.fullmatch(name):
            raise ValueError("a header's name must be one word of plain ASCII")
        if not _HEADER_VALUE.fullmatch(value.get_secret_value()):
            raise ValueError(f"header {name!r} must be one line of plain ASCII")
        if name.lower() in ("content-length", "transfer-encoding"):
            raise ValueError(f"header {name!r} is set by Offbeat")
    return headers


SecretUrl = Annotated[SecretStr, AfterValidator(_checked_secret_url)]
Headers = Annotated[dict[str, SecretStr], AfterValidator(_checked_headers)]
