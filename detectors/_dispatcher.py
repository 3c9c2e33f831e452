"""Compiles a kernel that another kernel calls as a part of its caller, and no further.

Left to itself, numba gives every function wrappers for Python, optimises it together with all that
it calls, makes machine code and caches it. Six calls deep, that is done six times over.
"""

import gc
from types import SimpleNamespace
from typing import Any

from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral

_OBJECTS_A_COLLECTION = 100_000


class _UnfinishedLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        # With no machine code there is nowhere to note its Python environment, which it never uses.
        return SimpleNamespace(set_env=lambda name, environment: None)


class _PartCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = _UnfinishedLibrary(state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Part(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Or it would be compiled again for each constant that is passed to it.
        return super().get_call_template(tuple(map(unliteral, args)), kws)


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """Python calls a whole, cached function. Other kernels see its part."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        options = {"nopython": True, "no_cfunc_wrapper": True, **options}
        inner = {**options, "no_cpython_wrapper": True}
        self._part = _Part(function, targetoptions=inner, pipeline_class=_PartCompiler)
        super().__init__(function, targetoptions=options)
        self.enable_caching()

    def compile(self, sig: Any) -> Any:
        # Compiling makes millions of objects, and looking for cycles took a tenth of its time.
        with global_compiler_lock:
            usual = gc.get_threshold()
            gc.set_threshold(_OBJECTS_A_COLLECTION)
            try:
                return super().compile(sig)
            finally:
                gc.set_threshold(*usual)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._part)
