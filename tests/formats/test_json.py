"""JSON, NDJSON, SenML and Telegraf's JSON."""

import gzip
import json
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.errors import OffbeatError, TooLargeError, UnreadableError, UnsupportedError
from service.formats import json_columns
from service.formats.settings import IngestLimits
from tests.formats.reading import LIMITS, many, one, points, rejected_at, seeded, values
from tests.support.signals import SECOND

T = 1_700_000_000


@pytest.mark.parametrize(
    "body",
    [
        '{"value": 1.5}',
        ' {\r\n "Value": "1.5", "unit": "C"}\n',
        '[{"value": 1.5, "timestamp": null}]',
        '{"values": [1.5]}',
        '{"series": "s", "value": 15e-1}',
        '{"points": [{"index": 0, "value": 1.5}], "next": null}',
        "[1.5]",
        "1.5\n",
        "+1.5",
        "value=1.5",
        "value\n1.5",
        '{"value": 1.5}'.encode("utf-8-sig"),
        '{"value": 1.5}'.encode("utf-16"),
        '{"value": 1.5}'.encode("utf-16-le"),
        gzip.compress(b'{"value": 1.5}', mtime=0),
    ],
)
def test_ways_to_send_one_value(body):
    batch = one(body, content_type="application/x-www-form-urlencoded")
    assert (points(batch), batch.rejected) == ([("s", 1.5, None)], [])


@pytest.mark.parametrize(
    "body",
    [
        [{"value": 1, "timestamp": T}, {"value": None, "timestamp": "2023-11-14T22:13:21Z"}],
        [{"value": True, "time": T * 1000}, {"value": "NaN", "ts": str(T + 1)}],
        {"values": [1, None], "timestamps": [T, T + 1.0]},
        f'{{"value": 1, "timestamp": {T}}}\n{{"value": null, "timestamp": {T + 1}}}\n',
        f'{{"value": 1, "timestamp": {T}}}\r\n\r\n{{"value": nan, "timestamp": {T + 1}}}',
        f"timestamp,value\n{T},1\n{T + 1},\n",
    ],
)
def test_ways_to_send_timed_values(body):
    assert points(one(body)) == [("s", 1, T * SECOND), ("s", None, (T + 1) * SECOND)]


def test_nan_is_a_missing_reading_only_outside_text():
    body = '[{"series": "a, NaN", "value": NaN}, {"series": "NaN", "value": 1}]'
    assert points(many(body)) == [("a, NaN", None, None), ("NaN", 1, None)]
    assert rejected_at(one('{"value": 1, "timestamp": NaN}')) == [0]


def test_precision_overrides_the_size_of_a_time():
    assert points(one({"value": 1, "timestamp": 5}, precision="ms"))[0][2] == 5_000_000


@pytest.mark.parametrize(
    "bad",
    [
        '{"value": 1e999}',
        '{"value": -Infinity}',
        '{"value": ovf}',
        '{"value": ' + "9" * 5000 + "}",
        '{"value": "warm"}',
        '{"value": "1_0"}',
        '{"value": [1]}',
        '{"valeu": 1}',
        '{"value": 1, "values": [2]}',
        '{"values": [1, 2], "timestamps": [1]}',
        '{"value": 1, "timestamp": "noon"}',
        '{"value": 1, "timestamp": true}',
        '{"value": 1, "timestamp": 1e30}',
        '{"value": 1, "timestamp": NaN}',
        '{"value": 1, "timestamp": "2023-02-29T00:00:00Z"}',
        '{"value": 1, "series": "another"}',
        '{"value": 1, "labels": {"a": "\\u001b"}}',
        "[[1700000000, 1]]",
    ],
    ids=lambda bad: bad[:50],
)
def test_a_bad_entry_costs_no_other(bad):
    entries = ['{"value": 1}', bad, '{"value": 3}']
    listed, lined = one(f"[{','.join(entries)}]"), one("\n".join(entries))
    assert (values(listed), rejected_at(listed)) == ([1, 3], [1])
    assert (values(lined), rejected_at(lined)) == ([1, 3], [2])


