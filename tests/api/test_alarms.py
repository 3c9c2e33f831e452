import json
import time

import pytest
from websockets.exceptions import InvalidStatus

from tests.support.service import next_event, problem, read_until_closed, series_path
from tests.support.signals import seconds, warm, with_fault
from tests.support.waiting import wait_until

STREAM = "/v1/alarms/stream"


def trip(service, name, value=9):
    """Raise an out_of_range alarm, which needs no warm-up."""
    service.configure(name, valid_range=[0, 1])
    return service.send(name, [value])["alarms"][0]["alarm"]


def trip_many(service, prefix, count, first=0):
    points = [{"series": f"{prefix}{n}", "value": 9} for n in range(first, first + count)]
    assert service.http.post("/v1/points", json=points).json()["accepted"] == count


def test_a_fault_is_raised_and_resolved_on_the_websocket_and_in_the_list(service, name):
    service.send(name, warm(), seconds(3000))
    with service.subscribe(f"{STREAM}?series={name}") as socket:
        trip(service, f"{name}-other")
        service.send(name, with_fault(warm(900), 3100, length=30)[3000:], seconds(900, first=3000))
        raised, resolved = next_event(socket), next_event(socket, ["resolved"])
    alarm = resolved["alarm"]
    assert (raised["type"], raised["alarm"]["id"], alarm["series"]) == ("raised", alarm["id"], name)
    assert 3100 <= alarm["raised_index"] < 3130
    assert service.get(f"/v1/alarms/{alarm['id']}") == alarm
    assert alarm in service.alarms(series=name, state="resolved")
    assert service.alarms(series=name, state="firing") == []


def test_a_subscriber_resumes_after_any_cursor(service, name):
    with service.subscribe(f"{STREAM}?series={name}*") as socket:
        start = next_event(socket, ["subscribed"])["cursor"]
    ids = [trip(service, f"{name}{n}")["id"] for n in range(3)]
    for after in (start, 0):
        with service.subscribe(f"{STREAM}?series={name}*&after={after}") as socket:
            events = [next_event(socket) for _ in ids]
        assert [event["alarm"]["id"] for event in events] == ids
    with service.subscribe(f"{STREAM}?series={name}*&after={events[1]['cursor']}") as socket:
        assert next_event(socket) == events[2]


@pytest.mark.parametrize("path", [f"{STREAM}?after=soon", "/v1/series/a/stream?after=soon"])
def test_a_bad_cursor_refuses_the_handshake_or_closes_a_browser(service, path):
    with pytest.raises(InvalidStatus) as refused, service.subscribe(path):
        pass
    assert json.loads(refused.value.response.body)["status"] == 422
    with service.subscribe(path, subprotocols=["offbeat"]) as socket:
        assert read_until_closed(socket) == ([], 1008)


def test_a_series_that_goes_quiet_alarms_by_timer_until_data_returns(service, name):
    service.configure(name, no_data_after=1)
    with service.subscribe(f"{STREAM}?series={name}") as socket:
        service.send(name, warm(), int(time.time()) - 2999 + seconds(3000) - seconds(1))
        while (raised := next_event(socket, ["raised"])["alarm"])["kind"] != "no_data":
            pass
        service.send(name, warm(1)[3000:])
        assert next_event(socket, ["resolved"])["alarm"]["id"] == raised["id"]


def test_points_stream_as_they_arrive_and_resume_by_index(service, name):
    name += "/stream"
    with service.subscribe(series_path(name, "/stream")) as socket:
        service.send(name, [1, 2])
        service.send(name, [3])
        heard = [next_event(socket, ["point"]) for _ in range(3)]
    assert heard == [{"type": "point"} | point for point in service.points(name)]
    with service.subscribe(series_path(name, "/stream?after=1")) as socket:
        assert next_event(socket, ["point"]) == heard[2]


def test_points_that_have_left_the_ring_are_a_gap(service, name):
    service.configure(name, history=64)
    service.send(name, warm(), seconds(3000))
    with service.subscribe(series_path(name, "/stream?after=5")) as socket:
        assert next_event(socket, ["gap", "point"])["detail"].startswith("Points 6 to")


def test_feedback_is_shown_and_can_be_taken_back(service, name):
    path = f"/v1/alarms/{trip(service, name)['id']}"
    for verdict in ("expected", "real", None):
        assert service.http.post(f"{path}/feedback", json={"verdict": verdict}).status_code == 200
        assert service.get(path)["feedback"] == verdict
    assert "verdict" in problem(service.http.post(f"{path}/feedback", json={}), 422)
    assert problem(service.http.post("/v1/alarms/none/feedback", json={"verdict": "real"}), 404)


def test_a_silence_marks_alarms_until_it_is_deleted(service, name):
    created = service.http.post("/v1/silences", json={"series": f"{name}*", "duration": 600})
    assert created.status_code == 201
    assert created.json() in service.get("/v1/silences")["silences"]
    assert trip(service, f"{name}1")["silenced"]
    path = f"/v1/silences/{created.json()['id']}"
    assert service.http.delete(path).status_code == 204
    assert not trip(service, f"{name}2")["silenced"]
    assert problem(service.http.delete(path), 404)


def test_a_slow_subscriber_is_closed_and_resumes_while_another_misses_nothing(start_service):
    prefix = "x" * 400
    service = start_service(
        config="""
        store.alarm_log_events = 10_500
        store.timeout_seconds = 60
        [[series]]
        match = "*"
        valid_range = [0, 1]
        """
    )
    with service.subscribe(ping_interval=None) as quick:
        for first in range(0, 9000, 1000):
            trip_many(service, prefix, 1000, first)
        # It joins late and far behind, so that it stalls before it could miss a ping.
        with service.subscribe(f"{STREAM}?after=0", max_queue=1, ping_interval=None) as slow:
            trip_many(service, prefix, 1000, 9000)
            wait_until(lambda: service.metric("offbeat_slow_subscribers_total"), interval=0.2)
            (_, *heard), code = read_until_closed(slow)
        events = [next_event(quick) for _ in range(10_000)]
    assert len({event["alarm"]["series"] for event in events}) == 10_000
    assert code == 1013
    with service.subscribe(f"{STREAM}?after={heard[-1]['cursor']}") as resumed:
        assert heard + [next_event(resumed) for _ in range(10_000 - len(heard))] == events

    with service.subscribe() as socket:
        trip_many(service, prefix, 1000, 10_000)
        for _ in range(1000):
            next_event(socket)
    with service.subscribe(f"{STREAM}?after={events[0]['cursor']}") as too_old:
        assert next_event(too_old, ["gap", "raised"])["type"] == "gap"
        assert next_event(too_old) in events[2:]
