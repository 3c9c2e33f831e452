"""The series that a fit learns from."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from detectors._base import Flags, Floats, Integers
from detectors.ensemble import Settings

SECOND = 10**9


class Fault(NamedTuple):
    """By position. It must be told from `first` to `due`, and an alarm up to `end` is not false.

    With `due` before `first` it need not be told at all.
    """

    first: int
    due: int
    end: int


class Trial(NamedTuple):
    """What the values would be from `first` on with one more fault, up to its deadline.

    skipped: how many of them do not count, so that it must be found by what lasts.
    """

    first: int
    values: Floats
    skipped: int = 0


class Example(NamedTuple):
    collection: str
    values: Floats
    times: Integers
    faults: Sequence[Fault]
    trials: Sequence[Trial] = ()
    train: int = int(Settings().train)

    def rescaled(self, factor: float, offset: float) -> Self:
        trials = [each._replace(values=factor * each.values + offset) for each in self.trials]
        return self._replace(values=factor * self.values + offset, trials=trials)

    def keeping(self, is_kept: Flags) -> Self:
        kept = np.flatnonzero(is_kept)
        faults = []
        for fault in self.faults:
            first, after, end = np.searchsorted(kept, [fault.first, fault.due + 1, fault.end + 1])
            # If no point was sent by the deadline, the next will do.
            is_seen = fault.due >= fault.first and first < end - 1
            faults.append(Fault(first, max(after - 1, first) if is_seen else -1, end + 1))
        trials = []
        for first, values, skipped in self.trials:
            is_sent, start = is_kept[first : first + len(values)], int(np.searchsorted(kept, first))
            if is_sent[skipped:].any():
                trials.append(Trial(start, values[is_sent], int(is_sent[:skipped].sum())))
        return self._replace(
            values=self.values[kept], times=self.times[kept], faults=faults, trials=trials
        )


def nanoseconds(seconds: Floats) -> Integers:
    return (seconds * 1000).round().astype(np.int64) * 10**6