def test_positions_in_columns_and_lines():
    assert rejected_at(one({"values": [1, "x", 3, 4], "timestamps": [1, 2, "x", 4]})) == [1, 2]
    batch = one('{"value": \n{"value": 2}\n\n{"value": 4}\nnoise\n{"val')
    assert (batch.origins.tolist(), rejected_at(batch)) == ([2, 4], [1, 5, 6])


@pytest.mark.parametrize(
    "name", [b'""', b'" "', b'"a\\nb"', b'"\\ud800"', b'"\xff"', b"5", b'"' + b"x" * 513 + b'"']
)
def test_a_bad_name_costs_no_other_point(name):
    batch = many(b'[{"series": "a", "value": 1}, {"series": %s, "value": 2}]' % name)
    assert (batch.names, rejected_at(batch)) == (["a"], [1])


def test_many_series_with_labels():
    batch = many(
        [
            {"series": "a", "value": 1, "labels": {"floor": 3}},
            {"series": "b", "values": [2, 3]},
            {"value": 4},
        ]
    )
    assert points(batch) == [("a", 1, None), ("b", 2, None), ("b", 3, None)]
    assert (batch.labels, rejected_at(batch)) == ({"a": {"floor": "3"}}, [2])


@pytest.mark.parametrize(
    "body", ["", " \n", "{value: 1}", '{"value": 1,5}', '[\n{"value": 1},\n{"value": 2}\n', "hello"]
)
def test_unreadable_bodies(body):
    with pytest.raises(UnreadableError):
        one(body)


def test_a_form_upload_is_told_how_to_send_the_file():
    with pytest.raises(UnsupportedError, match="--data-binary"):
        one("--x\r\n\r\n1\n2\r\n--x--", content_type="multipart/form-data; boundary=x")


@pytest.mark.parametrize(
    "body",
    [
        [1] * 11,
        ["x"] * 11,
        {"values": [1] * 11},
        [{"value": 1}] * 11,
        '{"value": 1}\n' * 11,
        "[" + "1," * 1000 + "this is never reached",
    ],
    ids=range(6),
)
def test_the_limit_on_points(body):
    limits = IngestLimits(points_per_request=10)
    assert len(one([1] * 10, limits).values) == 10
    with pytest.raises(TooLargeError, match="points_per_request"):
        one(body, limits)


def test_the_limit_on_depth():
    assert values(one({"value": 1, "note": "[" * 99 + '\\"' + "{" * 99})) == [1]
    for body in ("[" * 100_000, '{"value": 1, "x": ' + "[" * 40 + "]" * 40 + "}"):
        with pytest.raises(TooLargeError, match="json_depth"):
            one(body)
    assert rejected_at(one('{"value": 1}\n' + "[" * 99)) == [2]


stamps = st.sampled_from(
    [
        st.none(),
        st.integers(0, 9 * 10**9),
        st.integers(10**17, 9 * 10**18) | st.floats(0, 9e9),
        st.floats(1e12, 2e12),
        st.datetimes()
        .filter(lambda at: 1700 < at.year < 2200)
        .map(lambda at: at.isoformat() + "Z"),
    ]
)
entries = stamps.flatmap(
    lambda stamp: st.lists(
        st.fixed_dictionaries(
            {
                "series": st.sampled_from(["a", "é", '},{"x"']),
                "value": st.none() | st.floats(allow_nan=False, allow_infinity=False),
                "timestamp": stamp,
            }
        ),
        min_size=1,
        max_size=4,
    )
)


@seeded
@given(entries, st.sampled_from([1, 30]), st.sampled_from([50, 1 << 20]))
def test_the_fast_way_agrees_with_the_careful_one(sent, copies, piece):
    sent = sent * copies
    expected = points(many([entry | {"unknown": 0} for entry in sent]))
    assert len(expected) == len(sent)
    assert json_columns.read_plain(json.dumps(sent).encode(), None, LIMITS, None) is not None
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_columns, "_PIECE", piece)
        assert points(many(sent)) == expected
        assert points(many("\n".join(map(json.dumps, sent)))) == expected


