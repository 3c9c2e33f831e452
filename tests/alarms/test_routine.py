"""Routine, the time of day and escalation, as the service tells them."""

from dataclasses import replace

import numpy as np

from detectors.ensemble import Routine
from service.alarms.state import NO_ALARMS, SeriesAlarms
from service.evaluation.accuracy import measure_series
from service.evaluation.labelled import LabelledSeries
from service.series.backtest import backtest
from service.series.config import SeriesConfig
from tests.alarms.makers import finding
from tests.ensemble import everyday
from tests.ensemble.everyday import DAY, MONDAY

ROUTINE = Routine(4, None)


def send(service, name, case, first_day, last_day):
    part = (first_day * DAY <= case.seconds) & (case.seconds < last_day * DAY)
    events = service.send(name, case.values[part], MONDAY + case.seconds[part])["alarms"]
    return [event["alarm"] for event in events if event["type"] == "raised"]


def test_routine_is_quiet_until_one_is_marked_real(service, name):
    case = everyday.billing_runs_mid_month(np.random.default_rng(0))
    service.configure(name, no_data_after=0)
    first, *_, last = send(service, name, case, 0, 130)
    assert (first["silenced"], last["silenced"], last["quiet"]["cause"]) == (False, True, "routine")
    assert "came at this point of the month and passed" in last["quiet"]["reason"]
    feedback = f"/v1/alarms/{last['id']}/feedback"
    service.http.post(feedback, json={"verdict": "real"}).raise_for_status()
    assert [alarm["silenced"] for alarm in send(service, name, case, 130, 160)] == [False]
    service.http.post(feedback, json={"verdict": None}).raise_for_status()
    assert [alarm["silenced"] for alarm in send(service, name, case, 160, 190)] == [True]


def test_a_series_can_keep_routine_loud(service, name):
    case = everyday.billing_runs_mid_month(np.random.default_rng(0))
    service.configure(name, no_data_after=0, quiet_routine=False)
    assert [alarm["silenced"] for alarm in send(service, name, case, 0, 130)] == [False] * 4


def test_a_real_mark_is_stored_and_covers_only_its_kind():
    state, (event,) = NO_ALARMS.observe("pump", {}, [finding(routine=ROUTINE)])
    state = SeriesAlarms.from_bytes(state.give_feedback(event.alarm, "real").state.to_bytes())
    later = [finding(start=2000, routine=ROUTINE, value=value) for value in (7.0, -4.0, 1.2)]
    alarms = [state.observe("pump", {}, [each]).events[-1].alarm for each in later]
    assert [alarm.silenced for alarm in alarms] == [False, True, True]
    marked = state.observe("pump", {}, [finding("updated", routine=ROUTINE)]).events[-1].alarm
    assert not marked.silenced


def test_a_routine_alarm_turns_loud_and_then_critical():
    first = finding(routine=ROUTINE)
    steps = [first, replace(first, change="updated", routine=None)]
    steps.append(replace(steps[1], severity="critical"))
    alarms = [event.alarm for event in NO_ALARMS.observe("pump", {}, steps).events]
    assert [(alarm.silenced, alarm.severity) for alarm in alarms] == [
        (True, "warning"),
        (False, "warning"),
        (False, "critical"),
    ]


def test_reasons_for_what_failed_to_happen():
    oven = everyday.oven_stays_cold(np.random.default_rng(0))
    reason = backtest("oven", oven.values, oven.times).alarms[-1].reason
    assert reason.startswith("The value was about ")
    assert " is usual at " in reason
    assert "UTC, and was too low for " in reason
    total = everyday.shift_count_is_not_reset(np.random.default_rng(0))
    reason = backtest("total", total.values, total.times).alarms[-1].reason
    assert reason.startswith("The total was not reset when it usually is")


def test_evaluation_counts_only_what_would_be_told():
    case = everyday.billing_runs_mid_month(np.random.default_rng(0))
    series = LabelledSeries(case.values, case.times, case.seconds >= case.begins, None)
    quiet, loud = (
        measure_series(series, SeriesConfig(quiet_routine=choice).to_settings()).alarms
        for choice in (True, False)
    )
    assert quiet == len(everyday.told(case.observe().findings)) < loud == 8
