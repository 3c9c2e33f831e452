"""Loading compiled kernels, and compiling those that are missing in other processes.

Compiling holds the GIL, so a thread would slow every request, and it keeps its memory for good.
A warm-up is a function that calls each kernel of some feature.
"""

import asyncio
import contextlib
import logging
import os
import pickle
import subprocess
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

from numba.core import event

WarmUp: TypeAlias = Callable[[], None]

_log = logging.getLogger(__name__)

_POLL_SECONDS = 0.05
# The process is short-lived, so it collects no garbage. CPython keeps frames in 16 KB chunks, and
# numba's deep calls would map and unmap one all the time: a large frame gets a chunk to spare.
_COMPILE = """
import gc, os, pickle, sys
gc.disable()
sys.path[:] = pickle.load(sys.stdin.buffer)
def compile_all():
    for warm_up in pickle.load(sys.stdin.buffer):
        warm_up()
compile_all.__code__ = compile_all.__code__.replace(co_stacksize=1 << 17)
compile_all()
os._exit(0)
"""

_loaded: set[WarmUp] = set()
_turns: defaultdict[WarmUp, asyncio.Lock] = defaultdict(asyncio.Lock)


class _NotCachedError(Exception):
    pass


class _RefuseToCompile(event.Listener):  # type: ignore[misc]
    """numba tells its listeners only after it has looked in the cache."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def on_start(self, _: object) -> None:
        if threading.get_ident() == self._thread:
            raise _NotCachedError

    def on_end(self, _: object) -> None:
        pass


def is_loaded(warm_up: WarmUp) -> bool:
    return warm_up in _loaded


def load_if_cached(warm_up: WarmUp) -> bool:
    """Whether its kernels are now in this process. It compiles none."""
    with (
        contextlib.suppress(_NotCachedError),
        event.install_listener("numba:compile", _RefuseToCompile()),
    ):
        load_or_compile(warm_up)
    return is_loaded(warm_up)


def load_or_compile(warm_up: WarmUp) -> None:
    if not is_loaded(warm_up):
        warm_up()
        _loaded.add(warm_up)


async def load(warm_up: WarmUp, purpose: str) -> None:
    """For a feature's first use, in a service that goes on with its other work."""
    if is_loaded(warm_up):
        return
    async with _turns[warm_up]:
        if not await asyncio.to_thread(load_if_cached, warm_up):
            _log.info("Compiling the kernels for %s, which is done once", purpose)
            await compile_apart([warm_up])
            await asyncio.to_thread(load_or_compile, warm_up)


async def compile_apart(*lists: Sequence[WarmUp]) -> None:
    """Fill the cache, with a process for each list.

    Should one fail, `load_or_compile` does its work again, and shows the cause if there is one.
    """
    with contextlib.ExitStack() as stack:
        compilers = [stack.enter_context(_compiler(each)) for each in lists if each]
        while any(each.poll() is None for each in compilers):
            await asyncio.sleep(_POLL_SECONDS)


@contextlib.contextmanager
def _compiler(warm_ups: Sequence[WarmUp]) -> Iterator[subprocess.Popen[bytes]]:
    # It is no worker, so it must not take a place among their metrics.
    variables = {key: text for key, text in os.environ.items() if "MULTIPROC_DIR" not in key}
    command = [sys.executable, "-P", "-c", _COMPILE]
    with subprocess.Popen(
        command, bufsize=0, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, env=variables
    ) as process:
        try:
            assert process.stdin is not None
            with contextlib.suppress(BrokenPipeError):
                process.stdin.write(pickle.dumps(sys.path) + pickle.dumps(warm_ups))
            yield process
        finally:
            process.kill()
