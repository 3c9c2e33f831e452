"""Locks on files, which the kernel frees however a process ends."""

import fcntl
from typing import IO


def try_lock(file: IO[str]) -> bool:
    """Take the lock until the file is closed, unless another holds it."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
