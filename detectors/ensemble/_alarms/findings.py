"""Turns the findings that kernels write into objects."""

from typing import get_args

from detectors.ensemble._alarms.episode import ANOMALY, STATISTIC_NAMES
from detectors.ensemble._alarms.evidence import RawFinding, Waveform
from detectors.ensemble._readings.place import Place
from detectors.ensemble._results import Change, Cycle, Finding, Kind, Moment, Routine, Stretch
from detectors.ensemble._settings import DETECTOR_NAMES, DetectorName

_CHANGES: tuple[Change, ...] = get_args(Change)
_KINDS: tuple[Kind, ...] = get_args(Kind)
_CYCLES: tuple[Cycle | None, ...] = (None, *get_args(Cycle))
# A detector is named when its vote is at least this share of the strongest, or would do alone.
_NOTABLE, _ENOUGH_ALONE = 0.2, 0.5


def read_finding(raw: RawFinding) -> Finding:
    episode, at = raw.episode[0], read_moment(raw.at)
    is_anomaly = raw.kind == ANOMALY

    def stretch(waveform: Waveform) -> Stretch:
        values = tuple(waveform.values[: raw.count].tolist())
        return Stretch(read_moment(waveform.start), read_moment(waveform.end), raw.step, values)

    routine = Routine(raw.routine_count, _CYCLES[raw.routine_cycle])
    return Finding(
        series=raw.series,
        change=_CHANGES[raw.change],
        kind=_KINDS[raw.kind],
        at=at,
        raised=read_moment(episode.raised),
        start=read_moment(episode.start),
        end=read_moment(episode.end),
        score=float(episode.score),
        detectors=_objectors(episode.votes.tolist()) if is_anomaly else (),
        statistic=STATISTIC_NAMES[episode.statistic] if is_anomaly else "",
        length=episode.length,
        value=float(episode.value),
        expected=float(episode.expected),
        noise=float(episode.noise),
        is_rate=raw.is_rate,
        waveform=stretch(raw.waveform) if raw.count else Stretch(at, at, 1, ()),
        baseline=tuple(raw.baseline[: raw.count].tolist()),
        precedent=stretch(raw.precedent) if raw.has_precedent else None,
        severity="critical" if raw.is_critical else "warning",
        routine=routine if routine.count else None,
        peak_time=episode.peak_time,
    )


def read_moment(place: Place) -> Moment:
    return Moment(*place.raw.item())


def _objectors(votes: list[float]) -> tuple[DetectorName, ...]:
    by_strength = sorted(zip(votes, DETECTOR_NAMES, strict=True), reverse=True)
    least = min(_NOTABLE * max(votes), _ENOUGH_ALONE)
    return tuple(name for vote, name in by_strength if vote >= least > 0)
