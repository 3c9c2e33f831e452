"""Describes a record's fields, so that what one release stored can be read by name in another."""

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors._records import Record


class Layout(NamedTuple):
    dtype: np.dtype[np.void]
    labels: Mapping[str, Sequence[str]]


class Field(NamedTuple):
    """A view of one field's numbers, with the names along each axis that has them."""

    values: NDArray[Any]
    labels: tuple[Sequence[str] | None, ...]


@cache
def describe(kind: type[Record]) -> bytes:
    return zlib.compress(json.dumps([kind.dtype.descr, kind.labels]).encode(), 9)


def read_layout(description: bytes) -> Layout:
    fields, labels = json.loads(zlib.decompress(description))
    return Layout(_dtype_of(fields), labels)


def fields_of(data: bytes | NDArray[np.uint8], layout: Layout) -> dict[str, Field]:
    """The fields of the record at the start of `data`, by dotted path."""
    record = np.frombuffer(data, layout.dtype, 1)
    return dict(_walk(record, "", (None,), layout.labels))


def byte_planes(layout: Layout) -> NDArray[np.uint32]:
    """A record's bytes in an order that compresses: each field's first bytes, then its second."""
    record = np.zeros(layout.dtype.itemsize, np.uint8)
    planes = []
    for values, _ in fields_of(record, layout).values():
        places = np.tensordot(values.strides, np.indices(values.shape), 1).ravel()
        start = values.ctypes.data - record.ctypes.data
        planes.append(np.add.outer(start + np.arange(values.itemsize), places).ravel())
    return np.concatenate(planes).astype(np.uint32)


def copy_fields(source: Mapping[str, Field], target: Mapping[str, Field]) -> None:
    """Copy what both have. A new field, row or length of array keeps the target's values."""
    for path in source.keys() & target.keys():
        old, new = source[path], target[path]
        if old.values.ndim != new.values.ndim:
            continue
        axes = zip(old.values.shape, old.labels, new.values.shape, new.labels, strict=True)
        taken, given = zip(*(_shared(*axis) for axis in axes), strict=True)
        new.values[np.ix_(*given)] = old.values[np.ix_(*taken)]


def _shared(
    old_size: int, old: Sequence[str] | None, new_size: int, new: Sequence[str] | None
) -> tuple[Sequence[int], Sequence[int]]:
    if old and new:
        names = [name for name in new if name in old]
        return [old.index(name) for name in names], [new.index(name) for name in names]
    places = range(new_size if old_size == new_size else 0)
    return places, places


def _walk(
    values: NDArray[Any],
    path: str,
    axes: tuple[Sequence[str] | None, ...],
    labels: Mapping[str, Sequence[str]],
) -> Iterator[tuple[str, Field]]:
    if values.dtype.names is None:
        yield path, Field(values, axes)
    for name in values.dtype.names or ():
        inner, inner_path = values[name], f"{path}.{name}" if path else name
        added = (labels.get(inner_path), *[None] * inner.ndim)[: inner.ndim - values.ndim]
        yield from _walk(inner, inner_path, axes + added, labels)


def _dtype_of(fields: list[Any]) -> np.dtype[np.void]:
    return np.dtype(
        [
            (name, kind if isinstance(kind, str) else _dtype_of(kind), *map(tuple, shape))
            for name, kind, *shape in fields
        ]
    )
