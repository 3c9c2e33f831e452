"""Turns the kernel's finding records into objects."""

from typing import get_args

from detectors.ensemble._channels import CHANNELS
from detectors.ensemble._results import Change, Finding, Kind, Moment, Stretch
from detectors.ensemble._settings import DETECTOR_NAMES, DetectorName
from detectors.ensemble._state import ANOMALY, Record
from detectors.stan import STATISTICS

_CHANGES: tuple[Change, ...] = get_args(Change)
_KINDS: tuple[Kind, ...] = get_args(Kind)
# A detector is named when its vote is at least this share of the strongest, or would do alone.
_NOTABLE, _ENOUGH_ALONE = 0.2, 0.5


def read_finding(record: Record) -> Finding:
    incident, count, step = record["incident"][0], int(record["count"]), int(record["step"])
    at = read_moment(record["at"])
    is_anomaly = record["kind"] == ANOMALY

    def stretch(span: str, values: str) -> Stretch:
        start, end = map(read_moment, record[span])
        return Stretch(start, end, step, tuple(record[values][:count].tolist()))

    statistic = CHANNELS[incident["channel"]].statistic or STATISTICS[incident["statistic"]]
    return Finding(
        series=int(record["series"]),
        change=_CHANGES[record["change"]],
        kind=_KINDS[record["kind"]],
        at=at,
        raised=read_moment(incident["raised"]),
        start=read_moment(incident["start"]),
        end=read_moment(incident["end"]),
        score=float(incident["score"]),
        detectors=_objectors(incident["votes"].tolist()) if is_anomaly else (),
        statistic=statistic if is_anomaly else "",
        length=int(incident["length"]),
        value=float(incident["value"]),
        expected=float(incident["expected"]),
        noise=float(incident["noise"]),
        is_rate=bool(record["is_rate"]),
        waveform=stretch("span", "values") if count else Stretch(at, at, 1, ()),
        baseline=tuple(record["baseline"][:count].tolist()),
        precedent=stretch("precedent_span", "precedent") if record["has_precedent"] else None,
    )


def read_moment(record: Record) -> Moment:
    return Moment(*record.item())


def _objectors(votes: list[float]) -> tuple[DetectorName, ...]:
    by_strength = sorted(zip(votes, DETECTOR_NAMES, strict=True), reverse=True)
    least = min(_NOTABLE * max(votes), _ENOUGH_ALONE)
    return tuple(name for vote, name in by_strength if vote >= least > 0)
