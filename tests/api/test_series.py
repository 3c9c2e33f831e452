import csv
import io

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.service import problem, series_path
from tests.support.signals import START, seconds, sine, warm, with_fault


@pytest.mark.parametrize(
    "tail",
    ["/3/temp", '.idle{host="a"}', "/points", "/top", "/stream", "%2F", " ü?#+&", "//", "\\*"],
    ids=range(9),
)
def test_any_printable_name_is_one_series_on_every_route(service, name, tail):
    name += tail
    service.send(name, [1.5])
    assert service.configure(name, sigmas=4)["name"] == name
    assert service.status(name)["points"] == 1
    assert service.points(name)[0]["value"] == 1.5
    assert service.get(series_path(name, "/top")) == {"top": []}
    assert [each["name"] for each in service.get("/v1/series", series=name)["series"]] == [name]
    scrape = service.http.get("/metrics/series", params={"series": name}).text
    samples = [s for family in text_string_to_metric_families(scrape) for s in family.samples]
    assert ("offbeat_series_value", {"series": name}, 1.5) in [sample[:3] for sample in samples]
    assert service.http.delete(series_path(name)).status_code == 204
    assert problem(service.http.get(series_path(name)), 404)


@pytest.mark.parametrize("action", ["points", "top", "train", "discords", "stream"])
def test_a_series_may_be_named_like_a_route(service, action):
    service.send(action, [1.5])
    assert service.status(action)["name"] == action
    assert service.points(action)[0]["value"] == 1.5
    assert service.http.delete(series_path(action)).status_code == 204


def test_slashes_may_be_left_unencoded_but_never_mistaken_for_a_route(service, name):
    assert service.http.post(f"/v1/series/{name}/3/temp/points", content="1").status_code == 200
    assert service.get(f"/v1/series/{name}/3/temp")["name"] == f"{name}/3/temp"
    assert problem(service.http.put(f"/v1/series/{name}/points", json={}), 405)


@pytest.mark.parametrize("encoded", ["a%00b", "a%0Ab", "%1B%5B2J", "%FF", "x" * 513, "%20"])
def test_a_bad_name_is_named_as_the_cause(service, encoded):
    assert "series name" in problem(service.http.get(f"/v1/series/{encoded}"), 422)
    sent = service.http.post(f"/v1/series/{encoded}/points", content="1")
    assert "series name" in problem(sent, 422)


def test_an_unknown_route_is_a_problem(service):
    assert "/docs" in problem(service.http.get("/v1/nothing"), 404)
    assert service.http.post("/v1/series/a").headers["Allow"] == "GET, PUT, PATCH, DELETE"
    assert "NAME/points" in problem(service.http.post("/v1/series/a", content="1"), 405)


def test_irregular_points_say_what_they_need_and_become_ready(service, name):
    times = START + 60 * np.cumsum(np.random.default_rng(0).integers(1, 61, 2000))
    values = sine(2000)
    service.send(name, values[:20], times[:20])
    early = service.status(name)
    assert (early["status"], early["points"]) == ("warming", 20)
    service.send(name, values[20:30], times[20:30])
    assert 0 < service.status(name)["points_needed"] < early["points_needed"]
    service.send(name, values[30:], times[30:])
    late = service.status(name)
    assert (late["status"], late["points_needed"]) == ("ready", 0)
    assert late["detectors"]
    assert all(found["threshold"] >= found["mean"] for found in late["detectors"].values())


def test_put_replaces_and_patch_changes_the_configuration(service, name):
    path = series_path(name)
    assert problem(service.http.patch(path, json={"sigmas": 4}), 404)
    service.configure(name, sigmas=5, direction="up")
    config = service.http.patch(path, content='{"sigmas": 4}').json()["config"]
    assert (config["sigmas"], config["direction"]) == (4, "up")
    assert service.configure(name)["config"]["direction"] == "both"


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('{"sigma": 4}', "sigma: there is no such field"),
        ('{"detectors": "stan"}', "detectors: Input should be a list"),
        ('{"sigmas": NaN}', "sigmas"),
        ('{"train": "soon"}', "train: Input should be a valid integer or 'auto'"),
        ('{"labels": {"a": "\\ud800"}}', "label"),
        ('{"\\ud800": 1}', "unicode"),
        ('{"history": 9999999}', "limits.history"),
        ('{"sigmas": ', "JSON"),
        ("[" * 100_000, "JSON"),
    ],
    ids=["unknown", "list", "nan", "choice", "surrogate", "surrogate-key", "limit", "cut", "deep"],
)
def test_a_bad_configuration_names_its_cause(service, name, body, cause):
    response = service.http.put(series_path(name), content=body)
    assert cause in problem(response, 400 if cause == "JSON" else 422)


