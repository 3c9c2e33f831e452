import math

import pytest

from detectors import NewerSnapshotError, SnapshotError
from detectors.ensemble import Moment
from service.alarms.models import Alarm, alarm_id
from service.alarms.state import NO_ALARMS, SeriesAlarms
from tests.alarms.makers import alarm, finding, moment

LIFE = [finding(), finding("updated", length=10, score=20.0), finding("resolved", length=30)]


def observe(*findings, state=NO_ALARMS):
    return state.observe("pump", {"site": "north"}, findings)


def steps(events):
    return [(event.type, event.alarm.kind, event.alarm.state) for event in events]


def test_a_fault_is_one_alarm_and_leaves_nothing_to_store():
    state, events = observe(*LIFE)
    assert [event.type for event in events] == ["raised", "updated", "resolved"]
    assert len({event.alarm.id for event in events}) == 1
    last = events[-1].alarm
    assert (last.state, last.start_index, last.end_index) == ("resolved", 1000, 1029)
    assert (last.raised_at, last.resolved_at) == ("2023-11-14T22:30:00Z", "2023-11-14T22:30:39Z")
    assert last.labels == {"site": "north"}
    assert state is NO_ALARMS
    assert state.to_bytes() == b""


def test_storing_after_every_step_changes_nothing():
    stored, events = b"", []
    for step in LIFE:
        state, caused = observe(step, state=SeriesAlarms.from_bytes(stored))
        stored = state.to_bytes()
        events += caused
    assert events == observe(*LIFE).events


def test_ids_never_change_between_releases():
    assert alarm_id("pump", "anomaly", 1000) == "9817b1ed58684cd3b03eafd8"
    others = [("pump", "anomaly", 1001), ("pump", "stuck", 1000), ("pump2", "anomaly", 1000)]
    assert len({alarm().id, *(alarm_id(*other) for other in others)}) == 4


def test_kinds_fire_side_by_side():
    state, _ = observe(finding(), finding(kind="out_of_range"), finding("resolved"))
    assert list(state.firing) == ["out_of_range"]


def test_a_fault_that_the_ensemble_has_forgotten_is_resolved_by_the_next():
    _, events = observe(finding(), finding(start=2000))
    assert [(e.type, e.alarm.start_index) for e in events] == [
        ("raised", 1000),
        ("resolved", 1000),
        ("raised", 2000),
    ]


def test_a_closed_alarm_is_not_resolved_twice():
    closed, events = observe(finding()).state.close(moment(1005).time)
    assert steps(events) == [("resolved", "anomaly", "resolved")]
    assert observe(finding("resolved"), state=closed).events == []


def test_no_data_is_raised_once_and_resolved_by_the_next_point():
    outage = ("pump", {}, moment(10), Moment(10, moment(310).time), "It stopped.")
    silent, [raised] = NO_ALARMS.raise_no_data(*outage)
    assert raised.alarm.reason == "It stopped."
    assert silent.raise_no_data(*outage).events == []
    back, [resolved] = silent.resolve_no_data(moment(11))
    assert (resolved.type, resolved.alarm.id) == ("resolved", raised.alarm.id)
    assert resolved.alarm.resolved_at == raised.alarm.raised_at
    assert back.resolve_no_data(moment(12)) == (NO_ALARMS, [])


def test_numbers_that_json_lacks_become_null():
    odd = alarm(kind="out_of_range", score=math.nan, noise=math.inf)
    assert (odd.score, odd.noise) == (0, None)
    assert Alarm.model_validate_json(odd.model_dump_json()) == odd


def test_a_damaged_or_newer_state_is_refused():
    stored = observe(finding()).state.to_bytes()
    with pytest.raises(SnapshotError, match="damaged"):
        SeriesAlarms.from_bytes(stored[:-9])
    with pytest.raises(NewerSnapshotError, match="upgrade"):
        SeriesAlarms.from_bytes(b"\x63" + stored[1:])
