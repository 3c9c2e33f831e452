"""What the series in a file are called, so that `detect` and `replay` give the same alarm ids."""

from pathlib import Path
from typing import TYPE_CHECKING

from service.errors import InvalidError

if TYPE_CHECKING:
    from service.formats.tables import Table

_EXTENSIONS = (
    ".gz",
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".xlsx",
    ".parquet",
    ".json",
    ".jsonl",
    ".ndjson",
)


def series_names(table: "Table", file: Path, given: str | None) -> list[str]:
    """A lone column called `value` takes the file's name, and any other keeps its own.

    A name that is `given` replaces that of a lone column, and goes before those of several.
    """
    from service.formats.names import check_series_name
    from service.formats.renaming import prefixed

    names = [column.name for column in table.columns]
    if table.garbled and (given is None or len(names) > 1):
        raise InvalidError("the file's names cannot be read: give --encoding, such as cp1251")
    if given is not None:
        names = [given] if len(names) == 1 else [f"{given}/{name}" for name in names]
    elif len(names) == 1 and names[0].lower() == "value" and file != Path("-"):
        while file.suffix.lower() in _EXTENSIONS:
            file = file.with_suffix("")
        names = [file.name]
    return [prefixed(check_series_name(name), table.prefix) for name in names]
