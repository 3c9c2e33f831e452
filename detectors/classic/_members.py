"""The library's detectors, as the classic method runs them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Generic, TypeVar

from detectors._base import Detector, Floats, Snapshot
from detectors.dwt_ttest import DwtTTest
from detectors.profile import Damp, LeftProfile
from detectors.stan import Stan

_Detector = TypeVar("_Detector", bound=Detector)
_Profile = TypeVar("_Profile", bound=LeftProfile)

# Measured: in the time of one point of the default ensemble, a profile compares with this many
# earlier windows, STAN summarises this many values, and a fresh sum takes this many products.
_WINDOWS_PER_COST = 8192
_VALUES_PER_COST = 2048
_PRODUCTS_PER_COST = 65_536


class Member(ABC, Generic[_Detector]):
    """One library detector of a series. A subclass gives at least `library` and `build`.

    statistic: what an alarm says departed.
    sees_level: it objects to a steady level that training did not have.
    """

    library: type[_Detector]
    statistic: ClassVar[str] = "pattern"
    sees_level: ClassVar[bool] = False

    def __init__(self, window: int, history: int, snapshot: Snapshot | None = None) -> None:
        self.window, self.history = window, history
        self.detector = self.build() if snapshot is None else self.library.restore(snapshot)

    @abstractmethod
    def build(self) -> _Detector:
        """A new detector for `self.window` and `self.history`."""

    @property
    def span(self) -> int:
        """How many of the newest points a score is about."""
        return self.window

    @property
    def nbytes(self) -> int:
        """The detector's memory, of which the service's cache keeps count."""
        return 8 * self.span

    @classmethod
    def point_cost(cls, window: int, history: int) -> float:
        """The most that a point of a long batch takes, in points of the default ensemble."""
        return 1.0

    @property
    def pause_cost(self) -> float:
        """What one point may take on top of that, now and then."""
        return 0.0

    def score(self, values: Floats) -> tuple[Floats, Sequence[str | None]]:
        """Each next value's raw score, and the statistic behind it."""
        return self.detector.update(values), [self.statistic] * len(values)

    def set_threshold(self, limit: float) -> None:
        """Told the raw score past which it alarms, once that is known."""


class _NeighbourSearch(Member[_Profile]):
    statistic = "shape"

    @property
    def nbytes(self) -> int:
        return self.detector.nbytes

    @classmethod
    def point_cost(cls, window: int, history: int) -> float:
        return history / _WINDOWS_PER_COST

    @property
    def pause_cost(self) -> float:
        """Running sums are worked out afresh, as when DAMP meets an anomaly."""
        return self.history * self.window / _PRODUCTS_PER_COST


class ProfileMember(_NeighbourSearch[LeftProfile]):
    library = LeftProfile

    def build(self) -> LeftProfile:
        return LeftProfile(self.window, self.history)


class DampMember(_NeighbourSearch[Damp]):
    library = Damp

    def build(self) -> Damp:
        # A bound of 0 prunes nothing, so the threshold is learned from exact distances.
        return Damp(self.window, self.history, bound=0.0)

    def set_threshold(self, limit: float) -> None:
        self.detector.bound = limit


class StanMember(Member[Stan]):
    library = Stan

    def build(self) -> Stan:
        return Stan(self.window)

    @property
    def span(self) -> int:
        return self.window + 1

    @classmethod
    def point_cost(cls, window: int, history: int) -> float:
        return window / _VALUES_PER_COST

    def score(self, values: Floats) -> tuple[Floats, Sequence[str | None]]:
        scores, statistics, _ = self.detector.explain(values)
        return scores, statistics


class DwtTTestMember(Member[DwtTTest]):
    library = DwtTTest
    statistic = "level"
    sees_level = True

    def build(self) -> DwtTTest:
        return DwtTTest()

    @property
    def span(self) -> int:
        return self.detector.span

    @classmethod
    def point_cost(cls, window: int, history: int) -> float:
        return 0.02
