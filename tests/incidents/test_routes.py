import csv
import io

import pytest

from service.store.incidents import MAX_NOTES
from tests.incidents.outages import fresh_time, incidents_of, outage, post, send
from tests.notify.setups import recover
from tests.support.service import problem, series_path
from tests.support.signals import START, WARM, seconds, warm, with_fault
from tests.support.waiting import wait_until


def test_an_outage_is_one_incident_with_its_alarms_in_order_of_onset(plant, name):
    at = fresh_time()
    names = outage(plant, name, 30, labels={"site": name}, at=at)
    send(plant, ["stranger"], 99, at)
    [incident] = incidents_of(plant, name)
    wanted = {"state": "firing", "alarm_count": 30, "first": names[0], "labels": {"site": name}}
    assert wanted.items() <= incident.items()
    assert incident["summary"] == (
        f"30 alarms in 30 series (out of range), all named {name}/* with site={name}; "
        f"{names[0]} moved first."
    )
    alarms = plant.every("alarms", f"/v1/incidents/{incident['id']}", limit=7)
    assert [alarm["series"] for alarm in alarms] == names
    assert alarms[0]["start"] == incident["start"]
    assert plant.get(f"/v1/incidents/{alarms[9]['id']}")["id"] == incident["id"]
    for query in (
        {"alarm": alarms[9]["id"]},
        {"label": f"site={name}"},
        {"since": at, "until": at},
    ):
        assert plant.get("/v1/incidents", **query)["incidents"] == [incident]
    for query in ({"state": "resolved"}, {"severity": "warning"}, {"since": at + 1}):
        assert incidents_of(plant, name, **query) == []
    assert len(plant.alarms(since=at, until=at + 99, in_incident=True, limit=7)) == 30
    alone = plant.alarms(since=at, until=at + 99, in_incident=False, silenced=False)
    assert [alarm["series"] for alarm in alone] == ["stranger"]
    assert "no incident" in problem(plant.http.get("/v1/incidents/nothing"), 404)


def test_an_incident_resolves_with_its_last_alarm_and_goes_with_its_series(plant, name):
    names = outage(plant, name, 2)
    for series, state in zip(names, ("firing", "resolved"), strict=True):
        recover(plant, series)
        assert [each["state"] for each in incidents_of(plant, name, state=state, limit=1)] == [
            state
        ]
    assert "(out of range) [2 recovered], all named" in incidents_of(plant, name)[0]["summary"]
    query = {"series": f"{name}/*"}
    for wrong in ({}, {"confirm": 3}):
        assert "confirm=2" in problem(plant.http.delete("/v1/series", params=query | wrong), 422)
    assert plant.http.delete("/v1/series", params=query | {"confirm": 2}).json() == {"deleted": 2}
    wait_until(lambda: not incidents_of(plant, name), interval=0.2)


def test_a_series_that_is_begun_again_at_once_is_not_in_its_old_incident(plant, name):
    names = outage(plant, name, 3)
    assert len(incidents_of(plant, name)) == 1
    plant.http.delete(series_path(names[1])).raise_for_status()
    send(plant, names[1:2], 99, fresh_time())
    assert [each["alarm_count"] for each in incidents_of(plant, name)] == [2]


def test_series_that_are_begun_again_inherit_no_notes_or_acknowledgements(plant, name):
    def paths():
        names = outage(plant, name, 3, at=at)
        [incident], [alarm] = incidents_of(plant, name), plant.alarms(series=names[0])
        return [f"/v1/incidents/{incident['id']}", f"/v1/alarms/{alarm['id']}"]

    at = fresh_time()
    old = paths()
    for path in old:
        post(plant, f"{path}/acknowledge")
        for number in range(MAX_NOTES):
            post(plant, f"{path}/notes", text=f"Old {number}")
    plant.http.delete("/v1/series", params={"series": f"{name}/*", "confirm": 3}).raise_for_status()
    assert paths() == old
    for path in old:
        said = post(plant, f"{path}/notes", text="New")
        assert ([note["text"] for note in said["notes"]], said.get("acknowledged")) == (
            ["New"],
            None,
        )


