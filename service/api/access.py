"""Who may do what: tokens and their scopes, and keeping other web pages out."""

import base64
import hashlib
import hmac
import ipaddress
import socket
from collections.abc import Mapping
from functools import lru_cache
from typing import Literal, TypeAlias

from starlette.datastructures import QueryParams
from starlette.types import Scope

from service.api.paths import PREVIEW, PROBES, is_ingest, is_series_action
from service.api.problems import ForbiddenError, StrangerError, UnauthorizedError
from service.settings import Settings

Right: TypeAlias = Literal["read", "write", "admin"]
Headers: TypeAlias = Mapping[bytes, bytes]

# A browser cannot set a websocket's headers, and a URL ends up in logs, so it offers
# SUBPROTOCOL along with a second one: _TOKEN_SUBPROTOCOL and then its token in base64url.
SUBPROTOCOL = "offbeat"
_TOKEN_SUBPROTOCOL = "offbeat.token."

# Pages and their files hold no data, and must load before they can ask for a token.
_PUBLIC_PATHS = (*PROBES, "/", "/favicon.ico", "/docs", "/openapi.json")
_PUBLIC_FOLDERS = ("/static/", "/docs/")


def right_needed(method: str, path: str) -> Right | None:
    """None where no token is needed. A route that is not named here needs the most."""
    if is_ingest(method, path):
        return "write"
    if method in ("GET", "HEAD"):
        return None if path in _PUBLIC_PATHS or path.startswith(_PUBLIC_FOLDERS) else "read"
    changes_nothing = path == PREVIEW or is_series_action(path, "discords")
    return "read" if method == "POST" and changes_nothing else "admin"


class Access:
    def __init__(self, settings: Settings) -> None:
        tokens = {
            "read": settings.read_tokens,
            "write": settings.write_tokens,
            "admin": settings.admin_tokens,
        }
        self._digests = [
            (_digest(token.get_secret_value().encode()), right)
            for right, secrets in tokens.items()
            for token in secrets
        ]
        self._origins = set(settings.origins)
        hosts = (*settings.allowed_hosts, settings.host, socket.gethostname(), "localhost")
        self._hosts = {_host_name(host) for host in hosts}
        self._knows_host = lru_cache(maxsize=64)(self._is_own_host)

    def check(self, scope: Scope, headers: Headers) -> None:
        """Raise unless this request or websocket may go on."""
        path, host = scope["path"], headers.get(b"host", b"").decode("latin-1")
        if b"origin" in headers:
            self._check_origin(headers[b"origin"].decode("latin-1").lower(), host.lower())
        if self._digests:
            if needed := right_needed(scope.get("method", "GET"), path):
                self._check_token(_token(scope, headers), needed)
        elif not self._knows_host(host) and path not in PROBES:
            raise StrangerError(
                f"without tokens the service does not answer to the name {_host_name(host)!r}: "
                "add it to allowed_hosts, or set tokens"
            )

    def _check_origin(self, origin: str, host: str) -> None:
        scheme, _, authority = origin.partition("://")
        default_port = ":443" if scheme == "https" else ":80"
        is_own = authority and authority == host.removesuffix(default_port)
        if not is_own and origin not in self._origins:
            raise StrangerError(
                f"pages from {origin!r} may not use this service: add it to allowed_origins, "
                "or have your proxy pass the Host header on unchanged"
            )

    def _is_own_host(self, host: str) -> bool:
        """A stranger's page can pass for our own only under a DNS name that they control."""
        name = _host_name(host)
        if not name or name in self._hosts or "*" in self._hosts or name.endswith(".localhost"):
            return True
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return False
        return True

    def _check_token(self, token: bytes, needed: Right) -> None:
        if not token:
            raise UnauthorizedError("a token is needed: send 'Authorization: Bearer TOKEN'")
        # Digests are of one length and all are compared, so timing tells nothing of any token.
        digest = _digest(token)
        rights = {right for known, right in self._digests if hmac.compare_digest(known, digest)}
        if not rights:
            raise UnauthorizedError("the token is not one that this service was given")
        if needed not in rights and "admin" not in rights:
            raise ForbiddenError(f"this needs a token with {needed} scope")


def _digest(token: bytes) -> bytes:
    return hashlib.sha256(token).digest()


def _host_name(host: str) -> str:
    """A Host header without its port."""
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    return name.lower().removesuffix(".")


def _token(scope: Scope, headers: Headers) -> bytes:
    scheme, _, credentials = headers.get(b"authorization", b"").partition(b" ")
    if scheme.lower() in (b"bearer", b"token"):
        return credentials.strip()
    if scheme.lower() == b"basic":
        user, _, password = _from_base64(credentials.strip()).partition(b":")
        return password or user
    for offered in scope.get("subprotocols", ()):
        if offered.startswith(_TOKEN_SUBPROTOCOL):
            return _from_base64(offered.removeprefix(_TOKEN_SUBPROTOCOL).encode())
    if scope["path"] in ("/write", "/query"):
        return QueryParams(scope["query_string"]).get("p", "").encode()
    return b""


def _from_base64(text: bytes) -> bytes:
    """Either alphabet, padded or not; nothing if it is neither."""
    try:
        return base64.urlsafe_b64decode(text + b"==")
    except ValueError:
        return b""
