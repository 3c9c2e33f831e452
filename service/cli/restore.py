"""`offbeat restore`: put a backup's contents into a store."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from service.cli.progress import progress_bar
from service.cli.store_options import ConfigFile, DataDir, RedisUrl, describe_records, find_store

if TYPE_CHECKING:
    from service.store.store import Store


def restore(
    file: Annotated[Path, Argument(help="A file from `offbeat backup`.")],
    replace: Annotated[
        bool, Option("--replace", help="Overwrite series that exist, losing their newer points.")
    ] = False,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
    config: ConfigFile = None,
) -> None:
    """Add a backup's series, alarms and silences to the store. The service may be running."""
    import asyncio

    from service.store import backup_file

    # Read it all first, so that a damaged file changes nothing.
    found = Counter(type(record).__name__ for record in backup_file.read(file))
    with find_store(data_dir, redis_url, config, create=True) as store:
        written = asyncio.run(_load(store, file, replace, found.total()))
    print(f"Restored {describe_records(written)} from {file}.")
    left = found - written
    if kept := left["SeriesRecord"]:
        print(
            f"{kept:,} series exist already and were left as they are; --replace overwrites them."
        )
    if kept := left["GroupRecord"]:
        print(f"{kept:,} groups exist already and were left as they are.")
    if older := left["EventRecord"]:
        print(f"{older:,} alarm events were left out, as the alarm log has gone past them.")


async def _load(store: "Store", file: Path, replace: bool, total: int) -> Counter[str]:
    from service.store import backup, backup_file

    counts: Counter[str] = Counter()
    async with store:
        with progress_bar("Restoring", total) as advance:
            records = backup_file.read(file)
            async for record, written in backup.restore(store, records, replace=replace):
                counts[type(record).__name__] += written
                advance(1)
    return counts
