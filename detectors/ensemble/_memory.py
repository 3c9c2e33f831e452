"""Views of memory that Python owns. With no reference count, kernels pass them on for free."""

import ctypes
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from detectors._base import Singles
from detectors._jit import IS_COMPILED, kernel
from detectors._records import Records
from detectors.ensemble._readings.history import SLACK
from detectors.ensemble._state import State

_STATE, _STATE_BYTES = State.dtype, State.dtype.itemsize


def _pointer_signature(_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(address), generate


def _uncompiled_array(address: int, count: int, dtype: Any) -> Any:
    memory = (ctypes.c_char * (count * np.dtype(dtype).itemsize)).from_address(address)
    values = np.frombuffer(memory, dtype)
    return Records(State, values) if values.dtype.names else values


_pointer: Any = intrinsic(_pointer_signature) if IS_COMPILED else int
_array: Any = numba.carray if IS_COMPILED else _uncompiled_array


@kernel
def singles_at(address: int, count: int) -> Singles:
    view: Singles = _array(_pointer(address), count, np.float32)
    return view


@kernel
def series_at(address: int) -> tuple[Records[State], Singles]:
    """A series' state, and the stored values that follow it.

    The state is an array of one, because a record would be returned as a copy.
    """
    states = _array(_pointer(address), 1, _STATE)
    return states, singles_at(address + _STATE_BYTES, states[0].options.memory + SLACK)