def test_series_are_listed_by_glob_label_and_status_in_pages(service, name):
    for number in range(5):
        service.configure(f"{name}/{number}", labels={"odd": str(number % 2)})

    def listed(**filters):
        found = service.every("series", "/v1/series", glob=f"{name}/*", limit=2, **filters)
        return "".join(each["name"][-1] for each in found)

    assert listed() == listed(status="warming") == "01234"
    assert listed(label="odd=1") == "13"
    assert listed(status="ready") == ""
    assert "label=" in problem(service.http.get("/v1/series?label=odd"), 422)


def test_points_are_read_by_time_in_pages_or_from_the_end(service, name):
    service.send(name, range(100), seconds(100))
    between = service.points(name, since=START + 10, until="2023-11-14T23:13:39+01:00", limit=3)
    assert [point["index"] for point in between] == list(range(10, 20))
    newest = service.get(series_path(name, "/points"), last=True, limit=2)["points"]
    assert [point["index"] for point in newest] == [98, 99]
    assert "since" in problem(service.http.get(series_path(name, "/points?since=soon")), 422)


@pytest.mark.parametrize(
    "asking", [{"params": {"format": "csv"}}, {"headers": {"Accept": "text/csv"}}]
)
def test_csv_holds_every_point_and_no_formula(service, name, asking):
    name = f'=HYPERLINK("{name}")'
    service.send(name, -np.arange(1500), seconds(1500))
    response = service.http.get(series_path(name, "/points"), **asking)
    rows = list(csv.DictReader(io.StringIO(response.text)))
    assert [float(row["value"]) for row in rows] == list(range(0, -1500, -1))
    assert {row["series"] for row in rows} == {f"'{name}"}
    assert response.headers["content-disposition"].startswith('attachment; filename="HYPERLINK-')


def test_top_and_the_overview_put_the_worst_first(service, name):
    service.send(f"{name}/calm", warm(10), seconds(3010))
    service.send(f"{name}/faulty", with_fault(warm(10), 3005, length=5), seconds(3010))
    (top,) = service.get(series_path(f"{name}/faulty", "/top"), k=1)["top"]
    assert abs(top["index"] - 3007) < 50
    overview = service.get("/v1/overview", series=f"{name}/*", sparkline=8)
    assert (overview["total"], overview["warming"], overview["firing"]) == (2, 0, 1)
    worst = overview["series"][0]
    assert (worst["name"], worst["firing"]) == (f"{name}/faulty", ["anomaly"])
    assert len(worst["sparkline"]) == 8
    (found,) = service.get("/v1/overview", search=f"CALM {name}")["series"]
    assert found["name"] == f"{name}/calm"


def test_training_takes_known_good_values_or_a_range(service, name):
    path = series_path(name, "/train")
    service.configure(name)
    trained = service.http.post(path, json={"values": sine(1000).tolist()}).json()
    assert (trained["status"], trained["points"]) == ("ready", 0)
    service.send(name, sine(1000), seconds(1000))
    in_query = service.http.post(path, params={"since": START + 400}).json()
    in_body = service.http.post(path, json={"since": START + 400}).json()
    assert in_query["detectors"] == in_body["detectors"] != trained["detectors"]
    assert problem(service.http.post(path, json={"since": START + 995}), 422)
    assert "at 1" in problem(service.http.post(path, json={"values": [1, "warm"]}), 422)
    assert '"since"' in problem(service.http.post(path, json={"start": 0, "end": 500}), 422)


def test_the_summary_has_a_bucket_for_each_hour_with_a_reading(service, name):
    hour = START // 3600 * 3600
    service.send(name, [21.1, 22.3, np.nan, 5.0], hour + np.array([0, 60, 3600, 7200]))
    service.configure(name, sigmas=4)
    first, last = service.get(series_path(name, "/summary"))["buckets"]
    assert first == {
        "timestamp": first["timestamp"],
        "count": 2,
        "min": 21.1,
        "mean": 21.7,
        "max": 22.3,
    }
    assert first["timestamp"] == service.points(name)[0]["timestamp"]
    assert service.get(series_path(name, "/summary"), since=hour + 7300)["buckets"] == [last]
    assert service.get(series_path(name, "/summary"), until=hour + 10)["buckets"] == [first]
    assert problem(service.http.get(series_path(f"{name}-absent", "/summary")), 404)


def test_a_name_that_ends_in_summary_is_still_read_unencoded(service, name):
    service.http.post(f"/v1/series/{name}/summary/points", json=1).raise_for_status()
    assert service.get(f"/v1/series/{name}/summary")["name"] == f"{name}/summary"
    assert len(service.get(f"/v1/series/{name}/summary/summary")["buckets"]) == 1
