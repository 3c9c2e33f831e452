"""Devices' payloads and people's files, through a real service and the commands."""

import json

from tests.support.processes import run_offbeat
from tests.support.service import problem

T = 1_700_000_000
RECORDS = [{"time": T + 60 * n, "temp": 20 + n, "door": "ON"} for n in range(3)]


def stored(service, name):
    listed = service.get("/v1/series", series=f"{name}*")["series"]
    return {each["name"].removeprefix(name): each["points"] for each in listed}


def test_a_prefix_names_alike_on_every_route_and_in_the_commands(service, name, tmp_path):
    service.http.post("/v1/points", params={"prefix": name}, json=RECORDS).raise_for_status()
    for route in ("/v1/points", "/write"):
        line = f"m,k=v x=1 {T}000000000"
        service.http.post(route, params={"prefix": name}, content=line).raise_for_status()
    assert stored(service, name) == {"/temp": 3, "/door": 3, '/m.x{k="v"}': 1}
    (file := tmp_path / "log.json").write_text(json.dumps(RECORDS))
    replayed = run_offbeat("replay", file, "--url", service.url, "--prefix", name)
    assert "0 accepted, 6 duplicates" in replayed.stdout


def test_senml_with_relative_times_can_be_sent_again(service, name):
    pack = [
        {"bn": name, "n": "/a", "t": -60, "v": 1},
        {"n": "/a", "t": -30, "v": 2},
        {"n": "/a", "v": 3},
    ]

    def send(body):
        return service.http.post("/v1/points", json=body, headers={"Idempotency-Key": name})

    assert send(pack).json() == send(pack).json()
    assert stored(service, name) == {"/a": 3}
    pack[0]["t"] = -59
    assert "another request" in problem(send(pack), 422)


def test_a_preview_says_what_would_be_stored_and_stores_nothing(service, name):
    service.send(f"{name}/a", [1])
    table = f"time,a,b,note\n{T + 60},2,,x\n{T},1,5,y\n{T + 120},ERR,7,z\n4102444800,1,1,z\n"
    preview = service.http.post("/v1/preview", params={"prefix": name}, content=table).json()
    first, second = preview["series"]
    assert first == {
        **{"name": f"{name}/a", "exists": True, "points": 2, "missing": 0, "min": 1, "max": 2},
        **{"first": "2023-11-14T22:13:20Z", "last": "2023-11-14T22:14:20Z"},
        "rows": [
            {"timestamp": "2023-11-14T22:13:20Z", "value": 1},
            {"timestamp": "2023-11-14T22:14:20Z", "value": 2},
        ],
    }
    assert (second["exists"], second["missing"], second["rows"][1]["value"]) == (False, 1, None)
    assert [each["at"] for each in preview["rejected"]] == [4, 5, 5]
    assert (preview["series_total"], preview["existing_total"], preview["points"]) == (2, 1, 5)
    assert "'note'" in preview["notes"][0]
    assert stored(service, name) == {"/a": 1}


def test_a_preview_takes_large_bodies_and_asks_as_the_real_route_does(service, name):
    preview = service.http.post(
        "/v1/preview", params={"series": name}, json=[1.25] * 200_000
    ).json()
    assert (preview["series"][0]["name"], preview["series"][0]["first"]) == (name, None)
    assert preview["points"] == 200_000
    unclear = service.http.post("/v1/preview", content="date,x\n01/02/2024,1\n")
    assert "date_order" in problem(unclear, 422)