keys = st.sampled_from(
    [
        *("series", "value", "values", "timestamp", "timestamps", "labels"),
        *("name", "fields", "tags", "metrics", "n", "bn", "v", "bv", "t", "bt", "s", "u"),
    ]
)
documents = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(keys, inner, max_size=5),
)


@seeded
@given(documents, st.sampled_from([one, many]))
def test_any_document_gives_points_or_a_clear_error(document, parse):
    try:
        batch = parse(json.dumps(document))
    except OffbeatError as error:
        status = error.status
    else:
        status = 200
        assert all(value is None or abs(value) < float("inf") for value in values(batch))
    assert status < 500


def test_telegraf_metrics():
    metric = {
        "name": "cpu",
        "tags": {"host": "a", "cpu": "0"},
        "fields": {"idle": 98.5, "up": True, "model": "x", "bad": [1]},
        "timestamp": T,
    }
    for body in ({"metrics": [metric]}, metric, json.dumps(metric) + "\n{}"):
        batch = many(body)
        assert points(batch) == [
            ('cpu.idle{cpu="0",host="a"}', 98.5, T * SECOND),
            ('cpu.up{cpu="0",host="a"}', 1, T * SECOND),
        ]
        assert batch.labels == dict.fromkeys(batch.names, metric["tags"])
        assert batch.skipped == 1
        assert "'bad'" in batch.rejected[0].reason


def test_a_string_field_among_a_thousand_metrics_is_counted():
    fields = [{"x": "text"}] + [{"x": number} for number in range(999)]
    batch = many({"metrics": [{"name": "m", "fields": each} for each in fields]})
    assert (len(batch.values), batch.skipped, batch.rejected) == (999, 1, [])


def test_senml_base_fields_hold_until_replaced():
    batch = many(
        [
            {"bn": "dev:", "bt": T, "bu": "Cel", "bv": 20, "n": "temp", "v": 1.5},
            {"n": "temp", "t": -0.5, "v": 2},
            {"n": "door", "vb": True},
            {"n": "label", "vs": "hall"},
            {"bn": "meter:", "bs": 100, "n": "energy", "u": "J", "s": 5},
            {"bn": "probe", "bv": 0},
            {"u": "lat", "v": 60},
            {"v": 7},
        ]
    )
    assert points(batch) == [
        ("dev:temp", 21.5, T * SECOND),
        ("dev:temp", 22, T * SECOND - SECOND // 2),
        ("dev:door", 1, T * SECOND),
        ("meter:energy", 105, T * SECOND),
        ('probe{unit="lat"}', 60, T * SECOND),
        ("probe", 7, T * SECOND),
    ]
    assert (batch.counters, batch.skipped, batch.rejected) == ({"meter:energy"}, 1, [])
    assert batch.labels["dev:temp"] == {"unit": "Cel"}


def test_senml_small_times_count_from_now():
    before = time.time_ns()
    (_, _, earlier), (_, _, now) = points(many([{"n": "a", "v": 1, "t": -60}, {"n": "a", "v": 2}]))
    assert before <= earlier + 60 * SECOND <= time.time_ns()
    assert now is None


@pytest.mark.parametrize(
    "bad",
    [
        {"n": "a", "v": 1, "must_": 1},
        {"n": "a", "v": 1, "vb": True},
        {"n": "a"},
        {"v": 1},
        {"n": "a", "v": 1, "t": "now"},
        {"n": "a", "v": 1e308, "bv": 1e308},
        {"n": "a", "v": 1, "bver": 11},
    ],
)
def test_a_bad_senml_record(bad):
    batch = many([{"n": "good", "v": 1}, bad])
    assert (batch.names, rejected_at(batch)) == (["good"], [1])
