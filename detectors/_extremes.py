"""A minimum and a maximum for kernels. Loops over the built-in ones are never vectorised."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba.extending import intrinsic

from detectors._jit import IS_COMPILED


def _without_nan(name: str) -> Callable[[float, float], float]:
    def emit(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        kind = operands[0].type
        function = builder.module.declare_intrinsic(name, [kind], ir.FunctionType(kind, [kind] * 2))
        return builder.call(function, operands, fastmath=("nnan", "nsz"))

    def choose(_context: Any, first: Any, second: Any) -> Any:
        return first(first, first), emit

    return cast(Callable[[float, float], float], intrinsic(choose))


# Neither operand may be NaN. The result has the type of the first.
smaller: Callable[[float, float], float] = _without_nan("llvm.minnum") if IS_COMPILED else min
larger: Callable[[float, float], float] = _without_nan("llvm.maxnum") if IS_COMPILED else max
