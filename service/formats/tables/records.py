"""Lines to cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from service.errors import TooLargeError
from service.formats.settings import IngestLimits

SPACE = " "
ONE_COLUMN = "\n"
DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": SPACE}

_CELLS_A_POINT = 8
_SPARE_CELLS = 10_000
_MOST_LINES_A_RECORD = 20
_SPACED_CELL = re.compile(r'"([^"]*)"|([^ \t]+)')
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|//|```|%\s)")


class Record(NamedTuple):
    """A row. `line` is where it starts and `end` where it ends, counted from 1."""

    line: int
    end: int
    cells: list[str]
    comment: bool = False
    broken: bool = False


def check_cell_count(count: int, limits: IngestLimits) -> None:
    if count > _CELLS_A_POINT * limits.points_per_request + _SPARE_CELLS:
        raise TooLargeError(
            f"the table is too large for the limit of {limits.points_per_request:,} points: "
            "send it in parts, or raise limits.points_per_request"
        )


def records(lines: Sequence[str], delimiter: str, start: int, stop: int) -> Iterator[Record]:
    """The rows that start in `lines[start:stop]` and are not blank."""
    position = start
    while position < min(stop, len(lines)):
        record = _record(lines, delimiter, position)
        position = record.end
        if any(record.cells):
            yield record


def plain_cells(lines: Sequence[str], delimiter: str, width: int) -> list[str] | None:
    """All the cells in one list, row by row, if every line is a full row with nothing odd."""
    text = "\n".join(lines)
    if "#" in text or "//" in text or "```" in text or "% " in text:
        return None
    if '"' in text:
        parts = text.split('"')
        quoted = "".join(parts[1::2])
        if delimiter in quoted or "\n" in quoted or '""' in text or len(parts) % 2 == 0:
            return None
        text = "".join(parts)
    if delimiter == SPACE:
        even = text.isascii() and set(map(len, map(str.split, text.split("\n")))) == {width}
        return text.split() if even else None
    encoded = text.encode(errors="replace") + b"\n"
    empty_row = delimiter.encode() * (width - 1) + b"\n"
    if encoded.translate(None, _all_but(delimiter)) != empty_row * len(lines):
        return None
    if b"\n\n" in (b"\n" + encoded).translate(None, b" \t" + empty_row[:-1][:1]):
        return None
    return text.replace("\n", delimiter).split(delimiter)


@cache
def _all_but(delimiter: str) -> bytes:
    return bytes(set(range(256)) - {ord(delimiter), ord("\n")})


def _record(lines: Sequence[str], delimiter: str, position: int) -> Record:
    line, number = lines[position], position + 1
    # A lone # names the column of row numbers.
    if (comment := _COMMENT.match(line)) and (delimiter == SPACE or line[1:2] != delimiter):
        return Record(number, number, _split(line[comment.end() :], delimiter), comment=True)
    if '"' not in line or delimiter == SPACE:
        return Record(number, number, _split(line, delimiter))
    if delimiter == ONE_COLUMN:
        # In a single column, "" is how a missing reading is told from a blank line.
        return Record(number, number, [line.strip().strip('"').strip() or "NaN"])
    following = lines[position : position + _MOST_LINES_A_RECORD]
    for attempt in (following, [re.sub(r'" +', '"', line)]):
        reader = csv.reader(
            (text + "\n" for text in attempt),
            delimiter=delimiter,
            skipinitialspace=True,
            strict=True,
        )
        try:
            cells = [cell.strip() for cell in next(reader)]
        except csv.Error:
            continue
        return Record(number, position + reader.line_num, cells)
    return Record(number, number, _split(line, delimiter), broken=True)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACE and line.isascii() and '"' not in line:
        return line.split()
    if delimiter == SPACE:
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    return [cell.strip() for cell in line.split(delimiter)]
