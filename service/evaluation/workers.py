"""Runs one job for each file, on several cores."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial
from typing import TypeVar

from detectors._cores import count_cores
from service.errors import OffbeatError
from service.evaluation.files import LabelledFile

_Result = TypeVar("_Result")

# One thread in each worker, or they fight over the cores and times a point mean little.
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def for_each_file(
    job: Callable[[LabelledFile], _Result], files: Sequence[LabelledFile], jobs: int | None = None
) -> Iterator[tuple[LabelledFile, _Result | OffbeatError]]:
    """Results as they finish. A file that cannot be used costs no other its result."""
    workers = min(jobs or count_cores(), len(files))
    attempt = partial(_attempt, job)
    if workers <= 1:
        yield from map(attempt, files)
        return
    for name in _THREAD_COUNTS:
        os.environ.setdefault(name, "1")
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(workers, context, initializer=_end_on_interrupt)
    try:
        # The largest go first, so that no core is left with one at the end.
        started = [pool.submit(attempt, file) for file in sorted(files, key=_size, reverse=True)]
        for future in as_completed(started):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _attempt(
    job: Callable[[LabelledFile], _Result], file: LabelledFile
) -> tuple[LabelledFile, _Result | OffbeatError]:
    try:
        return file, job(file)
    except OffbeatError as error:
        return file, error


def _end_on_interrupt() -> None:
    """Ctrl-C ends a worker at once, even inside a kernel, and with no traceback."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def _size(file: LabelledFile) -> int:
    return file.path.stat().st_size if file.path.exists() else 0
