"""Groups through a real service's routes."""

import pytest

from tests.groups.machines import FAULT, NAMES, as_backtest, assert_scores_equal, faulty_pump
from tests.notify.listener import Listener
from tests.support.processes import run_offbeat
from tests.support.service import next_event, problem
from tests.support.signals import seconds
from tests.support.waiting import wait_until

VALUES = faulty_pump()


def put(service, group, **config):
    return service.http.put(f"/v1/groups/{group}", json=config).raise_for_status().json()


def send(service, prefix, values=VALUES, rows=slice(None), **params):
    for sensor, column in zip(NAMES, values.T, strict=True):
        service.send(f"{prefix}/{sensor}", column[rows], seconds(len(values))[rows], **params)


def scored(service, group, rows):
    path = f"/v1/groups/{group}"
    wait_until(lambda: service.http.get(path).json().get("rows") == rows, f"{rows} rows")
    return service.every("points", f"{path}/points", limit=700)


def assert_as_detect(service, group, values=VALUES):
    wanted, points = as_backtest(group, values), scored(service, group, len(values))
    assert [point["index"] for point in points] == [*range(len(values))]
    assert_scores_equal([point["score"] for point in points], wanted)
    assert service.alarms(series=group)[::-1] == [a.model_dump(mode="json") for a in wanted.alarms]
    return points


def test_members_sent_one_after_another_past_their_history_give_what_detect_gives(service, name):
    values = faulty_pump(6000)
    assert put(service, name, series=f"{name}/*")["status"] == "warming"
    with service.subscribe(f"/v1/alarms/stream?series={name}") as socket:
        send(service, name, values)
        alarm = next_event(socket, ["raised"])["alarm"]
    assert (alarm["group"], alarm["members"][0]["series"]) == (name, f"{name}/current")
    assert alarm["reason"].startswith("current is ")
    points = assert_as_detect(service, name, values)
    assert points[FAULT.start + 30]["members"][0]["series"] == f"{name}/current"
    path = f"/v1/groups/{name}/points"
    assert service.get(path, last=True, limit=2)["points"] == points[-2:]
    assert service.get(path, since=points[7]["timestamp"], until=points[8]["timestamp"]) == {
        "points": points[7:9],
        "next": None,
    }


def test_two_replicas_a_kill_and_a_backup_change_nothing(start_service, redis_url, tmp_path):
    first, second = (start_service("--redis-url", redis_url) for _ in range(2))
    put(first, "pump", series=sorted(f"pump/{sensor}" for sensor in NAMES))
    for start in range(0, 1530, 90):
        send((first, second)[start % 4 // 2], "pump", rows=slice(start, start + 90))
    scored(second, "pump", 1530)
    first.kill()
    send(second, "pump", rows=slice(1530, 1560))
    scored(second, "pump", 1560)
    backup = run_offbeat("backup", tmp_path / "backup", "--redis-url", redis_url)
    assert "4 series, 1 group," in backup.stdout
    third = start_service()
    run_offbeat("restore", tmp_path / "backup", "--data-dir", third.data_dir)
    send(third, "pump", rows=slice(1560, None))
    assert_as_detect(third, "pump")


def test_silences_feedback_and_deletion_treat_its_alarm_as_any_other(service, name):
    service.send(name, [1.0])
    put(service, name, series=[f"{name}/{sensor}" for sensor in NAMES])
    send(service, name, rows=slice(1560))
    (alarm,) = wait_until(lambda: service.alarms(series=name, state="firing"))
    path = f"/v1/alarms/{alarm['id']}"
    silence = service.http.post("/v1/silences", json={"series": f"{name}/*", "duration": 60}).json()
    assert service.get(path)["quiet"]["id"] == silence["id"]
    service.http.delete(f"/v1/silences/{silence['id']}")
    assert service.http.post(f"{path}/feedback", json={"verdict": "real"}).is_success
    assert service.http.delete(f"/v1/series/{name}").status_code == 204
    send(service, name, rows=slice(1560, 1570))
    scored(service, name, 1570)
    assert (service.get(path)["feedback"], service.get(path)["silenced"]) == ("real", False)
    with service.subscribe(f"/v1/alarms/stream?series={name}") as socket:
        next_event(socket, ["subscribed"])
        assert service.http.delete(f"/v1/groups/{name}").status_code == 204
        assert next_event(socket, ["resolved"])["alarm"]["id"] == alarm["id"]
    assert service.alarms(series=name) == []
    assert "no group" in problem(service.http.get(f"/v1/groups/{name}/points"), 404)
    assert service.status(f"{name}/flow")["points"] == 1570


def test_a_rule_makes_a_group_of_each_pump_and_people_hear_one_alarm(start_service, started):
    hook, values = started(Listener()), faulty_pump()
    values[FAULT] += [40, 0, 5, 0]
    service = start_service(
        config=f"""
        [[groups]]
        match = "pump/*"
        quiet_members = true
        [[series]]
        match = "pump/*"
        labels = {{ site = "north" }}
        [[notifications.receivers]]
        name = "hook"
        url = "{hook.url}"
        group_wait = 0.1
        """
    )
    send(service, "pump/1", values)
    send(service, "pump/2", values, rows=slice(300))
    scored(service, "pump/1", 2000)
    groups = service.every("groups", "/v1/groups", limit=1)
    assert [(each["name"], len(each["members"])) for each in groups] == [
        ("pump/1", 4),
        ("pump/2", 4),
    ]
    own = [alarm for alarm in service.alarms() if not alarm["group"]]
    assert {alarm["quiet"]["cause"] for alarm in own} == {"group"}
    (told,) = wait_until(hook.heard)
    assert (told["group"], told["severity"]) == ("pump/1", "critical")
    assert told["labels"] == {"site": "north"}


def test_history_sent_with_notify_false_pages_nobody_even_if_grouped_later(service, name):
    send(service, name, notify=False)
    put(service, name, series=f"{name}/*")
    scored(service, name, 2000)
    assert [alarm["quiet"]["cause"] for alarm in service.alarms(series=name)] == ["backfill"]


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({}, "series"),
        ({"series": ["a", "a"]}, "at least 2 series"),
        ({"series": [*map(str, range(257))]}, "at most 256 members, and this has 257"),
        ({"series": ["a", "\n"]}, "series name"),
        ({"series": "*", "train": 5}, "train"),
        ({"series": "*", "sigmas": 5}, "sigmas"),
    ],
)
def test_a_bad_group_is_refused_with_the_cause(service, name, config, cause):
    assert cause in problem(service.http.put(f"/v1/groups/{name}", json=config), 422)
    problem(service.http.get(f"/v1/groups/{name}"), 404)


def test_a_glob_with_too_many_series_is_refused_and_one_that_grows_says_so(service, name):
    put(service, name, series=f"{name}/*")
    body = [{"series": f"{name}/{number}", "value": 1} for number in range(260)]
    service.http.post("/v1/points", json=body).raise_for_status()
    wait_until(lambda: service.get(f"/v1/groups/{name}")["left_out"] == 4)
    again = service.http.put(f"/v1/groups/{name}", json={"series": f"{name}/*"})
    assert "at most 256 members, and this has 260" in problem(again, 422)
    service.http.delete(f"/v1/groups/{name}")
