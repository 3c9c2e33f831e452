"""Views of memory that Python owns. With no reference count, kernels pass them on for free."""

import ctypes
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from detectors._base import Singles
from detectors._jit import IS_COMPILED, kernel
from detectors._records import Records
from detectors.ensemble._packing import Words
from detectors.ensemble._readings.storage import singles_for
from detectors.ensemble._state import State

_STATE, _STATE_BYTES = State.dtype, State.dtype.itemsize
_CACHE_LINE = 64
_VALUES_AHEAD = 30 * 1024
# Arrays of which a point touches one place at most.
_SELDOM_READ = (
    "anomaly.routine.extremes",
    "anomaly.routine.events",
    "model.history.places",
    "model.history.landmarks",
    "model.buckets.means",
    "model.calendar",
    "model.departures",
    "model.ranking.top",
    "model.ranking.bins",
)


def _lines_often_read() -> Any:
    is_read = np.ones(_STATE_BYTES, np.bool_)
    for path in _SELDOM_READ:
        dtype: Any = _STATE
        start = 0
        for name in path.split("."):
            dtype, offset = dtype.fields[name][:2]
            start += offset
        is_read[start : start + dtype.itemsize] = False
    lines = np.unique(np.flatnonzero(is_read) // _CACHE_LINE) * _CACHE_LINE
    # The values are read in order, so a line here and there sets the processor reading ahead.
    return np.concatenate((lines, _STATE_BYTES + np.arange(0, _VALUES_AHEAD, 1024)))


_OFTEN_READ = _lines_often_read()


def _pointer_signature(_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(address), generate


def _prefetch_signature(_context: Any, pointer: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [arguments[0].type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        # For reading, into the second level of the data cache.
        builder.call(function, [arguments[0], word(0), word(2), word(1)])

    return numba.types.void(pointer), generate


def _uncompiled_array(address: int, count: int, dtype: Any) -> Any:
    memory = (ctypes.c_char * (int(count) * np.dtype(dtype).itemsize)).from_address(address)
    values = np.frombuffer(memory, dtype)
    return Records(State, values) if values.dtype.names else values


_pointer: Any = intrinsic(_pointer_signature) if IS_COMPILED else int
_prefetch: Any = intrinsic(_prefetch_signature) if IS_COMPILED else int
_array: Any = numba.carray if IS_COMPILED else _uncompiled_array


@kernel
def singles_at(address: int, count: int) -> Singles:
    view: Singles = _array(_pointer(address), count, np.float32)
    return view


@kernel
def words_at(address: int, count: int) -> Words:
    view: Words = _array(_pointer(address), count, np.int32)
    return view


@kernel
def series_at(address: int) -> tuple[Records[State], Singles]:
    """A series' state, and the stored values that follow it.

    The state is an array of one, because a record would be returned as a copy.
    """
    states = _array(_pointer(address), 1, _STATE)
    storage = states[0].model.history.storage
    size = singles_for(storage.fine_room, storage.coarse_room)
    return states, singles_at(address + _STATE_BYTES, size)


@kernel
def prefetch_series(address: int) -> None:
    """Ask for its state all at once. In a large fleet, a point would wait for each line in turn."""
    for offset in _OFTEN_READ:
        _prefetch(_pointer(address + offset))