def test_an_acknowledgement_covers_the_alarms_until_the_incident_has_over_doubled(plant, name):
    at = fresh_time()
    outage(plant, f"{name}/a", 3, at=at)
    path = f"/v1/incidents/{incidents_of(plant, name)[0]['id']}"
    assert post(plant, f"{path}/acknowledge", by="night")["acknowledged"]["by"] == "night"
    assert {each["acknowledged"]["by"] for each in plant.alarms(series=f"{name}*")} == {"night"}
    assert plant.http.delete(f"{path}/acknowledge").json()["acknowledged"] is None
    assert plant.http.post(f"{path}/acknowledge").json()["acknowledged"]
    post(plant, f"{path}/notes", text="One\ntwo")
    outage(plant, f"{name}/a", 7, at=at + 5)
    grown = plant.get(path)
    assert (grown["alarm_count"], grown["acknowledged"]) == (7, None)
    assert [note["text"] for note in grown["notes"]] == ["One\ntwo"]


def test_an_incident_is_marked_and_silenced_whole(plant, name):
    outage(plant, name, 4)
    [bystander] = send(plant, [f"{name}/other"], 99, fresh_time())
    path = f"/v1/incidents/{incidents_of(plant, name)[0]['id']}"
    for verdict, is_quiet in (("expected", True), (None, False)):
        incident = post(plant, f"{path}/feedback", verdict=verdict)
        assert (incident["feedback"], incident["silenced"]) == (verdict, is_quiet)
        assert [each["feedback"] for each in plant.get(path)["alarms"]] == [verdict] * 4

    silence = post(plant, f"{path}/silence", duration=60)
    assert [each["quiet"]["id"] for each in plant.get(path)["alarms"]] == [silence["id"]] * 4
    assert not plant.get(f"/v1/alarms/{bystander['id']}")["silenced"]
    tiles = plant.get("/v1/overview", series=f"{name}*")["series"]
    assert [tile["muted"] for tile in tiles] == ["silenced"] * 4 + [None]
    wait_until(lambda: plant.get(path)["silenced"], interval=0.1)


def test_quiet_alarms_make_an_incident_only_once_they_are_loud(plant, name):
    silence = post(plant, "/v1/silences", series=f"{name}/held/*", duration=60)
    outage(plant, f"{name}/held", 3)
    outage(plant, f"{name}/history", 3, notify=False)
    assert incidents_of(plant, name) == []
    plant.http.delete(f"/v1/silences/{silence['id']}")
    [incident] = wait_until(lambda: incidents_of(plant, name), interval=0.1)
    assert (incident["prefix"], incident["alarm_count"]) == (f"{name}/held/", 3)


def test_a_groups_members_are_related(plant, name):
    names = [f"{letter}{name[5:]}" for letter in "xy"]
    plant.http.put(f"/v1/groups/{name}", json={"series": names}).raise_for_status()
    at = fresh_time()
    for second in range(at - 9, at):
        send(plant, names, 5, second, apart=0)
    wait_until(lambda: plant.get(f"/v1/groups/{name}/points")["points"], interval=0.1)
    send(plant, names, 99, at)
    assert [each["group"] for each in incidents_of(plant, names[0])] == [name]


def test_one_alarm_is_acknowledged_noted_and_silenced(plant, name):
    alarm, twin = send(plant, [f"{name}*", f"{name}x"], 99, fresh_time(), apart=3600)
    path = f"/v1/alarms/{alarm['id']}"
    post(plant, f"{path}/acknowledge", by="day")
    noted = post(plant, f"{path}/notes", text=" =1+1 ", by="day")
    assert (noted["acknowledged"]["by"], noted["notes"][0]["text"]) == ("day", "=1+1")
    assert "text" in problem(plant.http.post(f"{path}/notes", json={"text": " "}), 422)
    post(plant, f"{path}/silence", duration=60)
    assert plant.get(f"/v1/alarms/{twin['id']}") == twin

    reply = plant.http.get("/v1/alarms", params={"series": f"{name}*", "format": "csv"})
    other, row = csv.DictReader(io.StringIO(reply.text))
    assert (row["id"], row["quiet"], row["notes"]) == (alarm["id"], "silence", "'=1+1")
    assert (other["value"], other["acknowledged_by"]) == ("99.0", "")
    assert "acknowledged" not in plant.http.delete(f"{path}/acknowledge").json()


