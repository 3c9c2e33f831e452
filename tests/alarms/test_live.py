"""Alarms, feedback and silences through a real service."""

import pytest

from tests.support.signals import WARM, seconds, warm, with_fault
from tests.support.waiting import wait_until


class Sensor:
    """A warm series that goes on with the same sine."""

    def __init__(self, service, name, **config):
        self.service, self.name = service, name
        self.signal = warm(9000)
        self.sent = 0
        service.configure(name, **{"no_data_after": 0} | config)
        self.send(self.signal[:WARM])

    def send(self, values):
        reply = self.service.send(self.name, values, seconds(len(values), first=self.sent))
        self.sent += len(values)
        return reply["alarms"]

    def fault(self, *, height=3.0, length=30, then=483):
        """The events of a fault and of the normal points after it."""
        stretch = self.signal[self.sent : self.sent + length + then]
        return self.send(with_fault(stretch, 0, length=length, height=height))

    def mark(self, alarm, verdict):
        path = f"/v1/alarms/{alarm['id']}/feedback"
        return self.service.http.post(path, json={"verdict": verdict}).raise_for_status().json()


@pytest.fixture
def sensor(service, name):
    return Sensor(service, name)


def only_alarm(events):
    """The last state of the one alarm that these events are about."""
    assert len({event["alarm"]["id"] for event in events}) == 1
    assert (events[0]["type"], events[-1]["type"]) == ("raised", "resolved")
    return events[-1]["alarm"]


def is_quiet_throughout(events):
    return all(event["alarm"]["silenced"] for event in events) and only_alarm(events)


def test_one_fault_is_one_alarm_that_explains_itself(sensor):
    alarm = only_alarm(sensor.fault())
    assert alarm["start_index"] <= WARM + 2 < WARM + 27 <= alarm["end_index"]
    assert "was expected" in alarm["reason"]
    assert abs(alarm["value"] - alarm["expected"]) > 1
    assert alarm["detectors"]
    assert alarm["statistic"]
    assert max(alarm["waveform"]["values"]) > 3
    assert alarm["precedent"]["end_index"] < WARM
    assert max(alarm["precedent"]["values"]) < 1.5
    assert sensor.service.get(f"/v1/alarms/{alarm['id']}") == alarm


def test_the_same_bump_alarms_both_times(sensor):
    first, second = only_alarm(sensor.fault(then=470)), only_alarm(sensor.fault())
    assert first["id"] != second["id"]
    assert not second["silenced"]


def test_direction_up_passes_over_a_dip(service, name):
    sensor = Sensor(service, name, direction="up")
    assert sensor.fault(height=-5, length=1) == []
    assert only_alarm(sensor.fault(height=5, length=1))["value"] > 3


def test_an_expected_bump_is_quiet_when_it_repeats_and_another_fault_is_not(sensor):
    first = only_alarm(sensor.fault())
    marked = sensor.mark(first, "expected")
    assert (marked["feedback"], marked["state"]) == ("expected", "resolved")

    repeat = is_quiet_throughout(sensor.fault())
    assert (repeat["quiet"]["cause"], repeat["quiet"]["id"]) == ("expected", first["id"])
    assert "marked as expected" in repeat["quiet"]["reason"]
    assert not any(event["alarm"]["silenced"] for event in sensor.fault(height=-3))

    assert sensor.mark(first, None) == first
    assert not any(event["alarm"]["silenced"] for event in sensor.fault())


def test_marks_and_silences_outlive_a_restart(start_service):
    service = start_service()
    sensor = Sensor(service, "pump")
    sensor.mark(only_alarm(sensor.fault()), "expected")
    silence = service.http.post("/v1/silences", json={"series": "fan", "duration": 3600}).json()
    service.restart()
    assert is_quiet_throughout(sensor.fault())
    assert service.get("/v1/silences")["silences"] == [silence]


def test_scoring_goes_on_under_a_silence_and_a_firing_alarm_shows_its_end(sensor):
    http = sensor.service.http
    body = {"series": sensor.name, "duration": 600, "comment": "Pump service"}
    silence = http.post("/v1/silences", json=body).raise_for_status().json()
    ended = is_quiet_throughout(sensor.fault())
    assert ended["quiet"]["reason"].endswith("Pump service")
    firing = sensor.fault(then=0)[-1]["alarm"]
    assert firing["quiet"]["id"] == silence["id"]

    http.delete(f"/v1/silences/{silence['id']}").raise_for_status()
    assert not sensor.service.get(f"/v1/alarms/{firing['id']}")["silenced"]
    assert sensor.service.get(f"/v1/alarms/{ended['id']}")["silenced"]


def test_no_data_is_raised_by_timer_and_resolved_by_data(service, name, sensor):
    service.configure(name, no_data_after=1)

    def outages():
        return [alarm for alarm in service.alarms(series=name) if alarm["kind"] == "no_data"]

    [alarm] = wait_until(outages)
    assert (alarm["state"], alarm["raised_index"]) == ("firing", WARM - 1)
    assert alarm["reason"].startswith("No data arrived for ")
    [event] = sensor.send(sensor.signal[WARM : WARM + 1])
    assert (event["type"], event["alarm"]["id"]) == ("resolved", alarm["id"])
