"""JSON with several fields, which HTTP, MQTT and the commands all take."""

import gzip
import json
import time
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.errors import InvalidError, OffbeatError, TooLargeError, UnreadableError
from service.formats import json_outline, json_text, local_files
from service.formats.files import read_file
from service.formats.mqtt_payload import parse_message
from service.formats.options import TableOptions
from service.formats.settings import IngestLimits
from tests.formats.reading import LIMITS, as_bytes, many, one, points, rejected_at, seeded, values
from tests.support.signals import SECOND

T = 1_700_000_000
AT, LATER = T * SECOND, (T + 60) * SECOND
ISO, ISO_LATER = "2023-11-14T22:13:20Z", "2023-11-14T22:14:20Z"
RECORDS = [{"time": ISO, "a": 1, "b": 2}, {"time": ISO_LATER, "a": 3, "b": 4}]
POINTS = [("a", 1, AT), ("a", 3, LATER), ("b", 2, AT), ("b", 4, LATER)]


def without(key):
    return [{key: each["time"], "a": each["a"], "b": each["b"]} for each in RECORDS]


LAYOUTS = {
    "records": RECORDS,
    "one a line": "\n".join(map(json.dumps, RECORDS)),
    "no zone": json.dumps(RECORDS).replace("Z", ".000"),
    "in quotes": [{key: str(raw) for key, raw in each.items()} for each in RECORDS],
    "createdAt": without("createdAt"),
    "any key for the time": without("seen"),
    "wrapped": {"status": "ok", "results": RECORDS},
    "columns": {"time": [T, T + 60], "a": [1, 3], "b": [2, 4]},
    "pandas columns": {
        "a": {f"{T}000": 1, f"{T + 60}000": 3},
        "b": {f"{T}000": 2, f"{T + 60}000": 4},
    },
    "pandas, numbered": {
        "time": {"0": ISO, "1": ISO_LATER},
        "a": {"0": 1, "1": 3},
        "b": {"0": 2, "1": 4},
    },
    "pandas index": {ISO: {"a": 1, "b": 2}, ISO_LATER: {"a": 3, "b": 4}},
    "pandas split": {"columns": ["a", "b"], "index": [ISO, ISO_LATER], "data": [[1, 2], [3, 4]]},
    "pairs": {"a": [[T, 1], [T + 60, 3]], "b": [[T, 2], [T + 60, 4]]},
    "a list for each": {
        key: [{"ts": each["time"], "value": each[key]} for each in RECORDS] for key in "ab"
    },
    "ThingSpeak": {
        "channel": {"id": 1, "latitude": "50.1", "field1": "a", "field2": "b", "last_entry_id": 2},
        "feeds": [
            {"created_at": ISO, "entry_id": 1, "field1": "1", "field2": "2\r\n"},
            {"created_at": ISO_LATER, "entry_id": 2, "field1": "3", "field2": "4"},
        ],
    },
}


def from_file(tmp_path, body, **options):
    (tmp_path / "data").write_bytes(as_bytes(body))
    return read_file(tmp_path / "data", TableOptions(**options))


@pytest.mark.parametrize("body", LAYOUTS.values(), ids=LAYOUTS)
def test_every_way_in_takes_the_same_layouts(body, tmp_path):
    batch, message = many(body), parse_message("t", as_bytes(body), LIMITS)
    assert (sorted(points(batch)), batch.rejected) == (POINTS, [])
    assert sorted(points(message)) == [(f"t.{name}", *rest) for name, *rest in POINTS]
    assert sorted(points(from_file(tmp_path, body).to_batch())) == POINTS
    assert points(one(body, column=("B",))) == [("s", 2, AT), ("s", 4, LATER)]


def test_nested_fields_switches_and_arrays():
    body = {
        "ENERGY": {"Power": [8.1, 3, 4], "Since": "May"},
        "relay": "ON",
        "leak": False,
        "x": None,
    }
    expected = {
        "ENERGY.Power.0": 8.1,
        "ENERGY.Power.1": 3,
        "ENERGY.Power.2": 4,
        "relay": 1,
        "leak": 0,
    }
    batch = many(body)
    assert (dict(zip(batch.names, values(batch), strict=True)), batch.skipped) == (expected, 2)
    assert parse_message("t", as_bytes(body), LIMITS).names == [f"t.{name}" for name in expected]
    assert points(one({"value": "off"})) == [("s", 0, None)]


