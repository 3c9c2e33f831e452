"""Compiles a kernel that another kernel calls as a part of its caller, and no further.

Left to itself, numba gives every function wrappers for Python, optimises it together with all that
it calls, makes machine code and caches it. Six calls deep, that is done six times over.
"""

import ctypes
import gc
import hashlib
import sys
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from llvmlite import binding
from numba.core import cgutils, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.imputils import lower_builtin
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral
from numba.core.typing.templates import make_concrete_template

_OBJECTS_A_COLLECTION = 100_000
# By the symbol of the pointer through which each is called.
_SEPARATE: dict[str, "SeparateKernel"] = {}


class _UnfinishedLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into other code."""

    def _optimize_functions(self, module: Any) -> None:
        # numba would also set up the passes for each function that is only declared.
        defined = [each for each in module.functions if not each.is_declaration]
        module.data_layout = self._codegen._data_layout
        super()._optimize_functions(SimpleNamespace(functions=defined))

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
        # numba looks only at the kernel's own file. After an upgrade it would load code with old
        # callees and old record layouts in it, and crash.
        index, packages = self._cache._cache_file, (__name__, function.__module__)
        digests = [_source_digest(name.partition(".")[0]) for name in packages]
        index._source_stamp = (index._source_stamp, *digests)

    def compile(self, sig: Any) -> Any:
        # Compiling makes millions of objects, and looking for cycles took a tenth of its time.
        with global_compiler_lock:
            usual = gc.get_threshold()
            gc.set_threshold(_OBJECTS_A_COLLECTION)
            try:
                return super().compile(sig)
            finally:
                gc.set_threshold(*usual)

    def add_overload(self, cres: Any) -> None:
        # Before any thread can call it.
        for variable in cres.library._get_module_for_linking().global_variables:
            if variable.name in _SEPARATE:
                _SEPARATE[variable.name].load()
        super().add_overload(cres)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._part)


class SeparateKernel(Kernel):
    """Other kernels call it through a pointer, so it can be compiled while they are."""

    def __init__(self, function: Any, options: dict[str, Any], signature: Any) -> None:
        super().__init__(function, options)
        self._signature, self._pointer = signature, ctypes.c_void_p()
        self._symbol = f"{function.__module__}.{function.__qualname__}"
        self._call_type = types.Function(
            make_concrete_template(self._symbol, function, [signature])
        )
        binding.add_symbol(self._symbol, ctypes.addressof(self._pointer))
        lower_builtin(function, *signature.args)(self._generate_call)
        _SEPARATE[self._symbol] = self

    def load(self) -> None:
        """Compile it or take it from the cache, and point its callers at it."""
        self.compile(self._signature)
        compiled = self.overloads[self._signature.args]
        self._pointer.value = compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name)

    def _generate_call(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention, kinds = context.call_conv, (signature.return_type, signature.args)
        pointer = builder.module.globals.get(self._symbol) or cgutils.add_global_variable(
            builder.module, convention.get_function_type(*kinds).as_pointer(), self._symbol
        )
        status, result = convention.call_function(builder, builder.load(pointer), *kinds, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    @property
    def _numba_type_(self) -> Any:
        return self._call_type


@cache
def _source_digest(package: str) -> bytes:
    folders = getattr(sys.modules.get(package), "__path__", ())
    files = sorted(file for folder in folders for file in Path(folder).glob("**/[!.]*.py"))
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).digest()


def load_separate_kernels() -> None:
    for each in _SEPARATE.values():
        each.load()
