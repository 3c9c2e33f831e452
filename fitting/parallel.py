"""Spreads work over the cores. The results do not depend on how many there are."""

import multiprocessing
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from detectors._cores import count_cores

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Forked workers inherit this, so neither the function nor the items need be pickled.
_work: list[tuple[Callable[[Any], Any], Sequence[Any]]] = []


def in_parallel(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    _work[:] = [(function, items)]
    with multiprocessing.get_context("fork").Pool(count_cores()) as pool:
        return pool.map(_do, range(len(items)), chunksize=len(items) // 64 + 1)


def _do(at: int) -> Any:
    function, items = _work[0]
    return function(items[at])