def test_a_long_list_with_no_time_is_a_history():
    assert points(many({"a": list(range(100))})) == [("a", n, None) for n in range(100)]


def test_a_record_may_say_whose_it_is():
    assert many({"device": "shed", "temp": 1, "id": 77}).names == ["shed.temp"]
    assert many({"sensorId": 7, "value": 1}).names == ["7"]
    assert many({"room": "hall", "readings": RECORDS, "count": 2}).names == ["hall.a", "hall.b"]
    assert many({"kind": "x", "temp": 1}, series_column="kind").names == ["x.temp"]
    # A topic names its device already.
    assert parse_message("t", b'{"device": "shed", "temp": 1}', LIMITS).names == ["t.temp"]


def test_a_time_and_names_further_in():
    assert points(many({"state": {"ts": T, "temp": 1}})) == [("state.temp", 1, AT)]
    assert points(many({"firmware": {"time": T}, "temp": 1})) == [("temp", 1, None)]
    body = {"time": T, "probes": [{"name": "in", "value": 1}, {"name": "out", "value": 2}]}
    assert points(many(body)) == [("probes.in", 1, AT), ("probes.out", 2, AT)]
    assert parse_message("t", as_bytes(body), LIMITS).names == ["t.probes.in", "t.probes.out"]
    assert many({"phases": [{"volts": 1}, {"volts": 2}]}).names == [
        "phases.0.volts",
        "phases.1.volts",
    ]


@pytest.mark.parametrize("entry", [{"note": "x"}, {"series": "a", "value": "x"}])
def test_a_long_list_that_starts_with_nothing_usable_is_refused(entry):
    with pytest.raises(UnreadableError, match=r"first 16,384 entries.*number"):
        many([entry] * 20_000)


def test_one_endless_cell_is_refused_at_once():
    with pytest.raises(UnreadableError, match="no line end"):
        many(b"x" * 3_000_000)


@pytest.mark.parametrize("wrapping", ["```json\n%s\n```\n", "// exported\n%s"])
def test_json_in_a_fence_or_under_a_comment(wrapping, tmp_path):
    body = wrapping % json.dumps(RECORDS)
    assert (
        sorted(points(many(body))) == sorted(points(from_file(tmp_path, body).to_batch())) == POINTS
    )


def test_json_in_a_code_page():
    body = '{"room": "Küche", "a": 1}'.encode("cp1252")
    assert "not UTF-8" in many(body).rejected[0].reason
    assert many(body, encoding="cp1252").names == ["Küche.a"]


def test_a_bad_field_or_time_costs_no_other():
    body = [{"time": T + n, "a": a} for n, a in enumerate([1, "ERR", None, "unavailable", 5])]
    batch = many([*body, {"time": "noon", "a": 6}])
    assert (values(batch), sorted(rejected_at(batch))) == ([1, None, None, 5], [1, 5])
    assert rejected_at(many({"status": "fine"})) == [0]


def test_t_is_the_time_only_if_it_looks_like_one():
    assert points(many({"t": 21, "h": 40})) == [("t", 21, None), ("h", 40, None)]
    assert points(many({"t": T, "h": 40})) == [("h", 40, AT)]


def test_times_are_read_as_a_table_s_are():
    local = "2023-11-14 23:13:20"
    assert points(many({"time": local, "a": 1}, timezone="Europe/Berlin")) == [("a", 1, AT)]
    assert points(one({"timestamp": local, "value": 1}, timezone="Europe/Berlin")) == [("s", 1, AT)]
    assert points(many({"date": "14.11.2023", "time": "22:13:20", "a": 1})) == [("a", 1, AT)]
    assert points(many({"logged": T, "a": 1}, time_column="logged")) == [("a", 1, AT)]
    assert "date_order" in many({"time": "01/02/2023 10:00", "a": 1}).rejected[0].reason


def test_fields_for_one_series_need_a_choice():
    assert points(one({"temperature": 21.5})) == [("s", 21.5, None)]
    with pytest.raises(InvalidError, match=r"2 series.*column=NAME.*prefix"):
        one(RECORDS)
    with pytest.raises(InvalidError, match="no field or series 'c'"):
        one(RECORDS, column=("c",))


