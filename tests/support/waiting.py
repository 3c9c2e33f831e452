"""Waiting on a condition, with a deadline that only a real fault reaches."""

import asyncio
import inspect
import time

PATIENCE = 60.0


def wait_until(condition, what="the condition", timeout=PATIENCE, interval=0.02):
    """Call `condition` until it gives something true, and return that."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(interval)
    return result


async def eventually(condition, what="the condition", timeout=PATIENCE, interval=0.02):
    """`wait_until` inside an event loop; `condition` may be a coroutine function."""
    deadline = time.monotonic() + timeout
    while True:
        result = condition()
        if result := await result if inspect.isawaitable(result) else result:
            return result
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        await asyncio.sleep(interval)
