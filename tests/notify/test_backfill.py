"""History that is sent with notify=false reaches nobody."""

import cramjam
import numpy as np
import pytest

from tests.formats.test_remote_write import sample, series
from tests.notify.listener import Listener
from tests.notify.setups import BOUNDED, fail, receiver, recover
from tests.support.processes import run_offbeat
from tests.support.service import Service, problem, series_path

FAULT = [5] * 10 + [99] * 40 + [5] * 10


@pytest.fixture(scope="module")
def listener():
    with Listener() as running:
        yield running


@pytest.fixture(scope="module")
def notifying(tmp_path_factory, listener):
    config = BOUNDED + receiver("all", listener.url, series="*")
    with Service(tmp_path_factory.mktemp("service"), config=config) as running:
        yield running


def told(service, listener, name):
    """What was told of the series that start with `name`, once a later alarm has come through."""
    marker = f"marker-{len(listener.requests)}"
    fail(service, marker)
    listener.wait_for(marker)
    return [alarm for alarm in listener.heard() if alarm["series"].startswith(name)]


def causes(service, name):
    return [
        alarm["quiet"] and alarm["quiet"]["cause"] for alarm in service.alarms(series=f"{name}*")
    ]


def test_every_way_in_takes_the_flag_and_a_restart_keeps_it(notifying, listener, name, tmp_path):
    post, quietly = notifying.http.post, {"notify": "false"}
    notifying.send(f"{name}/over", FAULT, notify=False)
    post("/v1/points", params=quietly, json=[{"series": f"{name}/json", "value": 99}])
    post("/write", params=quietly, content=f"{name}/v1 value=99")
    post("/api/v2/write", params=quietly, content=f"{name}/v2 value=99")
    pushed = series(f"{name}/remote", sample(99, 1_700_000_000_000))
    post("/api/v1/write", params=quietly, content=bytes(cramjam.snappy.compress_raw(pushed)))
    (tmp_path / "old.csv").write_text("value\n5\n99\n")
    options = ["--url", notifying.url, "--series", f"{name}/file", "--no-notify"]
    assert run_offbeat("replay", tmp_path / "old.csv", *options).returncode == 0
    notifying.kill()
    notifying.start()
    assert causes(notifying, name) == ["backfill"] * 6
    assert told(notifying, listener, name) == []


def test_normal_points_end_an_old_fault_quietly(notifying, listener, name):
    notifying.send(name, [99] * 3, notify=False)
    events = [event for _ in range(10) for event in notifying.send(name, [5])["alarms"]]
    assert [(event["type"], event["alarm"]["silenced"]) for event in events] == [("resolved", True)]
    assert told(notifying, listener, name) == []


@pytest.mark.parametrize("live", [[99], [99] + [5] * 10])
def test_a_fault_that_goes_on_into_the_present_is_told_once(notifying, listener, name, live):
    notifying.send(name, [99] * 100, notify=False)
    [event] = notifying.send(name, live)["alarms"]
    assert not event["alarm"]["silenced"]
    assert [alarm["id"] for alarm in told(notifying, listener, name)] == [event["alarm"]["id"]]


def test_an_anomaly_that_goes_on_turns_loud(notifying, name):
    notifying.configure(name, train=1000, valid_range=None)
    values = np.random.default_rng(0).normal(0, 1, 2003) + 50 * (np.arange(2003) >= 2000)
    assert notifying.send(name, values[:-1], notify=False)["alarms"][-1]["alarm"]["silenced"]
    alarm = notifying.send(name, values[-1:])["alarms"][-1]["alarm"]
    assert (alarm["kind"], alarm["silenced"], alarm["updated_index"]) == ("anomaly", False, 2002)


def test_whoever_heard_of_an_alarm_hears_of_its_end(notifying, listener, name):
    fail(notifying, name)
    listener.wait_for(name)
    notifying.send(name, [5] * 10, notify=False)
    assert listener.wait_for(name, "resolved")


def test_feedback_on_another_alarm_leaves_history_quiet(notifying, name):
    other = fail(notifying, name)
    recover(notifying, name)
    notifying.send(name, [-99], notify=False)
    notifying.http.post(f"/v1/alarms/{other['id']}/feedback", json={"verdict": "real"})
    assert causes(notifying, name) == ["backfill", None]


def test_a_mistyped_flag_stores_nothing(notifying, name):
    reply = notifying.http.post(series_path(name, "/points?notify=never"), json={"value": 99})
    assert "true or false" in problem(reply, 422)
    assert notifying.http.get(series_path(name)).status_code == 404
