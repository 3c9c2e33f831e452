"""The peer for whole detectors: Random Cut Forest with 50 trees and a shingle of 8."""

import time

import numpy as np
from krcf import RandomCutForest

from benchmarks._fleet import HISTORY, readings


class Forest:
    def __init__(self) -> None:
        self._forest = RandomCutForest(
            {
                "dimensions": 1,
                "shingle_size": 8,
                "internal_shingling": True,
                "num_trees": 50,
                "random_seed": 0,
            }
        )
        self._seen = 0
        self.seconds()

    def seconds(self) -> float:
        """The time to score and learn a point, over the next few thousand."""
        points = [[value] for value in readings(self._seen + np.arange(HISTORY)).tolist()]
        self._seen += HISTORY
        began = time.perf_counter()
        for point in points:
            self._forest.score(point)
            self._forest.update(point)
        return (time.perf_counter() - began) / HISTORY
