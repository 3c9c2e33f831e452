"""One series' whole detection state, and the call that serves many of them at once."""

import threading
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Floats, Integers, Snapshot, SnapshotError
from detectors._records import Records
from detectors._times import as_times
from detectors._values import as_series
from detectors.ensemble import _snapshot
from detectors.ensemble._alarms.findings import read_finding
from detectors.ensemble._batch import DONE, RELEARN, REVIEW, Progress, observe_points
from detectors.ensemble._channels.table import DETECTORS
from detectors.ensemble._fusion.ranking import Ranking, close_ranking
from detectors.ensemble._fusion.votes import detector_scale
from detectors.ensemble._fusion.weights import FITTED, Weights
from detectors.ensemble._options import LONGEST_MEMORY, memory_of
from detectors.ensemble._readings.storage import SLACK
from detectors.ensemble._results import Calibration, Finding, Peak, Report, Status, Training
from detectors.ensemble._series import PackedMemory, SeriesMemory
from detectors.ensemble._settings import DETECTOR_NAMES, MIN_TRAIN, Settings
from detectors.ensemble._trace import Trace
from detectors.sampling import GAP, assess_warm_up, sample_training
from detectors.sampling._unlabelled import LONGEST_WARM_UP

_SECOND = 10**9
_NEVER = 1 << 62
_UNTRAINED = Training((), None)
_WEIGHTS = Records(Weights, np.array([FITTED.raw]))
_NO_TRACES = Records(Trace, np.zeros(0, Trace.dtype))
# What Python itself holds for an ensemble, beside its memory.
_OVERHEAD = 512


