"""What a user can say about a table, under the same names in commands and in URLs."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any, Self
from zoneinfo import ZoneInfo

from service.errors import InvalidError
from service.formats.quoting import quote

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def _about(text: str, *choices: str) -> dict[str, object]:
    return {"help": text, "choices": choices}


@dataclass(frozen=True, slots=True)
class TableOptions:
    """Each is worked out from the table when absent. Those that make sense also apply to JSON."""

    column: tuple[str, ...] = field(
        default=(), metadata=_about("Value column, by name or by number from 1. May be repeated.")
    )
    time_column: str | None = field(
        default=None, metadata=_about("Time column, by name or number, or 'none'.")
    )
    series_column: str | None = field(
        default=None, metadata=_about("Column that names each row's series, or 'none'.")
    )
    date_order: str | None = field(
        default=None, metadata=_about("Order of day, month and year.", "dmy", "mdy", "ymd")
    )
    decimal: str | None = field(default=None, metadata=_about("Decimal mark.", "point", "comma"))
    timezone: str | None = field(
        default=None, metadata=_about("Zone of times that state none, such as Europe/Berlin.")
    )
    precision: str | None = field(
        default=None,
        metadata=_about(
            "Unit of Unix times; excel for a spreadsheet's day numbers.", *NANOSECONDS, "excel"
        ),
    )
    delimiter: str | None = field(
        default=None,
        metadata=_about("What parts the cells.", "comma", "semicolon", "tab", "pipe", "space"),
    )
    header: str | None = field(
        default=None, metadata=_about("Line number of the column names, or 'none'.")
    )
    encoding: str | None = field(
        default=None, metadata=_about("Text encoding, such as cp1251 or shift_jis.")
    )
    sheet: str | None = field(
        default=None, metadata=_about("Sheet of a workbook, by name or number.")
    )
    prefix: str | None = field(
        default=None, metadata=_about("Goes before the name of each series in the data, as shed/.")
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            value, choices = getattr(self, option.name), option.metadata["choices"]
            if value in _SPELLINGS and _SPELLINGS[value] in choices:
                object.__setattr__(self, option.name, _SPELLINGS[value])
            elif choices and value is not None and value not in choices:
                raise InvalidError(
                    f"{option.name} cannot be {quote(value)}: use one of {', '.join(choices)}"
                )
        if self.header not in (None, "none") and not is_ordinal(self.header or ""):
            raise InvalidError(f"header cannot be {quote(self.header)}: give a line number or none")
        if self.prefix:
            # Imported here, since it would slow `--help` down.
            from service.formats.names import check_series_name

            check_series_name(self.prefix)
        _check_encoding(self.encoding)
        _check_timezone(self.timezone)

    @classmethod
    def from_query(cls, parameters: Iterable[tuple[str, str]]) -> Self:
        """Pick the options out of a URL's parameters."""
        given = [(name, value) for name, value in parameters if name in _NAMES and value]
        columns = tuple(value for name, value in given if name == "column")
        return cls(column=columns, **{name: value for name, value in given if name != "column"})


def query_parameters() -> list[dict[str, Any]]:
    """The options as OpenAPI parameter objects."""
    parameters = []
    for option in fields(TableOptions):
        schema: dict[str, object] = {"type": "string"}
        if option.metadata["choices"]:
            schema["enum"] = list(option.metadata["choices"])
        if option.name == "column":
            schema = {"type": "array", "items": schema}
        about = option.metadata["help"]
        parameters.append(
            {"name": option.name, "in": "query", "description": about, "schema": schema}
        )
    return parameters


def spell(name: str, value: str) -> str:
    """An option as a message names it, for a command and for a URL."""
    return f"--{name.replace('_', '-')} {value} (in a URL, ?{name}={value})"


def is_ordinal(text: str) -> bool:
    """Whether an option holds a position, counted from 1."""
    return text.isascii() and text.isdigit() and len(text) < 10 and int(text) > 0


def is_timezone(name: str) -> bool:
    try:
        ZoneInfo(name)
    except (LookupError, ValueError, OSError, TypeError, ImportError, RecursionError):
        return False
    return True


def _check_encoding(encoding: str | None) -> None:
    if encoding is None:
        return
    try:
        # These two are no file encodings, and take quadratic time.
        if "punycode" in encoding.lower() or "idna" in encoding.lower():
            raise LookupError
        "0".encode(encoding)
    except (LookupError, ValueError):
        raise InvalidError(
            f"encoding {quote(encoding)} is unknown: use a name such as utf-8 or cp1252"
        ) from None


def _check_timezone(timezone: str | None) -> None:
    if timezone is not None and not is_timezone(timezone):
        raise InvalidError(
            f"timezone {quote(timezone)} is unknown: use a name such as UTC or Europe/Berlin"
        )


_SPELLINGS = {
    ".": "point",
    ",": "comma",
    ";": "semicolon",
    "\t": "tab",
    "\\t": "tab",
    "|": "pipe",
    " ": "space",
    "µs": "us",
    "u": "us",
    "n": "ns",
}
_NAMES = tuple(option.name for option in fields(TableOptions))
DEFAULT_OPTIONS = TableOptions()
