"""Asks a source's API for a span of time, in pages that both ends can hold."""

import asyncio
import base64
import contextlib
import re
import ssl
from collections.abc import AsyncGenerator

import httpx
import msgspec

from service.proxies import proxy_for
from service.sources.pages import Page, SourceError, read_page
from service.sources.settings import Source
from service.text import printable

_PATH = "/api/v1/query_range"
# Prometheus refuses more than 11,000 points a series.
_MOST_STEPS = 10_999
_POINTS_A_PAGE = 1_000_000
_MOST_BYTES = 128 << 20
_FEW_STEPS = 16
_TIMEOUT_SECONDS = 60
_LONGEST_CAUSE = 300
# Thanos and VictoriaMetrics would otherwise leave out, for good, what a store that is away holds.
_WHOLE_ANSWERS = httpx.QueryParams(partial_response="false", deny_partial_response="1")


class _TooMuchError(SourceError):
    """A shorter span may be answered."""


class _Refusal(msgspec.Struct):
    error: str


class Reader:
    """Close it. Times are Unix seconds, and every failure to read is a SourceError."""

    def __init__(self, source: Source) -> None:
        self._source = source
        url = httpx.URL(source.url.get_secret_value())
        path = url.path.rstrip("/").removesuffix(_PATH) + _PATH
        self._url = url.copy_with(path=path, params=_WHOLE_ANSWERS.merge(url.params))
        headers = {name: value.get_secret_value() for name, value in source.headers.items()}
        basic = base64.b64encode(f"{url.username}:{url.password}".encode()).decode()
        self._secrets = {url.password or url.username, basic}
        self._secrets |= {value for _, value in url.params.multi_items()}
        self._secrets |= {value.split()[-1] for value in headers.values()}
        trust = ssl.create_default_context(cafile=source.ca_file) if source.ca_file else True
        transport = httpx.AsyncHTTPTransport(verify=trust, proxy=proxy_for(str(url)))
        self._client = httpx.AsyncClient(transport=transport, headers=headers, timeout=None)

    async def aclose(self) -> None:
        await self._client.aclose()

    async def pages(self, first: int, last: int, step: int) -> AsyncGenerator[Page]:
        """Each begins at the time where the one before ends, and is read while that is used."""
        is_long = last - first > _FEW_STEPS * step
        # The oldest pages may be empty, and so say nothing of how large the next will be.
        newest = (await self._read(last, last, step)).results if is_long else []
        steps = _steps_for(len(newest))
        reading = asyncio.create_task(self._read_some(first, last, step, steps))
        try:
            while (page := await reading).last < last:
                grown = (page.last - page.first) // step * 5 // 4 + 1
                steps = min(grown, _steps_for(max(len(newest), len(page.results))))
                reading = asyncio.create_task(self._read_some(page.last, last, step, steps))
                yield page
            yield page
        finally:
            reading.cancel()
            await asyncio.gather(reading, return_exceptions=True)

    async def _read_some(self, first: int, last: int, step: int, steps: int) -> Page:
        steps = min(steps, (last - first) // step)
        while steps > 1:
            with contextlib.suppress(_TooMuchError):
                return await self._read(first, first + steps * step, step)
            steps = max(1, steps // 4)
        return await self._read(first, min(first + step, last), step)

    async def _read(self, first: int, last: int, step: int) -> Page:
        asked = httpx.QueryParams(query=self._source.query, start=first, end=last, step=step)
        url = self._url.copy_merge_params(asked)
        body = bytearray()
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS), self._client.stream("GET", url) as reply:
                async for chunk in reply.aiter_bytes():
                    body += chunk
                    if len(body) > _MOST_BYTES:
                        raise _TooMuchError(f"the answer is over {_MOST_BYTES >> 20} MiB")
        except TimeoutError:
            raise _TooMuchError(f"no answer came in {_TIMEOUT_SECONDS} seconds") from None
        except (httpx.HTTPError, OSError) as error:
            cause = self._safe(str(error) or type(error).__name__)
            raise SourceError(f"the connection failed: {cause}") from None
        if not reply.is_success:
            raise self._refusal(reply.status_code, body)
        return await asyncio.to_thread(read_page, body, self._source.name, first, last)

    def _refusal(self, status: int, body: bytearray) -> SourceError:
        cause = f"the server answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
        with contextlib.suppress(ValueError):
            cause += f": {self._safe(msgspec.json.decode(body, type=_Refusal).error)}"
        # Servers differ in how they say that a query is too large.
        return (_TooMuchError if status in (400, 413, 422) or status >= 500 else SourceError)(cause)

    def _safe(self, text: str) -> str:
        """A server may quote the request."""
        secrets = sorted(filter(None, self._secrets), key=len, reverse=True)
        hidden = re.sub("|".join(map(re.escape, secrets)), "***", text)
        return printable(hidden[:_LONGEST_CAUSE])


def _steps_for(series: int) -> int:
    return min(_MOST_STEPS, _POINTS_A_PAGE // (series + 1) + 1)
