"""One series under the classic method."""

import math
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Floats, Integers, Snapshot
from detectors._times import as_times
from detectors._values import as_series
from detectors.classic import _learning as learning
from detectors.classic import _state, _stream
from detectors.classic._members import (
    DampMember,
    DwtTTestMember,
    Member,
    ProfileMember,
    StanMember,
)
from detectors.classic._state import State
from detectors.classic._training import Members, fewest_values, longest_window, most_values
from detectors.ensemble import (
    DETECTOR_NAMES,
    Calibration,
    DetectorName,
    Peak,
    Report,
    Settings,
    Status,
    Training,
)
from detectors.ensemble._readings.cadence import LONGEST_FILL

_SECOND = 10**9
_MEMBERS: dict[str, type[Member[Any]]] = {
    "profile": ProfileMember,
    "damp": DampMember,
    "stan": StanMember,
    "dwt_ttest": DwtTTestMember,
}
# Measured, in points of the default ensemble: a call, and following one point of an anomaly.
_CALL_COST, _FOLLOWING_COST = 24, 0.4
# What Python itself holds for a series, beside its arrays.
_OVERHEAD = 8192


class Classic:
    """Runs the library's detectors on one series, and follows its alarms.

    It fits them to the first half of its training values. Each detector's mean and sigma are those
    of its raw scores on the second half, its score is (raw - mean) / sigma, and the point's score
    is the highest. After that only the profile's history moves on, until it is trained again.

    Its calls and promises are those of `Ensemble`.
    """

    DEFAULT_TRAIN: ClassVar[int] = 2048
    _chosen: ClassVar[Members] = {}

    def __init__(self, settings: Settings | None = None, *, first_index: int = 0) -> None:
        self._state = State(settings or Settings(train=self.DEFAULT_TRAIN))
        self._state.readings.next_index = first_index
        self._state.readings.counter.is_active = bool(self.settings.counter)

    @classmethod
    def running(cls, **members: type[Member[Any]]) -> type[Self]:
        """A subclass that runs these detectors, whatever the settings' `detectors` says."""
        return type(cls.__name__, (cls,), {"_chosen": members})

    @classmethod
    def members(cls, settings: Settings) -> Members:
        """The detectors that it runs under these settings, by name."""
        return cls._chosen or {
            name: kind for name, kind in _MEMBERS.items() if name in settings.detectors
        }

    @property
    def settings(self) -> Settings:
        return self._state.settings

    @property
    def nbytes(self) -> int:
        """The memory it takes, which stops growing once the history is full."""
        history, trained = self._state.history, self._state.trained
        return _OVERHEAD + 3 * history.values.nbytes + (trained.nbytes if trained else 0)

    @property
    def is_per_second(self) -> bool:
        """Whether a counter's increase is taken a second, and not a point."""
        return bool(self._state.readings.counter.seconds > 0)

    @property
    def point_cost(self) -> int:
        """The most that one more point in a batch takes, in points of the default ensemble."""
        trained = self._state.trained
        if trained is None:
            return 1
        costs = (m.point_cost(m.window, m.history) for m in trained.members.values())
        return math.ceil(sum(costs, _FOLLOWING_COST))

    def cost(self, points: int) -> int:
        """The same for the next `points`, with any training that falls among them."""
        state, settings = self._state, self.settings
        if state.trained or points < learning.values_needed(state):
            members = state.trained.members.values() if state.trained else ()
            pauses = round(sum(member.pause_cost for member in members))
            return points and _CALL_COST + pauses + points * self.point_cost
        values = min(state.learned + points, most_values(settings))
        window = settings.window or longest_window(settings, values)
        kinds = self.members(settings).values()
        each = sum(kind.point_cost(window, settings.history) for kind in kinds)
        return _CALL_COST + math.ceil((values + points) * (each + _FOLLOWING_COST))

    def observe(self, values: ArrayLike, times: ArrayLike | None = None) -> Report:
        """Score the next points. Without `times`, points are a second apart."""
        series, state = as_series(values), self._state
        if times is None:
            times = state.readings.now.time + _SECOND * np.arange(1, len(series) + 1)
        return _stream.observe(state, self.members(state.settings), series, _paired(series, times))

    def update(self, values: ArrayLike) -> Floats:
        """The score of each next value, in sigmas: NaN while warming or where it is missing."""
        return self.observe(values).scores.astype(np.float64)

    def fit(self, values: ArrayLike, times: ArrayLike | None = None) -> Self:
        """Forget what was learned, learn from known-good values, and be ready.

        Indexes go on where they were. Open alarms resolve with the next point.
        """
        series, before, settings = as_series(values), self._state, self.settings
        stream, is_timed = before.readings, times is not None
        if times is None:
            step = stream.cadence.typical_step or _SECOND
            times = stream.now.time - step * np.arange(len(series))[::-1]
        after = type(self)(settings, first_index=-len(series))._state
        _stream.observe(after, None, series, _paired(series, times))
        if len(after.history.values) < fewest_values(settings):
            raise ValueError(
                f"the classic method needs {fewest_values(settings):,} values to train on, and "
                f"{len(after.history.values):,} were usable: give more"
                + (", or a shorter window" if settings.window else "")
            )
        learning.train(after, self.members(settings))
        after.training = Training((), f"was given {len(series):,} points to learn from")
        after.interrupted = learning.open_faults(before)
        after.history.keep(learning.values_kept(after))
        _join_stream(after, before, is_timed)
        self._state = after
        return self

    def reconfigure(self, settings: Settings) -> None:
        """Go on under other settings.

        Other detectors, window or history are trained on the same values as before. If those are
        too few for the window, or `counter` changes what they mean, it warms up again.
        """
        learning.reconfigure(self._state, settings, self.members(settings))

    def status(self) -> Status:
        state, trained = self._state, self._state.trained
        calibrations = {
            cast(DetectorName, name): Calibration(each.mean, each.sigma, each.limit)
            for name, each in (trained.thresholds if trained else {}).items()
        }
        return Status(
            ready=trained is not None,
            points=state.readings.next_index,
            points_needed=0 if trained else learning.values_needed(state),
            window=trained.window if trained else state.settings.window,
            counter=state.readings.counter.is_active,
            detectors=calibrations,
            training=state.training,
        )

    def top(self, k: int = 10) -> list[Peak]:
        """The distinct stretches with the highest scores since training: 32 at most."""
        return self._state.peaks.top(k)

    def to_bytes(self) -> bytes:
        """Everything that `from_bytes` needs, with a format version and a checksum."""
        return _state.pack(self._state)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Build one that goes on exactly as the original would."""
        classic = cls.__new__(cls)
        classic._state = _state.unpack(data, cls.members)
        return classic

    def snapshot(self) -> Snapshot:
        """`to_bytes`, in the form that every detector has."""
        return {"version": _state.VERSION, "classic": np.frombuffer(self.to_bytes(), np.uint8)}

    @classmethod
    def restore(cls, snapshot: Snapshot) -> Self:
        _state.check_version(snapshot.get("version", 0))
        return cls.from_bytes(np.asarray(snapshot.get("classic", ())).tobytes())

    def __reduce__(self) -> tuple[object, tuple[bytes]]:
        return type(self).from_bytes, (self.to_bytes(),)

    @classmethod
    def warm_up(cls) -> None:
        """Compile every kernel, or load it from the cache, so that no later call waits for that."""
        cls(Settings(train=128, detectors=DETECTOR_NAMES)).update(np.sin(np.arange(256)))


def _paired(series: Floats, times: ArrayLike) -> Integers:
    stamps = as_times(times)
    if stamps.shape != series.shape:
        raise ValueError("give one time for each value")
    return stamps


def _join_stream(trained: State, before: State, is_timed: bool) -> None:
    """Having learned from training values, go on with the stream whose state is `before`."""
    after, stream = trained.readings, before.readings
    after.out_of_range.clear()
    after.runs.length = 0
    if stream.counter.readings:
        # Unless the training ends at the stream's newest point, the two do not join up.
        if not is_timed or after.cadence.last.time != stream.cadence.last.time:
            after.lost = LONGEST_FILL + 1
        after.cadence, after.now = stream.cadence, stream.now
        after.counter.last = stream.counter.last
    elif is_timed:
        after.cadence.last.index += stream.next_index
    else:
        # The times were made up, and must not be held against those that come.
        after.cadence.clear()
        after.cadence.last.index = stream.next_index - 1
    if not is_timed and not stream.cadence.typical_step:
        after.counter.seconds = 0
    after.next_index = stream.next_index
