"""One attempt to reach a receiver, and how long to wait after a failure."""

import asyncio
import base64
import hmac
import logging
import math
import random
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager, suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from typing import TYPE_CHECKING, Literal, NamedTuple

import httpx
from socksio import SOCKSError

from service.metrics import NOTIFICATIONS
from service.notify.settings import Receiver, signing_key
from service.proxies import proxy_for

if TYPE_CHECKING:
    from service.notify.apprise import AppriseClient

log = logging.getLogger(__name__)

# The receiver works but dislikes this body, so other notifications need not wait behind it.
_REFUSALS = (400, 413, 422)
_LONGEST_BACKOFF = {"failed": 300, "refused": 3600}
_LONGEST_RETRY_AFTER = 3600


class Attempt(NamedTuple):
    """`retry_after` is the least wait in seconds that the receiver asked for."""

    outcome: Literal["delivered", "failed", "refused"]
    retry_after: float = 0.0


@dataclass(slots=True)
class Backoff:
    """Waits of about 1, 2, 4 ... seconds, on the monotonic clock.

    longest: no wait exceeds it, whatever the receiver asks for.
    """

    longest: float = math.inf
    failures: int = 0
    not_before: float = -math.inf

    @property
    def is_over(self) -> bool:
        return time.monotonic() >= self.not_before

    def extend(self, attempt: Attempt) -> None:
        wait = min(2 ** min(self.failures, 20), _LONGEST_BACKOFF[attempt.outcome])
        wait = max(wait * random.uniform(0.5, 1), attempt.retry_after)
        self.not_before = time.monotonic() + min(wait, self.longest)
        self.failures += 1


def sign(key: bytes, message_id: str, timestamp: int, body: bytes) -> str:
    """A Standard Webhooks signature."""
    digest = hmac.digest(key, f"{message_id}.{timestamp}.".encode() + body, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


def client_for(receiver: Receiver) -> httpx.AsyncClient:
    # Given a transport, httpx leaves the proxy variables alone, and still reads SSL_CERT_FILE.
    transport = httpx.AsyncHTTPTransport(proxy=proxy_for(receiver.url.get_secret_value()))
    return httpx.AsyncClient(transport=transport, timeout=None)


def _apprise_for(receiver: Receiver) -> "AppriseClient":
    from service.notify.apprise import AppriseClient

    return AppriseClient(receiver.url.get_secret_value(), receiver.timeout)


class Sender(ABC):
    """Never raises for what a receiver does, and never gives its address, which may be secret."""

    _receiver: Receiver

    @abstractmethod
    async def attempt(self, message_id: str, body: bytes) -> tuple[Attempt, str]:
        """The outcome, and the cause of a failure."""

    async def post(self, message_id: str, body: bytes) -> Attempt:
        attempt, cause = await self.attempt(message_id, body)
        NOTIFICATIONS.labels(self._receiver.name, attempt.outcome).inc()
        if attempt.outcome != "delivered":
            log.warning("Receiver %s did not take a notification: %s", self._receiver.name, cause)
        return attempt


@asynccontextmanager
async def sender_for(receiver: Receiver) -> AsyncIterator[Sender]:
    if receiver.type == "apprise":
        async with aclosing(await asyncio.to_thread(_apprise_for, receiver)) as apprise:
            yield _AppriseSender(receiver, apprise)
    else:
        async with await asyncio.to_thread(client_for, receiver) as client:
            yield HttpSender(receiver, client)


@dataclass
class _AppriseSender(Sender):
    _receiver: Receiver
    _client: "AppriseClient"

    async def attempt(self, message_id: str, body: bytes) -> tuple[Attempt, str]:
        cause = await self._client.send(body)
        return Attempt("failed" if cause else "delivered"), cause or ""


class HttpSender(Sender):
    def __init__(self, receiver: Receiver, client: httpx.AsyncClient) -> None:
        self._receiver = receiver
        self._client = client
        secrets = (receiver.secret, receiver.previous_secret)
        self._keys = [signing_key(secret) for secret in secrets if secret]
        self._url = httpx.URL(receiver.url.get_secret_value())
        path = self._url.path.rstrip("/")
        if receiver.type == "alertmanager" and not path.endswith("/api/v2/alerts"):
            self._url = self._url.copy_with(path=f"{path}/api/v2/alerts")

    async def attempt(self, message_id: str, body: bytes) -> tuple[Attempt, str]:
        try:
            async with (
                asyncio.timeout(self._receiver.timeout),
                self._client.stream(
                    "POST", self._url, content=body, headers=self._headers(message_id, body)
                ) as response,
            ):
                return _read(response)
        except TimeoutError:
            return Attempt("failed"), f"no answer in {self._receiver.timeout:g} s"
        except (httpx.HTTPError, SOCKSError, OSError) as error:
            return Attempt("failed"), f"{type(error).__name__}: {error}"

    def _headers(self, message_id: str, body: bytes) -> httpx.Headers:
        timestamp = int(time.time())
        headers = httpx.Headers({"content-type": "application/json", "user-agent": "offbeat"})
        headers.update({k: value.get_secret_value() for k, value in self._receiver.headers.items()})
        headers["webhook-id"] = message_id
        headers["webhook-timestamp"] = str(timestamp)
        if self._keys:
            signatures = (sign(key, message_id, timestamp, body) for key in self._keys)
            headers["webhook-signature"] = " ".join(signatures)
        return headers


def _read(response: httpx.Response) -> tuple[Attempt, str]:
    status = response.status_code
    if response.is_success:
        return Attempt("delivered"), ""
    cause = f"HTTP {status}"
    if 300 <= status < 400:
        cause += "; redirects are not followed, so configure the final address"
    wait = _seconds_to_wait(response.headers.get("retry-after", ""))
    return Attempt("refused" if status in _REFUSALS else "failed", wait), cause


def _seconds_to_wait(retry_after: str) -> float:
    seconds = 0.0
    with suppress(ValueError, OverflowError):
        if retry_after.isdecimal():
            seconds = float(retry_after)
        else:
            seconds = parsedate_to_datetime(retry_after).timestamp() - time.time()
    return min(max(seconds, 0), _LONGEST_RETRY_AFTER)
