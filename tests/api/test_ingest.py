import gzip
import time

import pytest

from tests.support.service import problem, series_path
from tests.support.signals import START, seconds, warm, with_fault


def post(service, name, body, **options):
    return service.http.post(series_path(name, "/points"), content=body, **options)


def counts(reply):
    return reply["accepted"], reply["duplicates"], reply["late"], len(reply["rejected"])


@pytest.mark.parametrize(
    ("body", "values"),
    [
        ('{"value": 1.5}', [1.5]),
        ('[{"value": 1}, {"value": null}]', [1, None]),
        ('{"values": [1, 2], "timestamps": ["2024-01-01T00:00:01Z", 1704067200]}', [2, 1]),
        ("7", [7]),
        ('{"value": 1}\n{"value": 2}\n', [1, 2]),
        ("time;value\n2024-01-01 00:00;1,5\n2024-01-01 00:01;2,5\n", [1.5, 2.5]),
    ],
    ids=["point", "list", "columns", "number", "ndjson", "csv"],
)
def test_each_body_works_as_curl_sends_it(service, name, body, values):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    assert post(service, name, body, headers=form).json()["accepted"] == len(values)
    assert [point["value"] for point in service.points(name)] == values


def test_many_series_keep_their_good_points(service, name):
    points = [
        {"series": f"{name}/a", "value": 1},
        {"series": f"{name}/b", "value": "warm"},
        {"series": f"{name}/c", "value": 3},
    ]
    reply = service.http.post("/v1/points", json=points).json()
    assert counts(reply) == (2, 0, 0, 1)
    assert reply["rejected"][0]["at"] == 1
    assert service.points(f"{name}/c")[0]["value"] == 3


def test_name_applies_only_to_a_lone_column_called_value(service, name):
    for column, expected in (("Value", name), (f"{name}-own", f"{name}-own")):
        service.http.post("/v1/points", params={"name": name}, content=f"{column}\n1\n2\n")
        assert service.status(expected)["points"] == 2


def test_scores_are_null_while_warming_and_match_what_is_stored(service, name):
    reply = service.send(name, with_fault(warm(50), 3020), seconds(3050), scores=True)
    assert reply["scores"][0] is None
    assert max(reply["scores"][3020:]) > 3
    stored = [point["score"] for point in service.points(name)]
    assert stored == pytest.approx(reply["scores"], abs=1 / 32)
    assert max(stored[3020:]) == max(reply["scores"][3020:])
    raised = [event["alarm"] for event in reply["alarms"] if event["type"] == "raised"]
    assert any(3020 <= alarm["raised_index"] < 3050 for alarm in raised)


def test_a_point_a_year_ahead_is_rejected_and_makes_nothing_late(service, name):
    now = time.time()
    points = [{"value": 1, "timestamp": moment} for moment in (now, now + 365 * 86400, now + 1)]
    reply = service.http.post(series_path(name, "/points"), json=points).json()
    assert counts(reply) == (2, 0, 0, 1)
    assert reply["rejected"][0]["at"] == 1
    assert [point["index"] for point in service.points(name)] == [0, 1]


def test_rapid_posts_without_timestamps_are_all_kept_in_order(service, name):
    for value in range(300):
        assert post(service, name, str(value)).json()["accepted"] == 1
    points = service.points(name)
    assert [point["value"] for point in points] == list(range(300))
    assert len({point["timestamp"] for point in points}) == 300


def test_late_points_are_kept_and_resends_change_nothing(service, name):
    assert counts(service.send(name, [1, 2, 4], [1, 2, 4])) == (3, 0, 0, 0)
    assert counts(service.send(name, [3, 4, 5], [3, 4, 5])) == (1, 1, 1, 0)
    stored = service.points(name)
    assert [(p["value"], p["index"], p["late"]) for p in stored] == [
        (1, 0, False),
        (2, 1, False),
        (3, None, True),
        (4, 2, False),
        (5, 3, False),
    ]
    for times in ([1, 2, 4], [3, 4, 5]):
        assert counts(service.send(name, times, times)) == (0, 3, 0, 0)
    assert service.points(name) == stored


