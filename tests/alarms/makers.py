"""Findings and alarms made to order."""

from dataclasses import replace

from detectors.ensemble import Finding, Moment, Stretch
from service.alarms.findings import alarm_from
from service.alarms.models import AlarmEvent
from tests.support.signals import SECOND, START


def moment(index):
    return Moment(index, (START + index) * SECOND)


def finding(change="raised", *, start=1000, length=1, **fields):
    """An incident that has lasted `length` points."""
    end = start + length - 1
    plain = Finding(
        series=0,
        change=change,
        kind="anomaly",
        at=moment(end + 10 * (change == "resolved")),
        raised=moment(start),
        start=moment(start),
        end=moment(end),
        score=9.0,
        detectors=("profile",),
        statistic="level",
        length=1,
        value=6.0,
        expected=1.0,
        noise=0.05,
        is_rate=False,
        waveform=Stretch(moment(end), moment(end), 1, (6.0,)),
        baseline=(1.0,),
        precedent=None,
    )
    return replace(plain, **fields)


def alarm(series="pump", change="raised", *, labels=None, **fields):
    return alarm_from(finding(change, **fields), series, labels or {})


def event(series="pump", change="raised", **fields):
    return AlarmEvent(type=change, alarm=alarm(series, change, **fields))


def escalation(change="updated", series="pump", **fields):
    critical = alarm(series, change, **fields).model_copy(update={"severity": "critical"})
    return AlarmEvent(type=change, alarm=critical)
