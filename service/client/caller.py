"""Requests to a service, sent again while it is away."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import httpx
import tenacity
from socksio import SOCKSError

from service.client.connection import Connection
from service.errors import UnavailableError

_WORTH_RETRYING = (408, 429, 502, 503, 504)


class Caller:
    """Tries each request for `patience` seconds. `remark` hears of its first failure."""

    def __init__(self, service: Connection, patience: float, remark: Callable[[str], None]) -> None:
        self._service = service
        self._remark = remark
        self._http = httpx.Client(
            headers=service.headers | {"Content-Type": "application/json"},
            verify=service.tls or True,
            proxy=service.proxy,
            trust_env=False,
            timeout=60,
        )
        self._retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(UnavailableError),
            wait=tenacity.wait_exponential(0.1, max=3) + tenacity.wait_random(0, 0.2),
            stop=tenacity.stop_after_delay(patience),
            before_sleep=self._report_retry,
            reraise=True,
        )

    def close(self) -> None:
        self._http.close()

    def call(self, method: str, path: str, body: object = None, **query: Any) -> dict[str, Any]:
        """The reply to a request that may be repeated. A parameter of None is left out."""
        given = {name: value for name, value in query.items() if value is not None}
        response = self._request(method, path, json=body, params=given)
        with contextlib.suppress(ValueError, TypeError):
            if response.is_success:
                return dict(response.json())
        raise self._service.refusal(response.status_code, response.content)

    def delete(self, path: str) -> None:
        """What is already gone is no error: the reply to an earlier try may have been lost."""
        response = self._request("DELETE", path)
        if response.status_code not in (204, 404):
            raise self._service.refusal(response.status_code, response.content)

    def pages(self, path: str, **query: Any) -> Iterator[dict[str, Any]]:
        cursor = None
        while True:
            yield (page := self.call("GET", path, cursor=cursor, **query))
            if (cursor := page["next"]) is None:
                return

    def _request(self, method: str, path: str, **parts: Any) -> httpx.Response:
        return self._retrying(self._try, method, path, **parts)

    def _try(self, method: str, path: str, **parts: Any) -> httpx.Response:
        service = self._service
        try:
            response = self._http.request(method, service.url + path, **parts)
        except (httpx.HTTPError, SOCKSError) as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise service.untrusted(error) from None
            raise UnavailableError(
                f"no answer from {service.url} ({error}): is `offbeat serve` running there?"
            ) from None
        if response.status_code in _WORTH_RETRYING:
            raise UnavailableError(str(service.refusal(response.status_code, response.content)))
        return response

    def _report_retry(self, state: tenacity.RetryCallState) -> None:
        if state.attempt_number == 1 and state.outcome:
            self._remark(f"Trying again: {state.outcome.exception()}")
