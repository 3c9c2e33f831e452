"""A sheet of an xlsx workbook, as tab-separated text with one line for each row."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from datetime import date, time
from typing import Any

from service.errors import InvalidError, OffbeatError, UnreadableError, UnsupportedError
from service.formats.compression import check_unpacked_size
from service.formats.options import is_ordinal, spell
from service.formats.quoting import quote
from service.formats.settings import IngestLimits
from service.formats.tables.records import check_cell_count

ZIP_MAGIC = b"PK\x03\x04"

_Rows = Iterator[tuple[object, ...]]
_ROWS_SEARCHED = 200
_MOST_ROWS = 1 << 20

# They are about styles and drawings, which are not read.
warnings.filterwarnings("ignore", module=r"openpyxl\..*")


def workbook_as_text(data: bytes, sheet: str | None, limits: IngestLimits) -> str:
    try:
        import openpyxl
    except ImportError:
        raise UnsupportedError(
            'workbooks need the xlsx extra: run pip install ".[xlsx]" in Offbeat\'s folder, '
            "or save the sheet as CSV"
        ) from None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_unpacked_size(sum(member.file_size for member in archive.infolist()), limits)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        return "\n".join(_lines(_rows(_choose(book.worksheets, sheet, limits)), limits))
    except (OffbeatError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook can make the library raise anything.
        raise UnreadableError(
            f"this archive is not a readable xlsx workbook ({quote(str(error))}): "
            "unpack it, or save the table as CSV or xlsx"
        ) from None


def _choose(sheets: list[Any], wanted: str | None, limits: IngestLimits) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is None:
        shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        filled = [sheet for sheet in shown if len(shown) > 1 and _has_numbers(sheet, limits)]
        if len(filled) > 1:
            raise InvalidError(
                f"the sheets {quote([sheet.title for sheet in filled])} all hold numbers: "
                f"choose one with {spell('sheet', 'NAME')}"
            )
        return (filled or shown or sheets)[0]
    for sheet in sheets:
        if sheet.title.casefold() == wanted.casefold():
            return sheet
    if is_ordinal(wanted) and int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    raise InvalidError(f"there is no sheet {quote(wanted)}: choose one of {quote(titles)}")


def _has_numbers(sheet: Any, limits: IngestLimits) -> bool:
    first = zip(range(_ROWS_SEARCHED), _lines(_rows(sheet), limits), strict=False)
    return any(cell.lstrip("-")[:1].isdigit() for _, line in first for cell in line.split("\t"))


def _rows(sheet: Any) -> _Rows:
    # Some programs state a sheet's size wrongly, which would cut it short.
    sheet.reset_dimensions()
    # openpyxl pads a row out to its last formatted cell, which may be in column 16,384.
    padded = sheet._get_row
    sheet._get_row = lambda cells, *rest: padded(
        [cell for cell in cells if cell["value"] not in (None, "")], *rest
    )
    rows: _Rows = sheet.iter_rows(values_only=True)
    return rows


def _lines(rows: Iterable[tuple[object, ...]], limits: IngestLimits) -> Iterator[str]:
    cells = size = 0
    for _, row in zip(range(_MOST_ROWS), rows, strict=False):
        line = "\t".join(map(_text, row))
        cells, size = cells + len(row), size + len(line)
        check_cell_count(cells, limits)
        check_unpacked_size(size, limits)
        yield line


def _text(cell: object) -> str:
    if isinstance(cell, date | time):
        return cell.isoformat().removesuffix("T00:00:00")
    if isinstance(cell, float):
        # The last zeros keep 1.234 from being taken for a thousand and more.
        text = repr(cell)
        return text + "000" if text.replace(".", "").lstrip("-").isdigit() else text
    return "" if cell is None else " ".join(str(cell).replace('"', "'").split())
