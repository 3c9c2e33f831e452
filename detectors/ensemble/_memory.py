"""Views of memory that Python owns. With no reference count, kernels pass them on for free."""

from typing import Any

import numpy as np
from numba import carray, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from detectors._base import Singles
from detectors._jit import kernel
from detectors.ensemble._state import SLACK, STATE

_STATE_BYTES = STATE.itemsize


def _pointer_signature(_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


_pointer: Any = intrinsic(_pointer_signature)


@kernel
def singles_at(address: int, count: int) -> Singles:
    view: Singles = carray(_pointer(address), count, np.float32)
    return view


@kernel
def series_at(address: int) -> tuple[NDArray[np.void], Singles]:
    """A series' state, and the history that follows it in the same block.

    The state is an array of one, because a record would be returned as a copy.
    """
    states = carray(_pointer(address), 1, STATE)
    return states, singles_at(address + _STATE_BYTES, states[0].options.memory + SLACK)
