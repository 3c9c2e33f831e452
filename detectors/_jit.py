"""How every kernel is compiled: no GIL, cached on disk, and a signature that mypy can see."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from detectors._base import Singles
from detectors._dispatcher import Kernel, SeparateKernel

_Function = TypeVar("_Function", bound=Callable[..., object])

# False under NUMBA_DISABLE_JIT=1, when a debugger can step through the kernels.
IS_COMPILED: bool = not numba.config.DISABLE_JIT

# Enough to vectorise sums, while NaN and infinity keep their meaning.
_REORDER = {"contract", "reassoc", "nsz", "arcp"}


def kernel(function: _Function) -> _Function:
    """Compile with strict arithmetic."""
    # Left unsaid, fastmath is inherited from whichever caller is compiled first.
    return _compiled(function, False)


def vector_kernel(function: _Function) -> _Function:
    """Compile a hot loop whose sums may be reordered.

    A long sum's order can differ between the process that compiles it and one that loads it.
    """
    return _compiled(function, _REORDER)


def separate_kernel(function: _Function) -> _Function:
    """As `kernel`, but apart from its callers, so that a second core can compile it meanwhile.

    Its annotations are its only signature: records, `Singles` and plain numbers.
    """
    if not IS_COMPILED:
        return function
    *arguments, result = map(_numba_type, function.__annotations__.values())
    return cast(_Function, SeparateKernel(function, _options(False), result(*arguments)))


def inlined(function: _Function) -> _Function:
    """Compile as part of each kernel that calls it, with that kernel's arithmetic."""
    return cast(_Function, numba.njit(inline="always")(function))


def _compiled(function: _Function, fastmath: bool | set[str]) -> _Function:
    return cast(_Function, Kernel(function, _options(fastmath))) if IS_COMPILED else function


def _options(fastmath: bool | set[str]) -> dict[str, Any]:
    return {"nogil": True, "error_model": "numpy", "fastmath": fastmath}


def _numba_type(annotation: Any) -> Any:
    plain = {None: numba.void, bool: numba.boolean, int: numba.int64, float: numba.float64}
    if annotation is Singles:
        return numba.float32[::1]
    return plain.get(annotation) or numba.from_dtype(annotation.dtype)
