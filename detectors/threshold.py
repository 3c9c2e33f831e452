"""Mean + 3 sigma: a limit learned from a detector's scores on normal data."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors._base import Floats
from detectors._values import as_series

__all__ = ["Threshold"]

# Scores that never varied still need a sigma to divide by, and one above their rounding.
_LEAST_SIGMA = 1e-100
_LEAST_SIGMA_OVER_MEAN = 1e-6


@dataclass(frozen=True, slots=True)
class Threshold:
    """Scores more than `sigmas` times `sigma` above `mean` are anomalous."""

    mean: float
    sigma: float
    sigmas: float = 3.0

    def __post_init__(self) -> None:
        if not (math.isfinite(self.limit) and self.sigma > 0 and self.sigmas > 0):
            raise ValueError("mean must be finite, and sigma and sigmas finite and above 0")

    @classmethod
    def fit(cls, scores: ArrayLike, sigmas: float = 3.0) -> Self:
        """Learn from scores on normal data, leaving out NaN. Pruned DAMP scores will not do."""
        known = as_series(scores)
        known = known[np.isfinite(known)]
        if len(known) < 2:
            raise ValueError(f"a threshold needs 2 scores or more, not {len(known)}; train longer")
        mean = float(known.mean())
        sigma = max(float(known.std()), _LEAST_SIGMA_OVER_MEAN * abs(mean), _LEAST_SIGMA)
        return cls(mean, sigma, sigmas)

    @property
    def limit(self) -> float:
        """The highest normal score."""
        return self.mean + self.sigmas * self.sigma

    def standardise(self, scores: ArrayLike) -> Floats:
        """Express scores in sigmas above the mean."""
        return (as_series(scores) - self.mean) / self.sigma

    def exceeded(self, scores: ArrayLike) -> NDArray[np.bool_]:
        """Mark the anomalous scores. NaN is never one."""
        return as_series(scores) > self.limit
