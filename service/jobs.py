"""Background work that is started again whenever it fails, and says so in the metrics."""

import asyncio
import contextlib
import logging
import os
import sys
from collections.abc import Awaitable, Callable

from service.errors import OffbeatError, UnavailableError
from service.metrics import JOB_FAILURES, JOB_UP

_log = logging.getLogger(__name__)

_FIRST_PAUSE_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 10.0
# A job counts as up again once it has run this long.
_STEADY_SECONDS = 10.0


async def keep_running(work: Callable[[], Awaitable[None]], *, name: str) -> None:
    """Run `work` until it returns or is cancelled."""
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    up, failures = JOB_UP.labels(name), JOB_FAILURES.labels(name)
    up.set(1)
    pause, last_cause = _FIRST_PAUSE_SECONDS, ""
    while True:
        steady = loop.call_later(_STEADY_SECONDS, up.set, 1)
        try:
            await work()
            up.set(1)
            return
        except (Exception, asyncio.CancelledError) as error:
            # A job may also end by awaiting something else that was cancelled.
            if task is None or task.cancelling():
                raise
            up.set(0)
            failures.inc()
            if loop.time() > steady.when():
                pause, last_cause = _FIRST_PAUSE_SECONDS, ""
            cause = f"{type(error).__name__}: {error}"
            is_news = cause != last_cause and not isinstance(error, OffbeatError)
            _log.error("Job %s failed, and will start again: %s", name, cause, exc_info=is_news)
            last_cause = cause
        finally:
            steady.cancel()
        await asyncio.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)


async def repeat(work: Callable[[], Awaitable[object]], seconds: float, *, name: str) -> None:
    """Do `work` with pauses until cancelled. That Redis is away is no failure of the job."""

    async def for_ever() -> None:
        while True:
            with contextlib.suppress(UnavailableError):
                await work()
            await asyncio.sleep(seconds)

    await keep_running(for_ever, name=name)


def lower_priority(steps: int, task: int = 0) -> None:
    """Have a thread or process give way on a busy core. 0 is the calling thread. Linux only."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            usual = os.getpriority(os.PRIO_PROCESS, os.getpid())
            os.setpriority(os.PRIO_PROCESS, task, usual + steps)
