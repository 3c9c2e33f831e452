"""The real InfluxDB clients, pointed at the service."""

import pytest
from influxdb import InfluxDBClient as V1Client
from influxdb.exceptions import InfluxDBClientError
from influxdb_client import InfluxDBClient as V2Client
from influxdb_client import Point, WriteOptions
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException

from tests.support.service import series_path

T = 1_700_000_000


def stored(service, series):
    return [(point["timestamp"], point["value"]) for point in service.points(series)]


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.mark.parametrize("gzip", [False, True])
def test_the_v1_client(service, name, gzip):
    client = V1Client("127.0.0.1", service.port, database="plant", gzip=gzip)
    assert client.ping()
    client.create_database("plant")
    fields = {"temp": 21.5, "count": 3, "on": True, "note": 'a, "b"\nc'}
    point = {"measurement": name, "tags": {"room": "a b"}, "fields": fields}
    for precision, time in (("s", T), ("ms", (T + 1) * 10**3), ("u", (T + 2) * 10**6)):
        assert client.write_points([point | {"time": time}], time_precision=precision)
    client.close()
    for field, value in (("temp", 21.5), ("count", 3), ("on", 1)):
        expected = [(f"2023-11-14T22:13:{second}Z", value) for second in (20, 21, 22)]
        assert stored(service, f'{name}.{field}{{room="a b"}}') == expected
    assert service.status(f'{name}.temp{{room="a b"}}')["config"]["labels"] == {"room": "a b"}
    assert service.http.get(series_path(f'{name}.note{{room="a b"}}')).status_code == 404


@pytest.mark.parametrize("gzip", [False, True])
def test_the_v2_client_in_batches_and_sent_twice(service, name, gzip):
    records = [Point(name).field("x", float(n)).time((T + n) * 10**9 + 1) for n in range(250)]
    with V2Client(service.url, token="unused", org="o", enable_gzip=gzip) as client:
        assert client.ping()
        with client.write_api(WriteOptions(batch_size=250)) as writer:
            writer.write("bucket", record=records)
        client.write_api(SYNCHRONOUS).write("bucket", record=records)
    points = stored(service, f"{name}.x")
    assert [value for _, value in points] == list(range(250))
    assert points[0][0] == "2023-11-14T22:13:20.000000001Z"


def test_both_clients_hear_of_a_bad_line_and_keep_the_good_ones(service, name):
    with pytest.raises(InfluxDBClientError, match=r"partial write.*at 2") as v1:
        V1Client("127.0.0.1", service.port).write_points([f"{name} x=1", "oops"], protocol="line")
    with (
        V2Client(service.url, token="unused", org="o") as client,
        pytest.raises(ApiException) as v2,
    ):
        client.write_api(SYNCHRONOUS).write("bucket", record=["oops", f"{name} x=2"])
    assert (v1.value.code, v2.value.status) == (400, 400)
    assert "unable to parse 'oops'" in v2.value.message
    assert [value for _, value in stored(service, f"{name}.x")] == [1, 2]


def test_version_3_tells_the_unit_of_a_time_by_its_size_unless_it_is_stated(service, name):
    def write(line, **params):
        return service.http.post("/api/v3/write_lp", params={"db": "a", **params}, content=line)

    assert write(f"{name} x=1 5000", precision="millisecond").status_code == 204
    assert write(f"{name} x=2 {T}\n{name} x=3 {(T + 1) * 10**9}").status_code == 204
    assert stored(service, f"{name}.x") == [
        ("1970-01-01T00:00:05Z", 1),
        ("2023-11-14T22:13:20Z", 2),
        ("2023-11-14T22:13:21Z", 3),
    ]
    assert write("oops").status_code == 400