@pytest.mark.parametrize(
    ("body", "name"),
    [
        ({"a": 1}, "a"),
        ({"series": "a", "value": 1}, "a"),
        ({"value": 1}, "value"),
        ("a\n1\n", "a"),
        ("m,k=v a=1", 'm.a{k="v"}'),
    ],
)
def test_a_prefix(body, name):
    assert many(body, prefix="shed").names == [f"shed/{name}"]
    assert many(body, prefix="shed.").names == [f"shed.{name}"]


def test_a_prefix_keeps_labels_and_is_checked():
    batch = many([{"n": "a", "u": "J", "s": 1}], prefix="x/")
    assert (batch.labels, batch.counters) == ({"x/a": {"unit": "J"}}, {"x/a"})
    with pytest.raises(InvalidError, match="unprintable"):
        TableOptions(prefix="a\n")


UPLINKS = {
    "uplink_message.decoded_payload": {
        "end_device_ids": {"device_id": "gate"},
        "received_at": ISO,
        "uplink_message": {
            "f_cnt": 3,
            "frm_payload": "BQY=",
            "decoded_payload": {"level": 1.5, "bytes": [5, 6]},
            "rx_metadata": [{"rssi": -90, "time": ISO}],
            "settings": {"frequency": "868100000"},
        },
    },
    "object": {
        "deviceInfo": {"deviceName": "gate", "devEui": "0101010101010101"},
        "time": ISO,
        "fCnt": 3,
        "data": "BQY=",
        "object": {"level": 1.5},
        "txInfo": {"frequency": 868100000},
    },
}


@pytest.mark.parametrize(("path", "uplink"), UPLINKS.items(), ids=["TTN", "ChirpStack"])
def test_an_uplink_is_its_decoded_payload(path, uplink):
    assert points(many(uplink)) == [("gate.level", 1.5, AT)]
    assert points(parse_message("t", as_bytes(uplink), LIMITS)) == [(f"t.{path}.level", 1.5, AT)]


def test_messages_of_a_lorawan_network_with_no_readings():
    device = {"end_device_ids": {"device_id": "gate"}}
    joined = many(device | {"join_accept": {"session_key_id": "AA=="}})
    assert (joined.names, joined.rejected, joined.skipped) == ([], [], 1)
    undecoded = many(device | {"uplink_message": {"f_port": 1, "frm_payload": "BQY="}})
    assert "payload formatter" in undecoded.rejected[0].reason


def test_answers_of_query_apis_are_named_as_live_writes_are():
    labels = {"job": "node", "__name__": "sent_total"}
    matrix = [{"metric": labels, "values": [[T, "1"], [T + 60, "+Inf"]]}]
    batch = many({"status": "success", "data": {"resultType": "matrix", "result": matrix}})
    name = 'sent_total{job="node"}'
    assert points(batch) == [(name, 1, AT), (name, None, LATER)]
    assert (batch.labels, batch.counters) == ({name: {"job": "node"}}, set())
    vector = [{"metric": {"job": "node"}, "value": [T, "2"]}]
    batch = many({"data": {"resultType": "vector", "result": vector}})
    assert points(batch) == [('value{job="node"}', 2, AT)]
    cpu = {"name": "cpu", "tags": {"host": "a"}, "columns": ["time", "idle"], "values": [[ISO, 3]]}
    batch = many({"results": [{"statement_id": 0, "series": [cpu]}]})
    assert points(batch) == [('cpu.idle{host="a"}', 3, AT)]


@pytest.mark.parametrize("zeros", ["", "000", "000000000"])
def test_line_protocol_is_known_by_its_lines(zeros, tmp_path):
    body = f"# export\ncpu,host=a idle=1 {T}{zeros}\ncpu,host=a idle=2 {T + 60}{zeros}\n"
    expected = [('cpu.idle{host="a"}', 1, AT), ('cpu.idle{host="a"}', 2, LATER)]
    assert points(many(body)) == points(from_file(tmp_path, body).to_batch()) == expected
    assert points(parse_message("t", body.encode(), LIMITS)) == expected
    assert values(one(body)) == [1, 2]


def test_a_title_that_looks_like_line_protocol_is_a_title():
    assert many("Logger interval=60\ntime,x\n1,5\n2,6\n").names == ["x"]


