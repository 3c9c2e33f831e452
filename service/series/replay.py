"""Running stored points through a model, and squaring the outcome with the stored alarms.

The two agree unless the model scores differently from the one that first saw those points: after
an upgrade, a rebuild or a change of method.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, get_args

from detectors.ensemble import Finding, Kind, Moment, Report
from service.alarms.models import Alarm, AlarmKind
from service.series.methods import Model
from service.store.encoding import Rows

_MODEL_KINDS: tuple[Kind, ...] = get_args(Kind)


class Mismatch(NamedTuple):
    """What the series' next change must put right.

    orphaned: kinds that are stored as firing, and that the model will never resolve.
    untold: faults that the model sees going on, and that have no alarm.
    """

    orphaned: tuple[AlarmKind, ...] = ()
    untold: tuple[Finding, ...] = ()


NO_MISMATCH = Mismatch()


def replay(model: Model, rows: Rows, firing: Mapping[AlarmKind, Alarm], known: int) -> Mismatch:
    """Observe `rows`. The model already knows of the alarms raised before the index `known`."""
    report = model.observe(rows["value"].copy(), rows["time"].copy())
    return mismatch_of(model, report, rows, firing, known)


def mismatch_of(
    model: Model, report: Report, rows: Rows, firing: Mapping[AlarmKind, Alarm], known: int
) -> Mismatch:
    """As `replay`, for a model that has made this `report` of the `rows`."""
    if not firing and not report.findings:
        return NO_MISMATCH
    latest = {finding.kind: finding for finding in report.findings}
    orphaned: list[AlarmKind] = []
    untold: list[Finding] = []
    for kind in _MODEL_KINDS:
        alarm, finding = firing.get(kind), latest.get(kind)
        if finding is None:
            if alarm is not None and alarm.raised_index >= known:
                orphaned.append(kind)
        elif finding.change == "resolved":
            if alarm is not None:
                orphaned.append(kind)
        # An anomaly that is only waiting to be resolved is not worth waking anyone for.
        elif alarm is None and (kind != "anomaly" or report.scores[-1] > model.settings.sigmas):
            newest = Moment(model.status().points - 1, int(rows["time"][-1]))
            untold.append(replace(finding, at=newest, change="updated"))
    return Mismatch(tuple(orphaned), tuple(untold)) if orphaned or untold else NO_MISMATCH
