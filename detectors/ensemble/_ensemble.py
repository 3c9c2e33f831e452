"""One series' detection state: a short un-normalised left profile, and its incidents."""

import json
import math
import zlib
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from detectors._base import Floats, Integers, NewerSnapshotError, Snapshot, SnapshotError
from detectors._jit import kernel
from detectors.ensemble._results import (
    Calibration,
    Change,
    Finding,
    Kind,
    Moment,
    Peak,
    Report,
    Status,
    Stretch,
    Training,
)
from detectors.ensemble._settings import Settings

_KEPT = 400


@kernel
def _nearest(past: Floats) -> tuple[float, int]:
    best, where = np.inf, 0
    for end in range(7, len(past) - 8):
        total = 0.0
        for back in range(8):
            total += (past[end - back] - past[len(past) - 1 - back]) ** 2
        if total < best:
            best, where = total, end
    return math.sqrt(best / 8), where


class Ensemble:
    """Scores one series and follows its incidents."""

    def __init__(self, settings: Settings | None = None, *, first_index: int = 0) -> None:
        self.settings = settings or Settings()
        self._past = np.zeros(0)
        self._state: dict[str, Any] = {"index": first_index, "time": 0, "cadence": 0, "open": {}}
        self._forget()

    def _forget(self) -> None:
        self._past = np.zeros(0)
        self._state.update(seen=0, n=0, mean=0.0, var=0.0, top=[], fitted=False)

    @property
    def nbytes(self) -> int:
        return 100_000

    def _needed(self) -> int:
        train = 256 if self.settings.train == "auto" else self.settings.train
        return 0 if self._state["fitted"] else max(0, train - int(self._state["seen"]))

    def _measure(self, value: float, learn: bool) -> tuple[float, float]:
        state = self._state
        state["seen"] += 1
        self._past = np.append(self._past[-_KEPT:], min(max(value, -1e100), 1e100))
        if len(self._past) < 100:
            return math.nan, value
        raw, where = _nearest(self._past)
        score = (raw - state["mean"]) / (math.sqrt(state["var"]) + 1e-12) / 2.5
        if learn or score < 3:
            state["n"] = min(state["n"] + 1, 2000)
            gap = raw - state["mean"]
            state["mean"] += gap / state["n"]
            state["var"] += (gap * (raw - state["mean"]) - state["var"]) / state["n"]
        return min(score, 1e6), float(self._past[where])

    def _step(self, value: float, time: int, series: int, out: list[Finding]) -> list[float]:
        state, settings = self._state, self.settings
        now = Moment(state["index"], time)
        state["cadence"] = time - state["time"] if state["seen"] > 16 else 0
        state["index"], state["time"] = now.index + 1, time
        if not math.isfinite(value):
            return [math.nan, math.nan]
        warming = self._needed() > 0
        score, expected = self._measure(value, warming)
        score = math.nan if warming else score
        if not math.isnan(score) and (score > 1 or not state["top"]):
            near = [peak for peak in state["top"] if now.index - peak[0] < 100]
            best = max([*near, [now.index, time, 8, score]], key=lambda peak: peak[3])
            rest = [peak for peak in state["top"] if peak not in near]
            state["top"] = sorted([*rest, best], key=lambda peak: -peak[3])[:32]
        low, high = settings.bounds
        side = {"both": abs(value - expected), "up": value - expected, "down": expected - value}
        odd = score > settings.sigmas and side[settings.direction] >= settings.min_deviation
        tests: dict[Kind, bool] = {"anomaly": odd, "out_of_range": not low <= value <= high}
        for kind, failed in tests.items():
            incident = state["open"].get(kind)
            change: Change | None = None
            if failed:
                strength = 0.0 if math.isnan(score) else score
                if incident is None:
                    incident = state["open"][kind] = {"raised": [now.index, time], "told": 0}
                    change = "raised"
                elif strength > 1.5 * incident["told"] > 0:
                    change = "updated"
                if change:
                    incident.update(told=strength, value=value, expected=expected)
                incident["end"] = [now.index, time]
            elif incident and now.index - incident["end"][0] > 30:
                change = "resolved"
                del state["open"][kind]
            if change:
                out.append(self._finding(series, change, kind, now, incident))
        return [score, expected]

    def _finding(self, series: int, change: Change, kind: Kind, now: Moment, it: Any) -> Finding:
        def stretch(back: int) -> Stretch:
            values = self._past[: len(self._past) - back][-(32 if change == "raised" else 64) :]
            first, last = (
                Moment(now.index - ago, now.time - ago * self._state["cadence"])
                for ago in (back + len(values) - 1, back)
            )
            return Stretch(first, last, 1, tuple(values.tolist()))

        known = len(self._past) >= 100
        raised = Moment(*it["raised"])
        return Finding(
            series, change, kind, now, raised, raised, Moment(*it["end"]), it["told"],
            ("profile",), "level", 8, it["value"], it["expected"], self._state["mean"], False,
            stretch(0), stretch(len(self._past) - 1 - _nearest(self._past)[1]) if known else None,
        )  # fmt: skip

    def observe(self, values: ArrayLike, times: ArrayLike | None = None) -> Report:
        """Score the next points."""
        points = np.asarray(values, dtype=np.float64).ravel()
        if times is None:
            times = self._state["time"] + np.arange(1, len(points) + 1) * 10**9
        return observe_many([self], np.array([len(points)]), points, np.asarray(times))

    def update(self, values: ArrayLike) -> Floats:
        """Score the next values."""
        return self.observe(values).scores.astype(np.float64)

    def fit(self, values: ArrayLike, times: ArrayLike | None = None) -> Self:
        """Learn afresh from known-good values."""
        self._forget()
        for value in np.asarray(values, dtype=np.float64).tolist():
            if math.isfinite(value):
                self._measure(value, True)
        self._state["fitted"] = True
        return self

    def reconfigure(self, settings: Settings) -> None:
        """Go on under other settings."""
        self.settings = settings

    def status(self) -> Status:
        """Where the warm-up and the thresholds stand."""
        mean, sigma = self._state["mean"], 2.5 * math.sqrt(self._state["var"])
        calibration = Calibration(mean, sigma, mean + self.settings.sigmas * sigma)
        needed = self._needed()
        return Status(
            not needed, self._state["index"], needed, self.settings.window or 8, False,
            {"profile": calibration}, Training((), None),
        )  # fmt: skip

    def top(self, k: int = 10) -> list[Peak]:
        """The strongest distinct stretches since training."""
        return [Peak(*peak) for peak in self._state["top"][:k]]

    def snapshot(self) -> Snapshot:
        """Copy out everything that `restore` needs."""
        text = json.dumps([asdict(self.settings), self._state, self._past.tolist()])
        return {"version": 1, "state": text}

    @classmethod
    def restore(cls, snapshot: Snapshot) -> Self:
        """Build an ensemble that goes on exactly as the original would."""
        if snapshot["version"] > 1:
            raise NewerSnapshotError("the snapshot is from a later release")
        fields, state, past = json.loads(snapshot["state"])
        fields = {key: tuple(v) if isinstance(v, list) else v for key, v in fields.items()}
        ensemble = cls(Settings(**fields))
        ensemble._state, ensemble._past = state, np.array(past)
        return ensemble

    def to_bytes(self) -> bytes:
        """The snapshot, packed."""
        return zlib.compress(json.dumps(self.snapshot()).encode(), 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Undo `to_bytes`."""
        try:
            return cls.restore(json.loads(zlib.decompress(data)))
        except zlib.error as error:
            raise SnapshotError("the snapshot is damaged") from error


def observe_many(
    ensembles: Sequence[Ensemble], counts: Integers, values: Floats, times: Integers
) -> Report:
    """Score points grouped by series: the first `counts[0]` belong to `ensembles[0]`."""
    findings: list[Finding] = []
    owners = np.repeat(np.arange(len(ensembles)), counts).tolist()
    points = zip(owners, values.tolist(), times.tolist(), strict=True)
    rows = np.array([ensembles[at]._step(v, t, at, findings) for at, v, t in points]).reshape(-1, 2)
    detector_scores = np.full((len(rows), 4), np.nan, np.float32)
    detector_scores[:, 0] = rows[:, 0]
    ready = np.array([not each._needed() for each in ensembles], np.bool_)
    cadences = np.array([each._state["cadence"] for each in ensembles], np.int64)
    scores = rows[:, 0].astype(np.float32)
    return Report(scores, detector_scores, rows[:, 1].copy(), findings, ready, cadences)


def warm_up() -> None:
    """Compile or load every kernel."""
    Ensemble().update(np.arange(128.0))