def test_senml_quantities_that_share_a_name_are_told_apart_by_unit():
    sent = [("%RH", 20), ("lon", 24.3), ("%RH", 21)]
    pack = [{"n": "urn:dev:1", "u": unit, "t": T + n, "v": v} for n, (unit, v) in enumerate(sent)]
    batch = many([*pack, {"n": "other", "u": "V", "v": 3}])
    assert batch.names == ['urn:dev:1{unit="%RH"}', 'urn:dev:1{unit="lon"}', "other"]
    assert many([{"time": T, "v": 230, "i": 2}]).names == ["v", "i"]


@pytest.mark.parametrize("stamp", [5120, "2023-11-14T23:13:20", "1970-01-01T00:00:09Z", "soon"])
def test_over_mqtt_every_payload_s_clock_is_checked(stamp):
    for payload in (
        {"value": 1, "timestamp": stamp},
        {"series": "t", "value": 1, "ts": stamp},
        {"values": [1], "timestamps": [stamp]},
    ):
        assert points(parse_message("t", as_bytes(payload), LIMITS)) == [("t", 1, None)]


def test_over_mqtt_recent_local_times_give_way_to_arrival():
    stamps = [time.strftime("%FT%T", time.gmtime(time.time() + 7200 + n)) for n in range(2)]
    batch = parse_message("t", as_bytes([{"time": stamp, "a": 1} for stamp in stamps]), LIMITS)
    assert points(batch) == [("t.a", 1, None)] * 2


@pytest.mark.parametrize(
    "body",
    [{f"f{n}": n for n in range(11)}, {"a": {"b": [1] * 11}}, [{f"f{n}": 1} for n in range(11)]],
)
def test_the_limit_on_fields(body):
    assert len(many(body, IngestLimits(fields=11)).names) == 11
    with pytest.raises(TooLargeError, match=r"limits\.fields"):
        parse_message("t", as_bytes(body), IngestLimits(fields=10))


def test_a_file_of_json_in_any_encoding_with_its_known_anomalies(tmp_path):
    text = json.dumps(
        [{"time": T - n, "flow": n, "is_anomaly": n == 2} for n in range(3)], indent=1
    )
    for body in (text.encode("utf-8-sig"), text.encode("utf-16"), gzip.compress(text.encode())):
        column = from_file(tmp_path, body).only()
        assert (values(column), column.truth.tolist()) == ([2, 1, 0], [True, False, False])
    assert from_file(tmp_path, [1.5, None]).only().times is None


keys = st.sampled_from(
    ["time", "t", "value", "values", "device", "data", "columns", "index", "a", "0", "1", ISO, "\n"]
)
documents = st.recursive(
    st.none() | st.booleans() | st.floats() | st.sampled_from([T, ISO, 2**70, "on", "x", '\\"],{']),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(keys, inner, max_size=5),
)


@seeded
@given(st.lists(documents, max_size=3) | st.dictionaries(keys, documents))
def test_any_document_reads_the_same_in_pieces(document):
    def outcomes():
        found = []
        for parse in (many, one, lambda body: parse_message("t", body, LIMITS)):
            try:
                batch = parse(b" " + json.dumps(document).encode())
                found.append((points(batch), rejected_at(batch)))
            except OffbeatError as error:
                found.append(error.status)
        return found

    whole = outcomes()
    with pytest.MonkeyPatch.context() as patch:
        for module in (json_outline, json_text):
            patch.setattr(module, "BLOCK", 32)
        patch.setattr(json_text, "_LONG", 64)
        assert outcomes() == whole


@pytest.mark.parametrize("ending", ["", ",]", "}", "]]", ", oops]"])
def test_long_json_that_is_broken(ending):
    with pytest.raises(UnreadableError, match="JSON"):
        many("[" + ",".join(['{"a": 1, "note": "' + "x" * 2000 + '"}'] * 600) + ending)


@pytest.mark.parametrize("wrapping", ["[%s]", '{"count": 1, "data": [%s]}'])
def test_a_long_body_is_refused_without_being_held_decoded(wrapping):
    body = (wrapping % ",".join(['{"a":1.5,"b":2.5,"c":3.5,"d":4.5}'] * 300_000)).encode()
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match="points_per_request"):
            many(body, IngestLimits(points_per_request=500_000))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2.5 * len(body)


def test_a_file_that_cannot_fit_in_memory_is_refused_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(local_files, "usable_memory", lambda: 100_000_000)
    # Its end is damaged, which only reading all of it would show.
    with pytest.raises(TooLargeError, match=r"0\.1 GB of memory"):
        from_file(tmp_path, gzip.compress(b"1.5\n" * 5_000_000)[:-20])
