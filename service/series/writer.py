"""What ingest and editing have in common."""

from collections.abc import Sequence
from dataclasses import dataclass

from service.errors import UnavailableError
from service.series.config import SeriesLimits, SeriesRule
from service.series.loader import Loader
from service.series.queue import Queue
from service.store.store import Store

MOST_LOST_RACES = 100


@dataclass(eq=False)
class Writer:
    """Queues to change a series, and starts again if another replica wrote to it first."""

    _store: Store
    _queue: Queue
    _loader: Loader
    _limits: SeriesLimits
    _rules: Sequence[SeriesRule]


def busy_series() -> UnavailableError:
    return UnavailableError("Another replica keeps writing to this series. Try again shortly.")
