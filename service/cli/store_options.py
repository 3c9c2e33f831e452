"""How `backup` and `restore` find the store: just as `serve` does."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from service.errors import NotFoundError
from service.text import count

if TYPE_CHECKING:
    from service.store.store import Store

DataDir = Annotated[
    Path | None, Option(help="The embedded server's folder.", show_default="offbeat-data")
]
RedisUrl = Annotated[str | None, Option(help="Use this Redis instead of the embedded server.")]
ConfigFile = Annotated[
    Path | None, Option(envvar="OFFBEAT_CONFIG", help="A TOML file of settings.")
]


@contextlib.contextmanager
def find_store(
    data_dir: Path | None, redis_url: str | None, config: Path | None, *, create: bool
) -> Iterator["Store"]:
    """Use a running service's embedded server, or else run one for the time being."""
    from service.settings import load_settings
    from service.store.embedded import EmbeddedServer, FolderInUseError
    from service.store.store import Store

    # Nothing listens here, so the service's address and tokens are beside the point.
    flags = {"data_dir": data_dir, "redis_url": redis_url, "host": "127.0.0.1"}
    settings = load_settings(config, {name: value for name, value in flags.items() if value})
    with contextlib.ExitStack() as stack:
        if settings.redis_url:
            url = settings.redis_url.get_secret_value()
        else:
            server = EmbeddedServer(settings.data_dir)
            if not (create or server.has_data):
                raise NotFoundError(
                    f"There is no data in {settings.data_dir}: "
                    "give the --data-dir or --redis-url that the service uses."
                )
            with contextlib.suppress(FolderInUseError):
                stack.enter_context(server)
            url = server.url
        yield Store(url, settings.store)


def describe_records(counts: Counter[str]) -> str:
    """`counts` are by the name of the record's class."""
    groups = f"{count(counts['GroupRecord'], 'group')}, " if counts["GroupRecord"] else ""
    return (
        f"{counts['SeriesRecord']:,} series, {groups}{count(counts['EventRecord'], 'alarm event')} "
        f"and {count(counts['SilenceRecord'], 'silence')}"
    )
