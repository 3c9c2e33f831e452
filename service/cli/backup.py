"""`offbeat backup`: copy everything stored into one file."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from service.cli.progress import progress_bar
from service.cli.store_options import ConfigFile, DataDir, RedisUrl, describe_records, find_store
from service.errors import InvalidError

if TYPE_CHECKING:
    from service.store.store import Store


def backup(
    file: Annotated[Path, Argument(help="The file to write.")],
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
    config: ConfigFile = None,
) -> None:
    """Copy every series, alarm and silence into a file. The service may be running."""
    import asyncio

    with find_store(data_dir, redis_url, config, create=False) as store:
        try:
            counts = asyncio.run(_write(store, file))
        except OSError as error:
            raise InvalidError(f"Cannot write {file}: {error.strerror}") from None
    print(f"Wrote {describe_records(counts)} to {file}.")


async def _write(store: "Store", file: Path) -> Counter[str]:
    from service.store import backup_file
    from service.store.backup import dump

    counts: Counter[str] = Counter()
    async with store:
        total = await store.series.count()
        with backup_file.writing(file) as write, progress_bar("Backing up", total) as advance:
            async for record in dump(store):
                write(record)
                counts[type(record).__name__] += 1
                advance(isinstance(record, backup_file.SeriesRecord))
    return counts
