"""When `offbeat replay` sends each of a table's points."""

from collections.abc import Iterator
from time import monotonic, sleep

import numpy as np

from service.client.sender import MergedPoints
from service.formats.dates import SECOND

_SHORTEST_PAUSE_SECONDS = 0.02


class Timeline(MergedPoints):
    def paced(self, speed: float) -> Iterator[tuple[int, int]]:
        """The start and end of each request, as it falls due."""
        due = (self._times / SECOND - self._times[:1] / SECOND) / (speed or np.inf)
        began, start = monotonic(), 0
        while start < len(self):
            while (wait := began + due[start] - monotonic()) > 0:
                sleep(min(max(wait, _SHORTEST_PAUSE_SECONDS), 1))
            end = int(np.searchsorted(due, monotonic() - began, "right"))
            end = self.request_end(start, max(end, start + 1))
            yield start, end
            start = end