class Ensemble:
    """Scores one series, and follows its alarms. It trains itself on its first points.

    The answers are the same however the points are split into calls, and across a snapshot.
    An ensemble may be used by one thread at a time.

    first_index: the index of the first point, for a series that is taken up midway.
    """

    __slots__ = ("_memory", "_settings", "_training")

    def __init__(self, settings: Settings | None = None, *, first_index: int = 0) -> None:
        self._settings = settings or Settings()
        self._training = _UNTRAINED
        self._memory: SeriesMemory | PackedMemory = _untrained(self._settings, first_index).copy()

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def nbytes(self) -> int:
        """The memory it takes, which stops growing after the first few dozen points."""
        return self._memory.nbytes + _OVERHEAD

    def observe(self, values: ArrayLike, times: ArrayLike | None = None) -> Report:
        """Score the next points. `times` must rise; without them, points are a second apart."""
        series = as_series(values)
        if times is None:
            times = self._memory.state.now.time + _SECOND * np.arange(1, len(series) + 1)
        return observe_many([self], np.array([len(series)]), series, as_times(times))

    def update(self, values: ArrayLike) -> Floats:
        """The score of each next value, in sigmas: NaN while warming or where it is missing."""
        return self.observe(values).scores.astype(np.float64)

    def fit(self, values: ArrayLike, times: ArrayLike | None = None) -> Self:
        """Forget what was learned, learn from known-good values, and be ready.

        Indexes go on where they were. Open alarms resolve with the next point.
        """
        series, before = as_series(values), self._memory.state
        if np.isfinite(series).sum() < MIN_TRAIN:
            raise ValueError(f"training needs at least {MIN_TRAIN} values that are not missing")
        training = Training((), f"was given {len(series):,} points to learn from")
        if self._settings.train == "auto":
            at_least = memory_of(self._settings)
            verdict = sample_training(series, self._settings.window, at_least=at_least)
            series, training = series[-verdict.points :], Training(verdict.curve, verdict.reason)
        has_no_clock = times is None and not before.cadence.typical_step
        if times is None:
            # Made-up times end at 0, since they say nothing of the time of day.
            step = before.cadence.typical_step or _SECOND
            times = -step * np.arange(len(series))[::-1]
        trainee = Ensemble(self._settings, first_index=-len(series))
        memory = trainee._unpack()
        memory.state.options.train = _NEVER
        trainee.observe(series, as_times(times)[-len(series) :])
        memory.configure(self._settings)
        memory.continue_from(before, has_no_clock)
        self._memory, self._training = memory, training
        return self

    def reconfigure(self, settings: Settings) -> None:
        """Go on under other settings.

        What was learned is kept, unless the values now mean something else (`counter`).
        """
        old, memory = self._settings, self._unpack()
        was_counter = memory.state.counter.is_active
        if memory_of(settings) != memory_of(old):
            memory = self._memory = memory.resized(memory_of(settings))
        self._settings = settings
        memory.configure(settings)
        state = memory.state
        if state.counter.is_active != was_counter:
            state.learned, state.is_ready = 0, False
            memory.forget(settings)
            self._training = _UNTRAINED
        elif settings.window != old.window:
            memory.set_window(settings.window or 0)
            memory.review_season(settings)
        if self._is_undecided():
            state.model.next_review = (state.model.history.count // GAP + 1) * GAP
        elif settings.train != "auto" and state.learned >= settings.train:
            state.is_ready = True
        self._memory = memory.compacted()

    def status(self) -> Status:
        state, settings = self._memory.state, self._settings
        model, ready, training = state.model, state.is_ready, self._training
        if settings.train == "auto":
            needed = model.next_review - model.history.count
        else:
            needed = settings.train - state.learned
        if ready and training.stopped is None:
            training = Training(training.curve, "had the number of points that it was set to learn")
        calibrations, votes = {}, model.votes.for_kernel()
        for name in settings.detectors if ready else ():
            mean, sigma = detector_scale(votes, FITTED.for_kernel(), DETECTOR_NAMES.index(name))
            calibrations[name] = Calibration(mean, sigma, mean + settings.sigmas * sigma)
        return Status(
            ready=ready,
            points=state.now.index,
            points_needed=0 if ready else needed,
            window=model.window or None,
            counter=state.counter.is_active,
            detectors=calibrations,
            training=training,
        )

    def top(self, k: int = 10) -> list[Peak]:
        """The strongest distinct stretches since training, alarmed or not: 32 at most."""
        state = self._memory.unpacked().state
        model, ranking = state.model, Ranking(state.model.ranking.raw.copy())
        stages = ranking.for_kernel(), model.channels.for_kernel(), model.peaks.for_kernel()
        close_ranking(*stages, FITTED.for_kernel(), state.options.enabled, model.history.count)
        peaks = [
            Peak(index, time, length, score)
            for (index, time), length, score in ranking.top.raw.tolist()
            if length
        ]
        return sorted(peaks, key=lambda peak: -peak.score)[: max(k, 0)]

    def to_bytes(self) -> bytes:
        """Everything that `from_bytes` needs, with a format version and a checksum."""
        return _snapshot.pack(self._settings, self._training, self._memory.unpacked())

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Build an ensemble that goes on exactly as the original would."""
        ensemble = cls.__new__(cls)
        ensemble._settings, ensemble._training, memory = _snapshot.unpack(data)
        ensemble._memory = memory.compacted()
        return ensemble

    def snapshot(self) -> Snapshot:
        """`to_bytes`, in the form that every detector has."""
        return {"version": _snapshot.VERSION, "ensemble": np.frombuffer(self.to_bytes(), np.uint8)}

    @classmethod
    def restore(cls, snapshot: Snapshot) -> Self:
        _snapshot.check_version(snapshot.get("version", 0))
        if "ensemble" not in snapshot:
            raise SnapshotError("this is not an ensemble's snapshot")
        return cls.from_bytes(np.asarray(snapshot["ensemble"]).tobytes())

    def __reduce__(self) -> tuple[object, tuple[bytes]]:
        # A plain copy would keep the address of the original's memory.
        return type(self).from_bytes, (self.to_bytes(),)

    def _unpack(self) -> SeriesMemory:
        """Its memory, in a form that can be changed."""
        memory = self._memory = self._memory.unpacked()
        return memory

    def _take_over(self, unpacked: SeriesMemory) -> None:
        """Go on from what a kernel has made of its packed memory."""
        memory = SeriesMemory(memory_of(self._settings))
        memory.words[:] = unpacked.words
        self._memory = memory.compacted()

    def _review(self) -> None:
        """Look for a season as the history doubles, and decide whether warming is over."""
        memory = self._unpack()
        state = memory.state
        model, count = state.model, state.model.history.count
        if memory.began_wild():
            memory.forget(self._settings)
            return
        memory.review_season(self._settings)
        if self._is_undecided():
            limit = min(LONGEST_WARM_UP, memory_of(self._settings))
            verdict = assess_warm_up(memory.values, model.window or None, limit=limit)
            state.is_ready = verdict.enough
            self._training = Training(verdict.curve, verdict.reason if verdict.enough else None)
        wait = GAP if self._is_undecided() else min(count, memory_of(self._settings))
        model.next_review = count + wait

    def _is_undecided(self) -> bool:
        state = self._memory.state
        return not state.is_ready and state.options.train == 0

    def _relearn(self) -> None:
        """Switch between scoring the values and scoring their rate."""
        memory = self._unpack()
        memory.state.counter.is_active ^= True
        memory.forget(self._settings)


@lru_cache(maxsize=64)
def _untrained(settings: Settings, first_index: int) -> PackedMemory:
    memory = SeriesMemory(memory_of(settings))
    memory.configure(settings)
    memory.forget(settings)
    memory.state.now.index = first_index
    packed = memory.compacted()
    assert isinstance(packed, PackedMemory)
    return packed


class _Workspace(threading.local):
    """Memory that a kernel call needs only while it runs."""

    def __init__(self) -> None:
        self.scratch = np.zeros(2 * (LONGEST_MEMORY + 2 * SLACK), np.float32)
        self.unpacked = SeriesMemory(LONGEST_MEMORY)
        progresses = Records(Progress, np.zeros(1, Progress.dtype))
        self.progress, self.progresses = progresses[0], progresses.for_kernel()


_workspace = _Workspace()


def observe_many(
    ensembles: Sequence[Ensemble], counts: Integers, values: Floats, times: Integers
) -> Report:
    """Score points grouped by series: the first `counts[0]` belong to `ensembles[0]`, and so on."""
    return observe_with(_WEIGHTS, _NO_TRACES, ensembles, counts, values, times)


def observe_with(
    weights: Records[Weights],
    traces: Records[Trace],
    ensembles: Sequence[Ensemble],
    counts: Integers,
    values: Floats,
    times: Integers,
) -> Report:
    """As `observe_many`, under `weights[0]`, and filling in `traces` unless it is empty."""
    addresses = np.array([each._memory.address for each in ensembles], np.int64)
    return observe_at(addresses, ensembles.__getitem__, counts, values, times, weights, traces)


def address_of(ensemble: Ensemble) -> int:
    """Where its memory is, until it is next changed other than by `observe_at`."""
    return ensemble._memory.address


def observe_at(
    addresses: Integers,
    ensemble_at: Callable[[int], Ensemble],
    counts: Integers,
    values: Floats,
    times: Integers,
    weights: Records[Weights] = _WEIGHTS,
    traces: Records[Trace] = _NO_TRACES,
) -> Report:
    """As `observe_with`, for a caller that keeps the addresses. This updates any that change."""
    values, times = as_series(values), as_times(times)
    ends = np.cumsum(counts, dtype=np.int64)
    total = len(values)
    if len(ends) != len(addresses) or times.shape != (total,) or ends.max(initial=0) != total:
        raise ValueError("give a count for each ensemble, and that many values and times in all")
    findings: list[Finding] = []
    report = Report(
        scores=np.empty(total, np.float32),
        detector_scores=np.empty((total, DETECTORS), np.float32),
        expected=np.empty(total),
        findings=findings,
        ready=np.empty(len(ends), np.bool_),
        cadences=np.empty(len(ends), np.int64),
        bands=np.empty(len(ends)),
    )
    progress = _workspace.progress
    progress.series = progress.point = progress.count = 0
    inputs = addresses, ends, values, times, _workspace.progresses, weights.for_kernel()
    scratch, unpacked = _workspace.scratch, _workspace.unpacked.address
    outputs = *report[:3], *report[4:]
    while True:
        reason = observe_points(*inputs, scratch, unpacked, traces.for_kernel(), *outputs)
        if progress.count:
            findings.extend(read_finding(progress.findings[at]) for at in range(progress.count))
            progress.count = 0
        if reason == DONE:
            return report
        ensemble, address = ensemble_at(progress.series), addresses[progress.series]
        if address < 0:
            ensemble._take_over(_workspace.unpacked)
        if reason == REVIEW:
            ensemble._review()
        elif reason == RELEARN:
            ensemble._relearn()
        if address < 0:
            # It has moved, and may be in the list more than once.
            addresses[addresses == address] = ensemble._memory.address
