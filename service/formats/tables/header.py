"""Where the data starts, and which line above it names the columns."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from service.errors import InvalidError, UnreadableError
from service.formats.batch import Rejection
from service.formats.options import spell
from service.formats.quoting import quote
from service.formats.tables import headings
from service.formats.tables.cells import TYPED, Kind, common_kind, kind_of
from service.formats.tables.records import SPACE, Record

# What may follow a time of day as a cell of its own.
CLOCK_ENDING = re.compile(r"[ap]\.?m\.?|[+-]\d\d:?[034][05]|UTC|GMT|Z|(?-i:[A-Z]{1,3}[SDE]T)", re.I)


_NO_DATA, _SPOILED = -2, -1
_BAD_READING = re.compile(r"(?:^|[\s<>~])-?\d+[.,]\d+$|^#[A-Z/0]+[!?]$|^-?(?i:inf|infinity)$")


class Heading(NamedTuple):
    """`names` is empty without a header. `start` is how many lines come before the data."""

    names: list[str]
    line: int
    start: int
    width: int
    rejected: list[Rejection]


def find_heading(
    head: Sequence[Record], lines: Sequence[str], delimiter: str, stated: str | None
) -> Heading:
    """Judge by the first rows of the table."""
    kinds = [[] if row.comment else [kind_of(cell) for cell in row.cells] for row in head]
    expected = _expected_kinds(kinds)
    header: Record | None
    if stated not in (None, "none"):
        header = _stated_header(head, int(stated or 0))
        first = head.index(header) + 1
    else:
        first = _first_data_row(head, kinds, expected)
        header = None if stated else _best_header(head[:first], expected)
    start = head[first].line - 1 if first < len(head) else head[-1].end
    data = [
        row.cells
        for row, found in zip(head[first:], kinds[first:], strict=True)
        if _has_data(found)
    ]
    if header is None:
        above = zip(head[:first], kinds, strict=False)
        lost = [row for row, found in above if found and (stated or _is_spoiled(row, found))]
        return Heading([], 0, start, _common_width(data), list(map(_not_data, lost)))
    width = _common_width(map(_trimmed, data))
    names = _fit_names(header, lines[header.line - 1], head[first:], expected, width, delimiter)
    between = head[head.index(header) + 1 : first]
    lost = [row for row in between if not (row.comment or _is_subheading(row, header, expected))]
    return Heading(names, header.line, start, len(names), list(map(_not_data, lost)))


def _expected_kinds(kinds: Sequence[list[Kind]]) -> list[Kind]:
    """Each column's kind, by the later rows that hold any data."""
    rows = list(filter(_has_data, kinds))
    rows = rows[len(rows) // 2 :] if len(rows) > 8 else rows
    width = max(map(len, rows), default=0)
    return [common_kind(row[place] for row in rows if place < len(row)) for place in range(width)]


def _has_data(kinds: list[Kind]) -> bool:
    return any(kind in TYPED for kind in kinds)


def _is_spoiled(row: Record, kinds: list[Kind]) -> bool:
    """Whether a row above the data may be a reading gone wrong, and not a title."""
    return _has_data(kinds) or any(map(_BAD_READING.search, row.cells))


def _common_width(rows: Iterable[list[str]]) -> int:
    """The greatest width that is more than a stray row's."""
    widths = Counter(map(len, rows))
    usual = [width for width, count in widths.items() if 3 * count > widths.total()]
    return max(usual or widths, default=1)


def _first_data_row(
    head: Sequence[Record], kinds: Sequence[list[Kind]], expected: list[Kind]
) -> int:
    needed = min(2, sum(kind in TYPED for kind in expected))
    fitting = [
        _fitting_cells(row, row_kinds, expected) for row, row_kinds in zip(head, kinds, strict=True)
    ]
    if max(fitting, default=0) <= 0:
        if head and any(map(headings.is_well_known, head[0].cells)):
            return 1
        raise no_numbers(head[-1].cells[-1] if head else None)
    # A title may be a bare number, such as a year or a serial number.
    if len(head) > 2 and _is_plainly_header(head[1]) and max(fitting[2:]) > 0:
        fitting[0] = _NO_DATA
    first = next(place for place, count in enumerate(fitting) if count >= min(needed, max(fitting)))
    while first and fitting[first - 1] >= 0 and not _is_units(head[first - 1]):
        first -= 1
    return first


def _is_plainly_header(row: Record) -> bool:
    return (
        not row.comment
        and any(map(headings.is_well_known, row.cells))
        and not _has_data(list(map(kind_of, row.cells)))
    )


def _fitting_cells(row: Record, kinds: list[Kind], expected: list[Kind]) -> int:
    """How many cells are of their column's kind, unless the row is poor data or none."""
    typed = [trio for trio in zip(row.cells, kinds, expected, strict=False) if trio[2] in TYPED]
    fitting = sum(kind is wanted for _, kind, wanted in typed)
    odd = [(cell, wanted) for cell, kind, wanted in typed if kind is Kind.TEXT]
    if any(kind is wanted is Kind.DATE for _, kind, wanted in typed):
        return fitting + len(odd)
    numbered = len(row.cells) > 1 and row.cells == ["", *map(str, range(len(row.cells) - 1))]
    named = any(wanted is Kind.DATE or headings.is_well_known(cell) for cell, wanted in odd)
    wordy = odd and not fitting and not all(_BAD_READING.search(cell) for cell, _ in odd)
    if not typed or named or wordy or (numbered and row.line == 1):
        return _NO_DATA
    return _SPOILED if odd and len(odd) >= fitting else fitting


def _best_header(rows: Sequence[Record], expected: list[Kind]) -> Record | None:
    def merit(row: Record) -> tuple[bool, bool, bool, int, bool, int]:
        known = any(map(headings.is_well_known, row.cells))
        all_text = all(kind_of(cell) not in TYPED for cell in row.cells)
        filled = min(sum(map(bool, row.cells)), len(expected))
        return all_text, known, not _is_units(row), filled, not row.comment, row.line

    under_names = {row.line for above, row in pairwise(rows) if _gives_time_unit(above, row)}
    possible = (
        row for row in rows if row.line not in under_names and _may_be_header(row, expected)
    )
    return max(possible, key=merit, default=None)


def _gives_time_unit(above: Record, row: Record) -> bool:
    """`TS` under `TIMESTAMP` starts a row of units, however rare the other units are."""
    is_named = len(above.cells) == len(row.cells) and above.cells[0].upper() == "TIMESTAMP"
    return is_named and headings.is_unit(row.cells[0])


def _may_be_header(row: Record, expected: list[Kind]) -> bool:
    needed, width = sum(kind in TYPED for kind in expected), len(expected)
    if _fitting_cells(row, list(map(kind_of, row.cells)), expected) != _NO_DATA:
        return False
    if row.comment:
        return len(row.cells) == width and (width > 1 or headings.is_well_known(row.cells[0]))
    if _is_rule(row) or row.cells[0].lower().startswith("sep="):
        return False
    filled = sum(map(bool, row.cells))
    return filled >= min(needed, 2) or not row.cells[0] or headings.is_well_known(row.cells[0])


def _is_units(row: Record) -> bool:
    cells = [cell for cell in row.cells if cell]
    if len(row.cells) == 1 and kind_of(row.cells[0]) is Kind.MISSING:
        return False
    return _is_rule(row) or 2 * sum(map(headings.is_unit, cells)) > len(cells)


def _is_subheading(row: Record, header: Record, expected: list[Kind]) -> bool:
    """Under the names, loggers put a word for each column, such as its unit or `Avg`."""
    is_full = len(row.cells) == len(header.cells) and Kind.DATE in expected
    kinds = list(map(kind_of, row.cells))
    return _is_units(row) or (is_full and not _is_spoiled(row, kinds))


def _is_rule(row: Record) -> bool:
    return re.fullmatch(r"[-=:+_ ]{3,}", "".join(row.cells)) is not None


def _stated_header(head: Sequence[Record], line: int) -> Record:
    for row in head:
        if row.line == line:
            return row
    raise InvalidError(f"line {line} holds no column names: give header another line, or none")


def _fit_names(
    header: Record, text: str, data: Sequence[Record], kinds: list[Kind], width: int, delimiter: str
) -> list[str]:
    """One name for each column, or an error: names over the wrong columns would be a misread."""
    names = _trimmed(header.cells)
    if delimiter == SPACE and len(names) > width:
        names = re.split(r"\s{2,}|\t", text.strip("# \t"))
    if len(names) < width and data:
        for place in _rest_of_time(data[0].cells, kinds)[: width - len(names)]:
            names.insert(place, "")
    numbered = [row.cells[0] for row in data[:5]] in (list("12345"), list("01234"))
    if len(names) == width - 1 and numbered and len(header.cells) < width:
        names.insert(0, "")
    if len(names) < width <= len(header.cells):
        return header.cells[:width]
    if len(names) < width or (delimiter == SPACE and len(names) > width):
        raise InvalidError(
            f"line {header.line} has {len(header.cells)} column names, but the rows under it have "
            f"{width} cells: put quotes around any cell that holds the delimiter, such as a number "
            f"with a decimal comma, or say where the names are with {spell('header', 'LINE')}"
        )
    return names


def _rest_of_time(cells: Sequence[str], kinds: list[Kind]) -> list[int]:
    """The columns into which a space has split the time from its date."""
    places: list[int] = []
    for place in range(1, min(len(cells), len(kinds))):
        if kinds[place - 1 : place + 1] == [Kind.DATE, Kind.CLOCK] or (
            place - 1 in places and CLOCK_ENDING.fullmatch(cells[place])
        ):
            places.append(place)
    return places


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _not_data(row: Record) -> Rejection:
    return Rejection(row.line, f"{quote(row.cells)} is not a row of data: fix or remove it")


def no_numbers(sample: str | None) -> UnreadableError:
    if sample is None:
        return UnreadableError("the table is empty: it needs at least one number")
    return UnreadableError(
        f"no column holds numbers (one cell is {quote(sample)}): give a table such as "
        "timestamp,value with a row for each point"
    )
