"""A Parquet file, as tab-separated text under a line of names."""

from collections.abc import Iterator
from typing import Any

from service.errors import OffbeatError, UnreadableError, UnsupportedError
from service.formats.compression import check_unpacked_size
from service.formats.quoting import quote
from service.formats.settings import IngestLimits
from service.formats.tables.records import check_cell_count

PARQUET_MAGIC = b"PAR1"

_CELLS_A_BATCH = 1 << 16
_LONGEST_TEXT = 512
_ESCAPED_CONTROLS = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160))}
_PANDAS_INDEX = "__index_level_0__"


def parquet_as_text(data: bytes, limits: IngestLimits) -> str:
    try:
        import pyarrow.parquet
    except ImportError:
        raise UnsupportedError(
            'Parquet needs the parquet extra: run pip install ".[parquet]" in Offbeat\'s folder, '
            "or save the table as CSV"
        ) from None
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        about = file.metadata
        check_cell_count(about.num_rows * about.num_columns, limits)
        groups = map(about.row_group, range(about.num_row_groups))
        check_unpacked_size(sum(group.total_byte_size for group in groups), limits)
        # A long text that every row repeats is stored once, and must stay so while it is read.
        flat = [column.path for column in file.schema if not column.max_repetition_level]
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data), read_dictionary=flat)
        return "\n".join(_blocks(file, flat, limits))
    except (OffbeatError, MemoryError):
        raise
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise UnreadableError(
            f"this is not a readable Parquet file ({quote(str(error))}): copy the whole of it again"
        ) from None


def _blocks(file: Any, paths: list[str], limits: IngestLimits) -> Iterator[str]:
    import pyarrow

    size = 0
    rows = _CELLS_A_BATCH // (len(paths) + 1) + 1
    for batch in file.iter_batches(rows, columns=paths, use_threads=False):
        table = pyarrow.Table.from_batches([batch])
        while any(map(pyarrow.types.is_struct, table.schema.types)):
            table = table.flatten()
        if not size:
            names = ("" if name == _PANDAS_INDEX else name for name in table.column_names)
            yield "\t".join(
                f'"{" ".join(name.replace(chr(34), chr(39)).split())}"' for name in names
            )
        columns = [_cells(column.combine_chunks()) for column in table.columns]
        block = "\n".join(map("\t".join, zip(*columns, strict=True)))
        size += len(block) + 1
        check_unpacked_size(size, limits)
        yield block


def _cells(column: Any) -> list[str]:
    import pyarrow
    from pyarrow import compute, types

    if types.is_dictionary(column.type):
        texts = pyarrow.array(_cells(column.dictionary), pyarrow.string()).take(column.indices)
    elif types.is_string(column.type) or types.is_large_string(column.type):
        short = compute.utf8_slice_codeunits(column, 0, _LONGEST_TEXT)
        # These would end a cell or start a comment.
        texts = compute.replace_substring_regex(short, r'[\t\r\n"]|^\s*(#|//)', " ")
    elif types.is_timestamp(column.type) and column.type.tz:
        texts = column.cast(pyarrow.timestamp(column.type.unit, "UTC")).cast(pyarrow.string())
    elif types.is_duration(column.type):
        seconds = compute.divide(
            column.cast(pyarrow.duration("ns"))
            .cast(pyarrow.int64())
            .cast(pyarrow.float64(), safe=False),
            1e9,
        )
        texts = seconds.cast(pyarrow.string())
    elif types.is_primitive(column.type) or types.is_decimal(column.type):
        texts = column.cast(pyarrow.string())
    else:
        return _cells(pyarrow.array(map(_as_text, column.to_pylist()), pyarrow.string()))
    cells: list[str] = texts.fill_null("NaN").to_pylist()
    return cells


def _as_text(cell: object) -> str | None:
    """Many writers store names as bytes, and ids as UUIDs. Those that differ must stay apart."""
    if isinstance(cell, bytes):
        return cell[:_LONGEST_TEXT].decode(errors="backslashreplace").translate(_ESCAPED_CONTROLS)
    return None if cell is None else str(cell)
