import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.errors import UnreadableError
from service.formats.builder import join_batches
from service.formats.mqtt_payload import parse_message
from tests.formats.reading import LIMITS, as_bytes, points, rejected_at, seeded
from tests.support.signals import SECOND

T = 1_700_000_000


def parse(payload, topic="a/b"):
    return parse_message(topic, as_bytes(payload), LIMITS)


@pytest.mark.parametrize(
    ("payload", "expected"),
    [
        (" 21.5\0", [("a/b", 21.5, None)]),
        ('"21.5"', [("a/b", 21.5, None)]),
        ("2\x1d", [("a/b", 2, None)]),
        ("OFF", [("a/b", 0, None)]),
        ("nan", [("a/b", None, None)]),
        ("unavailable", [("a/b", None, None)]),
        ("UNDEF", [("a/b", None, None)]),
        ({"value": "unknown"}, [("a/b", None, None)]),
        ("online", []),
        ("2023-11-14T22:13:20.123456+00:00", []),
        ('"2023-11-14T22:13:20Z"', []),
        (
            {"power": 3, "update": {"installed_version": 7, "progress": 1.5, "state": "updating"}},
            [("a/b.power", 3, None)],
        ),
        ({"update": {"temp": 1}, "update_available": False}, [("a/b.update.temp", 1, None)]),
        (
            {"state": "2", "last_changed": T - 500, "last_updated": T},
            [("a/b.state", 2, T * SECOND)],
        ),
        ("", []),
        ([1, 2], [("a/b", 1, None), ("a/b", 2, None)]),
        ({"value": 1, "timestamp": T, "unit": "C"}, [("a/b", 1, T * SECOND)]),
        ({"values": [1], "timestamps": [T]}, [("a/b", 1, T * SECOND)]),
        ({"series": "c", "value": 1}, [("c", 1, None)]),
        ({"ts": T * 1000, "t": 21, "id": "x"}, [("a/b.t", 21, T * SECOND)]),
        ({"time": 5120, "state": "ON"}, [("a/b.state", 1, None)]),
        ({"Time": "2023-11-14T23:13:20", "DHT": {"Hum": "40"}}, [("a/b.DHT.Hum", 40, None)]),
        ({"time": "2023-11-14T23:13:20+01:00", "x": 1}, [("a/b.x", 1, T * SECOND)]),
        ([{"n": "temp", "v": 1}], [("a/b.temp", 1, None)]),
        ([{"bn": "dev:", "n": "temp", "v": 1}], [("dev:temp", 1, None)]),
        ({"name": "cpu", "fields": {"idle": 1}}, [("cpu.idle", 1, None)]),
        ("cpu,host=a idle=1 5", [('cpu.idle{host="a"}', 1, 5)]),
    ],
)
def test_payloads(payload, expected):
    batch = parse(payload)
    assert (points(batch), batch.rejected) == (expected, [])


def test_a_number_that_is_not_quite_one_is_reported():
    assert "21,5" in parse("21,5").rejected[0].reason
    with pytest.raises(UnreadableError):
        parse('{"value": ')


def test_messages_join_into_one_batch():
    batch = join_batches(
        [parse("1", "a"), parse("up"), parse([2, 3], "b"), parse("4x"), parse("5", "a")]
    )
    assert [point[:2] for point in points(batch)] == [("a", 1), ("b", 2), ("b", 3), ("a", 5)]
    assert (batch.origins.tolist(), rejected_at(batch), batch.skipped) == ([0, 2, 2, 4], [3], 1)


@settings(seeded, max_examples=300)
@given(
    st.dictionaries(
        st.sampled_from(
            [
                *("value", "Value", "values", "temp", "a.b", "", "\x01", "1700000000", "labels"),
                *("ts", "Time", "timestamp", "times", "t", "id", "series", "name", "last_seen"),
            ]
        ),
        st.sampled_from([0, -1.5, 1_700_000_000, 1_700_000_000_123_456_789, 10**30, 10**310]),
        max_size=4,
    )
)
def test_an_object_of_numbers_reads_the_same_when_its_keys_are_remembered(record):
    def outcome(payload):
        batch = parse_message("home/a", payload.encode(), LIMITS)
        return points(batch), batch.rejected, batch.skipped

    short = json.dumps(record)
    assert outcome(short) == outcome("{" + " " * 600 + short[1:])
