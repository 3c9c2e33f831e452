"""Delivery through Apprise, which is optional, to e-mail, Teams, ntfy and many more."""

import asyncio
import logging
import re
from concurrent.futures import ThreadPoolExecutor

import msgspec
from apprise import Apprise, AppriseAsset, AppriseResultStatus, NotifyBase, OverflowMode

# These quote addresses and credentials at every level.
for _name in ("apprise", "urllib3", "oauthlib", "requests_oauthlib"):
    logging.getLogger(_name).propagate = False
    logging.getLogger(_name).addHandler(logging.NullHandler())
# Only at this level does a result say why a connection failed.
logging.getLogger("apprise").setLevel(logging.DEBUG)

# All that is repeated of Apprise's account of a failure: a status, or an error of the network.
_CAUSE = re.compile(
    r"(?:error=|\()(?P<status>[3-5]\d\d)(?=[.,]|$)"
    r"|\[Errno -?\d+\] [A-Za-z ]+|SSL: [A-Z_]+|timed out"
)
# Apprise leaves mentions and links in text that it sends to a chat. These services have none.
_VERBATIM = re.compile(r"(mailto|json|xml|form|ntfy|pagerduty)s?://", re.IGNORECASE)
_DEFUSED = {"<": "\N{SINGLE LEFT-POINTING ANGLE QUOTATION MARK}", "@": "@\u200b", "](": "] ("}


def service_at(url: str) -> NotifyBase:
    asset = AppriseAsset(app_id="Offbeat", app_desc="Offbeat", image_url_mask="", image_url_logo="")
    service = Apprise.instantiate(url, asset)
    if service is None:
        raise ValueError(
            "is no URL that Apprise can use, such as mailtos://user:password@example.com; "
            "its service may need another part, or another Python package"
        )
    # A message that is too long would be turned down at every attempt.
    if service.overflow_mode == OverflowMode.UPSTREAM:
        service.overflow_mode = OverflowMode.TRUNCATE
    return service


class AppriseClient:
    """Has a thread of its own, so that a service that hangs holds up nothing else."""

    def __init__(self, url: str, timeout: float) -> None:
        self._apprise = Apprise(service_at(url))
        self._markup = {} if _VERBATIM.match(url) else _DEFUSED
        self._timeout = timeout
        self._thread = ThreadPoolExecutor(1, "apprise")

    async def send(self, body: bytes) -> str | None:
        """Returns why it failed, if it did."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._send, body)

    async def aclose(self) -> None:
        self._thread.shutdown(wait=False)

    def _send(self, body: bytes) -> str | None:
        message = msgspec.json.decode(body)
        with self._apprise.notify(
            self._as_text(message["body"]),
            self._as_text(message["title"]),
            message["type"],
            body_format="text",
            timeout=self._timeout,
            log_level=logging.DEBUG,
        ) as result:
            if result:
                return None
            if result.status == AppriseResultStatus.TIMEOUT:
                return f"no answer in {self._timeout:g} s"
            for entry in result.logs():
                is_failure = entry.level != "DEBUG" or entry.message.startswith("Socket Exception")
                if is_failure and (found := _CAUSE.search(entry.message)):
                    return f"status {found['status']}" if found["status"] else found[0]
        return "Apprise could not send it; `apprise -vv -b test URL` says why"

    def _as_text(self, text: str) -> str:
        for markup, plain in self._markup.items():
            text = text.replace(markup, plain)
        return text
