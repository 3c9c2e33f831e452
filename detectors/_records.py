"""State that kernels work on in place, declared like a dataclass.

    class Spread(Record):
        count: int
        latest: Floats = array(16)

A compiled kernel sees a NumPy record with these fields. Python, and so a kernel that runs
uncompiled, sees an instance of the class that reads and writes the same memory.
"""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

from detectors._jit import IS_COMPILED

# Little-endian, so that stored state means the same on every machine.
_NUMBERS = {int: "<i8", bool: "<i8", float: "<f8"}


class _Array(NamedTuple):
    shape: tuple[int, ...]
    labels: tuple[str, ...]


def array(rows: int | Sequence[str], *columns: int) -> Any:
    """Declare an array field. Rows that have names are restored by name, and not by place."""
    if isinstance(rows, int):
        return _Array((rows, *columns), ())
    return _Array((len(rows), *columns), tuple(rows))


class Record:
    """`labels` has the names of each array's rows, by its dotted path."""

    dtype: ClassVar[np.dtype[np.void]]
    labels: ClassVar[dict[str, tuple[str, ...]]]

    __slots__ = ("raw",)

    def __init__(self, raw: np.void) -> None:
        self.raw = raw

    def __init_subclass__(cls) -> None:
        fields: list[tuple[str, Any, tuple[int, ...]]] = []
        cls.labels = {}
        for name, kind in cls.__annotations__.items():
            shape, labels = cls.__dict__.get(name, _Array((), ()))
            element = _element_of(kind)
            if labels:
                cls.labels[name] = labels
            if issubclass(element, Record):
                cls.labels |= {f"{name}.{path}": each for path, each in element.labels.items()}
                fields.append((name, element.dtype, shape))
            else:
                stored = _NUMBERS.get(element) or np.dtype(element).newbyteorder("<")
                fields.append((name, stored, shape))
            setattr(cls, name, _accessor(name, element, bool(shape)))
        cls.dtype = np.dtype(fields)
        if cls.dtype.itemsize % 8:
            raise TypeError(f"{cls.__name__} must fill whole 8-byte words, to keep fields aligned")

    @classmethod
    def zeros(cls) -> Self:
        return cls(np.zeros(1, cls.dtype)[0])

    def clear(self) -> None:
        for name in self.dtype.names or ():
            self.raw[name] = np.zeros((), self.dtype[name].base)

    def for_kernel(self) -> Self:
        """What to pass when Python calls a kernel."""
        argument: Any = self.raw if IS_COMPILED else self
        return argument  # type: ignore[no-any-return]


_Kind = TypeVar("_Kind", bound=Record)


class Records(Generic[_Kind]):
    """An array of records."""

    __slots__ = ("_kind", "raw")

    def __init__(self, kind: type[_Kind], raw: NDArray[np.void]) -> None:
        self._kind, self.raw = kind, raw

    def __len__(self) -> int:
        return len(self.raw)

    def __iter__(self) -> Iterator[_Kind]:
        return map(self._kind, self.raw)

    def __getitem__(self, at: int | tuple[int, int]) -> _Kind:
        return self._kind(self.raw[at])

    def __setitem__(self, at: int, record: _Kind) -> None:
        self.raw[at] = record.raw

    def for_kernel(self) -> Self:
        """What to pass when Python calls a kernel."""
        argument: Any = self.raw if IS_COMPILED else self
        return argument  # type: ignore[no-any-return]


def _element_of(kind: Any) -> type:
    if get_origin(kind) is Records:
        kind = get_args(kind)[0]
    elif get_origin(kind) is np.ndarray:
        kind = get_args(get_args(kind)[1])[0]
    elif get_origin(kind) is not None:  # NDArray, in the releases of NumPy where it is an alias
        kind = get_args(kind)[0]
    return kind  # type: ignore[no-any-return]


def _accessor(name: str, element: Any, is_array: bool) -> property:
    def read(self: Record) -> Any:
        return self.raw[name]

    def read_whole_number(self: Record) -> Any:
        return element(self.raw[name])

    def read_record(self: Record) -> Any:
        return Records(element, self.raw[name]) if is_array else element(self.raw[name])

    def write(self: Record, value: Any) -> None:
        self.raw[name] = getattr(value, "raw", value)

    if issubclass(element, Record):
        return property(read_record, write)
    # Floats stay NumPy's, which divide by zero as kernels do.
    return property(read_whole_number if element in (int, bool) else read, write)
