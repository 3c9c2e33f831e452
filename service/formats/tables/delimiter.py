"""Which character parts the cells."""

import re
from collections.abc import Sequence
from itertools import pairwise

from service.errors import InvalidError
from service.formats.options import TableOptions, spell
from service.formats.quoting import quote
from service.formats.tables import headings
from service.formats.tables.cells import TYPED, Kind, kind_of
from service.formats.tables.records import DELIMITERS, ONE_COLUMN, SPACE, records

_SEP_LINE = re.compile(r'"?sep=([,;|\t])"?[,;]*', re.IGNORECASE)
_WHOLE = (Kind.NUMBER, Kind.MISSING)
_LINES_JUDGED = 40
_LONGEST_JUDGED = 2000
_SMALLEST_UNIX_TIME = 10**8


def choose_delimiter(head: Sequence[str], options: TableOptions) -> str:
    """Judge by the first lines of the table."""
    if options.delimiter:
        return DELIMITERS[options.delimiter]
    if head and (declared := _SEP_LINE.fullmatch(head[0].strip(" "))):
        return declared[1]
    lines = [line[:_LONGEST_JUDGED] for line in head if line.strip() and line[0] != "#"]
    # Titles stand at the top, so the later lines are the surer guide.
    body = lines[len(lines) // 2 :][-_LINES_JUDGED:]
    for delimiter in "\t;|":
        parted = [line for line in body if delimiter in line.strip(" ")]
        if 2 * len(parted) >= len(body) and _is_clear_winner(parted, delimiter):
            return delimiter
    if _has_comma_header(lines):
        return ","
    whole = [line for line in body if kind_of(line.strip().strip('"')) in _WHOLE]
    if 2 * len(whole) > len(body):
        return _within_numbers(lines, options)
    by_comma = _typed_share(body, ",")
    return SPACE if by_comma < 1 and _typed_share(body, SPACE) > by_comma else ","


def _is_clear_winner(lines: Sequence[str], delimiter: str) -> bool:
    """A remark in a comma-separated file may hold the character too."""
    if len(lines) == 1 and headings.is_well_known(lines[0].split(delimiter)[0]):
        return True
    share = _typed_share(lines, delimiter)
    return share > 0 and 2 * share > _typed_share(lines, ",")


def _has_comma_header(lines: Sequence[str]) -> bool:
    """Whether a well-known name stands over comma-separated rows of the header's width."""
    width = lines[-1].count(",") if lines else 0
    above = [line.split(",") for line in lines[:-1][:20] if line.count(",") == width > 0]
    return any(headings.is_well_known(name) for names in above for name in names[:20])


def _typed_share(lines: Sequence[str], delimiter: str) -> float:
    """The share of the digits that fall in numbers, dates and times."""
    typed = total = 0.0
    for record in records(lines, delimiter, 0, len(lines)):
        for cell in record.cells:
            weight = sum(map(str.isdigit, cell)) or 0.01
            total += weight
            typed += weight * (kind_of(cell) in TYPED)
    return round(typed / total, 3) if total else 0.0


def _within_numbers(lines: Sequence[str], options: TableOptions) -> str:
    """Each line is one number, or else two or more: `21,5` and `100 200` can be either."""
    numbers = [line.strip() for line in lines if kind_of(line) is Kind.NUMBER]
    for delimiter in (SPACE, ","):
        rows = [line.split(delimiter) for line in numbers]
        parted = [row for row in rows if len(row) > 1]
        if not parted or any(kind_of(cell) not in _WHOLE for cell in parted[0]):
            continue
        if options.decimal == "comma" and delimiter == ",":
            return ONE_COLUMN
        names = _names_above(lines, numbers[0], delimiter)
        # Nobody starts a cell with a zero, as in 21,05 or 1 005.
        padded = any(re.match(r"0\d", cell) for row in parted for cell in row[1:])
        if len(names) == len(parted[0]) and 2 * len(parted) > len(rows):
            if not padded:
                return delimiter
        elif padded or len(names) == 1 or len(set(map(len, rows))) > 1 or options.decimal:
            return ONE_COLUMN
        elif _starts_with_time(rows) or not any(row[-1] for row in parted):
            return delimiter
        name = "comma" if delimiter == "," else "space"
        raise InvalidError(
            f"{quote(numbers[0])} may be one number or several: for several, use "
            f"{spell('delimiter', name)}; for one, {spell('decimal', 'comma')} or point"
        )
    return ONE_COLUMN


def _names_above(lines: Sequence[str], first_number: str, delimiter: str) -> list[str]:
    position = [line.strip() for line in lines].index(first_number)
    above = list(records(lines, delimiter, max(position - 1, 0), position))
    names = above[0].cells if above else []
    with_unit = len(names) == 2 and headings.is_unit(names[1]) and len(names[0]) > 1
    return names[:1] if with_unit else names


def _starts_with_time(rows: Sequence[Sequence[str]]) -> bool:
    if not all(row[0].isdecimal() and len(row[0]) < 20 for row in rows):
        return False
    firsts = [int(row[0]) for row in rows]
    steps = {later - earlier for earlier, later in pairwise(firsts)}
    return min(firsts) > _SMALLEST_UNIX_TIME or (len(rows) > 3 and len(steps) == 1 and steps != {0})
