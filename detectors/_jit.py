"""How every kernel is compiled: no GIL, cached on disk, and a signature that mypy can see."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])

# Enough to vectorise sums, while NaN and infinity keep their meaning.
_REORDER = {"contract", "reassoc", "nsz", "arcp"}


def kernel(function: _Function) -> _Function:
    """Compile with strict arithmetic."""
    # Left unsaid, fastmath is inherited from whichever caller is compiled first.
    compile_ = numba.njit(nogil=True, cache=True, error_model="numpy", fastmath=False)
    return cast(_Function, compile_(function))


def vector_kernel(function: _Function) -> _Function:
    """Compile a hot loop whose sums may be reordered."""
    compile_ = numba.njit(nogil=True, cache=True, error_model="numpy", fastmath=_REORDER)
    return cast(_Function, compile_(function))
