"""The interface that every streaming detector has."""

from typing import Any, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

# Plain arrays, numbers and strings, with a "version" key.
Snapshot: TypeAlias = dict[str, Any]


class SnapshotError(ValueError):
    """A snapshot is damaged, or belongs to another kind of detector."""


class NewerSnapshotError(SnapshotError):
    """A snapshot was written by a later release."""


class Detector(Protocol):
    """Scores a stream causally. Higher is stranger."""

    def fit(self, values: ArrayLike) -> Self:
        """Learn normal behaviour from `values`, which become the stream's past."""

    def update(self, values: ArrayLike) -> Floats:
        """Score the next values, one score each: NaN while there is too little to judge by."""

    def snapshot(self) -> Snapshot:
        """Copy out everything that `restore` needs."""

    @classmethod
    def restore(cls, snapshot: Snapshot) -> Self:
        """Build a detector that goes on exactly as the original would."""
