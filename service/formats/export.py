"""CSV that a spreadsheet opens without running any of it."""

import csv
import io
import math
from collections.abc import Iterable, Sequence

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def write_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Numbers stay numbers, None and NaN are blank, and text is never a formula."""
    output = io.StringIO()
    writer = csv.writer(output)
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return output.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, float):
        return None if math.isnan(value) else float(value)
    if not isinstance(value, str):
        return value
    # Where the list separator is a semicolon or a tab, a cell also starts after one of those.
    for separator in ";\t":
        value = separator.join(map(_defuse, value.split(separator)))
    return value


def _defuse(text: str) -> str:
    return "'" + text if text.lstrip(' \t\r\n"').startswith(_FORMULA_STARTS) else text
