"""Follows the alarm stream across as many connections as it takes."""

import json
import ssl
import time
from collections.abc import Callable, Generator
from typing import Any
from urllib.parse import urlencode

from websockets.exceptions import InvalidStatus, WebSocketException
from websockets.sync.client import connect

from service.client.connection import Connection

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 3.0


def follow(
    service: Connection, series: str, cursor: str | None, remark: Callable[[str], None]
) -> Generator[dict[str, Any], None, None]:
    """Every message of the stream, once. `remark` hears when the connection is lost."""
    pause = _FIRST_PAUSE
    while True:
        query = urlencode({"series": series} | ({} if cursor is None else {"after": cursor}))
        try:
            with connect(
                f"ws{service.url.removeprefix('http')}/v1/alarms/stream?{query}",
                additional_headers=service.headers,
                ssl=service.tls,
                proxy=service.proxy,
            ) as socket:
                while True:
                    message = json.loads(socket.recv())
                    cursor = message.get("cursor", cursor)
                    if message["type"] == "subscribed":
                        pause = _FIRST_PAUSE
                    yield message
        except ssl.SSLCertVerificationError as error:
            raise service.untrusted(error.verify_message) from None
        except (OSError, WebSocketException) as error:
            if isinstance(error, InvalidStatus) and error.response.status_code < 500:
                reply = error.response
                raise service.refusal(reply.status_code, bytes(reply.body)) from None
            if pause == _FIRST_PAUSE:
                remark(f"No connection to {service.url} ({error}); trying again")
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)