def test_alarms_are_filtered_across_pages(plant, name):
    at = fresh_time()
    north = outage(plant, f"{name}/n", 5, labels={"site": "north"}, at=at, apart=2)
    south = outage(plant, f"{name}/s", 5, labels={"site": "south"}, at=at + 1, apart=2)

    def found(**query):
        return [each["series"] for each in plant.alarms(series=f"{name}*", limit=2, **query)]

    assert found(label="site=n*") == north[::-1]
    assert found(since=at + 2, until=at + 4) == [north[2], south[1], north[1]]
    assert found(kind=["stuck", "out_of_range"], severity="critical", since=at + 9) == south[4:]
    assert found(kind="stuck") == found(severity="warning") == found(silenced=True) == []
    query = {"series": f"{name}*", "limit": 3}
    page = plant.http.get("/v1/alarms", params=query, headers={"Accept": "text/csv"})
    assert len(page.text.splitlines()) == 4
    assert len(found(cursor=page.headers["next-cursor"])) == 7


@pytest.mark.parametrize(
    "path",
    [
        *(f"/v1/alarms?{query}" for query in ("kind=odd", "since=soon", "label=site")),
        "/v1/incidents?cursor=!",
        "/v1/heatmap?since=2000&until=1000",
        "/v1/ranking",
    ],
)
def test_a_bad_query_is_refused(plant, path):
    assert problem(plant.http.get(path), 422)


def test_notifications_name_what_is_shared_and_what_came_first(plant, listener):
    outage(plant, "told/<north>", 12, labels={"site": "north"})
    [incident] = incidents_of(plant, "told/")
    url = f"https://offbeat.example/#/incidents/{incident['id']}"
    data = wait_until(lambda: listener.delivered("/hook"))[0].json["data"]
    assert data["summary"].startswith("12 alarms in 12 series (out of range)")
    assert data["summary"].endswith("with site=north; told/<north>/011 moved first")
    assert [each["url"] for each in data["incidents"]] == [url]
    assert {alarm["incident"] for alarm in data["alarms"]} == {incident["id"]}
    text = wait_until(lambda: listener.delivered("/slack"))[0].json["text"]
    head, first, *_ = text.splitlines()
    assert head.endswith(
        f"with `site=north`; `told/&lt;north&gt;/011` moved first <{url}|Open the incident>"
    )
    assert "/011`" in first


def test_the_heatmap_counts_alarms_by_label_or_prefix(plant, name):
    at = fresh_time() // 600 * 600
    outage(plant, f"{name}/a", 3, labels={name: "north"}, at=at, apart=60)
    outage(plant, f"{name}/b", 1, at=at + 599)
    query = {"since": at, "until": at + 599, "columns": 5}
    found = plant.get("/v1/heatmap", by=f"label:{name}", **query)
    assert (found["step"], [tuple(row.values()) for row in found["rows"][:2]]) == (
        120,
        [("label", "north", [2, 1, 0, 0, 0]), ("rest", "", [0, 0, 0, 0, 1])],
    )
    busiest = plant.get("/v1/heatmap", by="prefix", **query)["rows"][0]
    assert (busiest["value"], sum(busiest["alarms"])) == (f"{name}/", 4)


def test_a_stretch_ranks_the_strangest_series_alarmed_or_not(service, name):
    for series, height, sigmas in (("calm", 0, 3), ("odd", 1, 1e9), ("wild", 9, 3)):
        service.configure(f"{name}/{series}", sigmas=sigmas, labels={"kind": series})
        values = with_fault(warm(900), WARM + 100, length=10, height=height)
        service.send(f"{name}/{series}", values, seconds(len(values)))
    stretch = {"since": START + WARM + 50, "until": START + WARM + 150}
    ranked = service.get("/v1/ranking", series=f"{name}/*", **stretch)["series"]
    assert [(each["name"], bool(each["alarm"])) for each in ranked] == [
        (f"{name}/wild", True),
        (f"{name}/odd", False),
        (f"{name}/calm", False),
    ]
    for each in ranked:
        points = service.get(series_path(each["name"], "/points"), **stretch)["points"]
        assert each["score"] == pytest.approx(max(point["score"] for point in points))
    only = service.get("/v1/ranking", series=f"{name}/*", label="kind=o*", **stretch)
    assert (only["series"], only["total"]) == (ranked[1:2], 1)
