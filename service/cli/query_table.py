"""A PromQL query's past as a table, read as a source's backfill would be."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import aclosing

import numpy as np
from pydantic import ValidationError

from service.cli.progress import progress_bar
from service.errors import InvalidError
from service.formats.dates import SECOND
from service.formats.local_files import file_limits
from service.formats.tables import Column, Table
from service.sources.pages import Result
from service.sources.reader import Reader
from service.sources.settings import Source

_OPTIONS = {
    "name": "--series",
    "url": "the URL",
    "headers": "--http-header",
    "ca_file": "--ca-file",
}


def load_query(settings: Mapping[str, object], headers: Sequence[str]) -> Table:
    """`settings` are those of a source. A point's line is the number of its step."""
    pairs = (header.partition(":") for header in headers)
    given = {**settings, "headers": {name: value.strip() for name, _, value in pairs}}
    try:
        source = Source.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
        key, message = str(fault["loc"][0]), fault["msg"].removeprefix("Value error, ")
        raise InvalidError(f"{_OPTIONS.get(key, f'--{key}')}: {message}") from None
    last = source.last_step()
    first, columns = source.backfill_start(last), []
    for name, parts in sorted(asyncio.run(_read(source, first, last)).items()):
        times, once = np.unique(np.concatenate([part.times for part in parts]), return_index=True)
        values = np.concatenate([part.values for part in parts])[once]
        columns.append(Column(name, values, times * SECOND, (times - first) // source.step + 1))
    if not columns:
        raise InvalidError("the query gives no results: check its metrics and labels")
    return Table(columns)


async def _read(source: Source, first: int, last: int) -> dict[str, list[Result]]:
    parts: dict[str, list[Result]] = defaultdict(list)
    room = file_limits().points_per_request
    with progress_bar("Reading", last - first) as advance:
        async with (
            aclosing(Reader(source)) as reader,
            aclosing(reader.pages(first, last, source.step)) as pages,
        ):
            async for page in pages:
                for result in page.results:
                    parts[result.name].append(result)
                    room -= result.times.size
                if room < 0:
                    raise InvalidError("the results do not fit in memory: shorten --backfill")
                advance(page.last - page.first)
    return parts