@pytest.mark.parametrize("value", ['"NaN"', "NaN", "1e999", "-Infinity"])
def test_values_that_are_no_number_break_no_read(service, name, value):
    assert post(service, name, f'[{{"value": 1}}, {{"value": {value}}}]').status_code == 200
    assert [point["value"] for point in service.points(name)] in ([1], [1, None])
    for path in (series_path(name), series_path(name, "/top"), "/v1/overview", "/metrics/series"):
        assert service.http.get(path).status_code == 200


@pytest.mark.parametrize(
    ("body", "status"),
    [("", 400), ('{"value": ', 400), ('{"value": "warm"}', 422), ("[]", 422)],
    ids=["empty", "cut", "word", "none"],
)
def test_a_body_with_nothing_usable_is_a_problem_and_creates_nothing(service, name, body, status):
    assert problem(post(service, name, body), status)
    assert problem(service.http.get(series_path(name)), 404)


def test_gzip_is_unpacked_and_other_encodings_are_named(service, name):
    packed = gzip.compress(b'{"values": [1, 2, 3]}')
    assert post(service, name, packed, headers={"Content-Encoding": "gzip"}).json()["accepted"] == 3
    assert "gzip" in problem(post(service, name, "1", headers={"Content-Encoding": "gzip"}), 400)
    assert "br" in problem(post(service, name, "1", headers={"Content-Encoding": "br"}), 415)


def test_a_client_that_offers_http_2_keeps_its_body_and_its_connection(service, name):
    offer = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": ""}
    for padding in (0, 500_000):
        assert post(service, name, "1" + " " * padding, headers=offer).json()["accepted"] == 1


def test_precision_states_the_unit_of_unix_times(service, name):
    service.send(name, [1], [1500], precision="ms")
    assert service.points(name)[0]["timestamp"] == "1970-01-01T00:00:01.500Z"


def test_an_idempotency_key_stores_untimed_points_once(service, name):
    key = {"Idempotency-Key": name}
    first = post(service, name, "[1, 2, 3]", headers=key).json()
    assert post(service, name, "[1, 2, 3]", headers=key).json() == first
    assert service.status(name)["points"] == 3
    assert "Idempotency-Key" in problem(post(service, name, "[4]", headers=key), 422)


def test_a_string_field_among_telegraf_metrics_is_counted_and_costs_nothing(service, name):
    skipped = service.metric("offbeat_points_total", outcome="skipped")
    lines = [f"{name} load={n} {START + n}" for n in range(999)] + [f'{name} note="up"']
    response = service.http.post("/write?db=telegraf&precision=s", content="\n".join(lines))
    assert response.status_code == 204
    assert service.status(f"{name}.load")["points"] == 999
    assert service.metric("offbeat_points_total", outcome="skipped") == skipped + 1


def test_telegraf_json_with_only_strings_does_not_block_its_queue(service, name):
    metric = {"name": name, "tags": {}, "fields": {"note": "up"}, "timestamp": START}
    reply = service.http.post("/v1/points", json={"metrics": [metric]})
    assert (reply.status_code, reply.json()["skipped"]) == (200, 1)


@pytest.mark.parametrize(("path", "member"), [("/write", "error"), ("/api/v2/write", "message")])
def test_a_bad_line_is_a_400_in_influxdb_s_words_and_the_rest_is_kept(service, name, path, member):
    response = service.http.post(path, content=f"{name} load=1\n{name} load=")
    assert (response.status_code, response.headers["content-type"]) == (400, "application/json")
    assert "partial write" in response.json()[member]
    assert service.status(f"{name}.load")["points"] == 1


def test_influxdb_agents_can_ping_and_create_their_database(service):
    for ping in (service.http.get("/ping"), service.http.head("/ping")):
        assert ping.status_code == 204
        assert ping.headers["X-Influxdb-Version"]
    assert "results" in service.http.post("/query", data={"q": 'CREATE DATABASE "t"'}).json()
    assert "InfluxQL" in service.http.get("/query", params={"q": "SELECT 1"}).json()["error"]
