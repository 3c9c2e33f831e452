"""Requests are encoded by hand here, apart from the library that decodes them."""

import math
import struct

import cramjam
import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.errors import TooLargeError, UnreadableError, UnsupportedError
from service.formats.remote_write import parse_remote_write
from service.formats.settings import IngestLimits, RemoteWriteSettings
from tests.formats.reading import LIMITS, points, rejected_at, seeded, values

STALE = struct.pack("<Q", 0x7FF0000000000002)


def varint(number):
    number %= 2**64
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def nested(field, data):
    return varint(field * 8 + 2) + varint(len(data)) + data


def sample(value, time):
    bits = value if isinstance(value, bytes) else struct.pack("<d", value)
    return nested(
        2, (b"\x09" + bits if any(bits) else b"") + (b"\x10" + varint(time) if time else b"")
    )


def series(metric, *samples, **labels):
    pairs = {"__name__": metric, **labels}.items()
    encoded = [
        nested(1, nested(1, key.encode()) + nested(2, value.encode(errors="surrogateescape")))
        for key, value in pairs
    ]
    return nested(1, b"".join([*encoded, *samples]))


def metadata(family, kind):
    number = ["unknown", "counter", "gauge", "histogram", "gaugehistogram", "summary"].index(kind)
    return nested(3, b"\x08" + varint(number) + nested(2, family.encode()) + nested(4, b"Help."))


def parse(*parts, limits=LIMITS, content_type="application/x-protobuf", **rules):
    body = bytes(cramjam.snappy.compress_raw(b"".join(parts)))
    return parse_remote_write(body, limits, RemoteWriteSettings(**rules), content_type)


def test_names_labels_and_counters():
    sent = series("up", sample(0, 0), job="a", empty=""), series("sent_total", sample(2, 5))
    assert parse(*sent).counters == set()
    batch = parse(*sent, counters=["*_total"])
    assert points(batch) == [('up{job="a"}', 0, 0), ("sent_total", 2, 5_000_000)]
    assert (batch.labels, batch.counters) == ({'up{job="a"}': {"job": "a"}}, {"sent_total"})


def test_a_stale_marker_is_skipped_and_other_odd_values_are_missing():
    batch = parse(series("x", sample(math.nan, 1), sample(math.inf, 2), sample(STALE, 3)))
    assert (values(batch), batch.skipped, batch.rejected) == ([None, None], 1, [])


def test_metadata_and_exemplars_are_no_points():
    batch = parse(nested(3, b"\x08\x01"), series("x", nested(3, b"\x18\x01")))
    assert (batch.names, batch.skipped, batch.rejected) == ([], 0, [])
    assert parse().names == []


@pytest.mark.parametrize(
    ("family", "kind", "expected"),
    [
        ("a_total", "counter", {"a_total": True}),
        ("a", "counter", {"a": True, "a_total": True}),
        ("a_count", "gauge", {"a_count": False}),
        ("a", "histogram", {"a_bucket": True, "a_count": True, "a_sum": True}),
        ("a", "summary", {"a": False, "a_count": True, "a_sum": True}),
        ("a_total", "unknown", {"a_total": None}),
        ("\0", "gauge", {}),
        (
            "go_memstats_alloc_bytes",
            "counter",
            {"go_memstats_alloc_bytes": False, "go_memstats_alloc_bytes_total": True},
        ),
    ],
)
def test_metadata_gives_the_type_of_each_metric_of_a_family(family, kind, expected):
    assert parse(metadata(family, kind)).types == expected


def test_housekeeping_is_left_out_unless_it_is_spelled_out():
    own = ["scrape_duration_seconds", "node_scrape_collector_duration_seconds", "ALERTS"]
    sent = [series(metric, sample(1, 1)) for metric in (*own, "scrape_queue_length")]
    batch = parse(*sent)
    assert (batch.names, batch.skipped, list(batch.ends)) == (["scrape_queue_length"], 3, own)
    assert parse(*sent, include=["*", "ALERTS"]).names == ["ALERTS", "scrape_queue_length"]


def test_the_services_own_gauges_never_go_round():
    batch = parse(
        series("offbeat_series_score", sample(1, 1), series="a"),
        series("recorded", sample(1, 1), series="a"),
        series("recorded", sample(1, 1), series='recorded{series="a"}'),
        include=["offbeat_*", "recorded"],
    )
    assert batch.names == ['recorded{series="a"}']


def test_include_and_exclude():
    sent = [("node_load", "a"), ("node_load", "b"), ("node_x_bucket", "a"), ("go_threads", "a")]
    batch = parse(
        *(series(metric, sample(1, 1), job=job) for metric, job in sent),
        include=["node_*"],
        exclude=["*_bucket", '*job="b"*'],
    )
    assert (batch.names, batch.skipped) == (['node_load{job="a"}'], 3)


@pytest.mark.parametrize(
    "bad",
    [
        series("", sample(1, 1)),
        series("x", sample(1, 2**62)),
        series("x", sample(1, 1), a="\udcff"),
    ],
)
def test_a_bad_series_costs_no_other(bad):
    batch = parse(series("good", sample(1, 1)), bad)
    assert (batch.names, rejected_at(batch)) == (["good"], [1])


def test_version_2_is_refused_rather_than_read_as_nothing():
    parse(content_type="application/x-protobuf;proto=prometheus.WriteRequest")
    with pytest.raises(UnsupportedError, match="protobuf_message"):
        parse(content_type="application/x-protobuf;proto=io.prometheus.write.v2.Request")


def test_damaged_and_oversized_bodies():
    rules = RemoteWriteSettings()
    with pytest.raises(UnreadableError):
        parse_remote_write(b"\x05not snappy", LIMITS, rules)
    with pytest.raises(UnreadableError):
        parse(series("x", sample(1, 1))[:-1])
    with pytest.raises(TooLargeError, match="decompressed_bytes"):
        parse_remote_write(varint(2**31), LIMITS, rules)
    limits = IngestLimits(points_per_request=10)
    assert len(parse(*[series("x", sample(1, 1), a="b" * 200)] * 10, limits=limits).values) == 10
    with pytest.raises(TooLargeError, match="points_per_request"):
        parse(series("x", *[sample(1, 1)] * 11), limits=limits)


@seeded
@given(st.lists(st.tuples(st.floats(-1e300, 1e300), st.integers(-(2**42), 2**42)), max_size=10))
def test_samples_read_back(samples):
    batch = parse(series("x", *(sample(*pair) for pair in samples)))
    assert points(batch) == [("x", value, time * 10**6) for value, time in samples]


@seeded
@given(
    st.lists(
        st.tuples(
            st.sampled_from([1, 115, 116, 117, 123, 128, 300, 2048]),
            st.lists(
                st.tuples(st.sampled_from([0, -0.0, 1.5]), st.integers(-1, 2**42)), max_size=2
            ),
        ),
        max_size=6,
    )
)
def test_series_of_every_layout_keep_their_order_and_their_own_samples(sent):
    batch = parse(
        *(series("x", *(sample(*pair) for pair in pairs), a="b" * size) for size, pairs in sent)
    )
    expected = [(at, size, *pair) for at, (size, pairs) in enumerate(sent) for pair in pairs]
    assert [
        (at, len(batch.labels[name]["a"]), value, time // 10**6)
        for at, (name, value, time) in zip(batch.origins, points(batch), strict=True)
    ] == expected


def test_fields_may_come_in_any_order():
    name, job = (
        nested(1, nested(1, k) + nested(2, v)) for k, v in ((b"__name__", b"x"), (b"job", b"a"))
    )
    time_first = nested(2, b"\x10\x07\x09" + struct.pack("<d", 2))
    batch = parse(nested(1, name + sample(1, 5) + job), nested(1, job + name + time_first))
    assert points(batch) == [('x{job="a"}', 1, 5 * 10**6), ('x{job="a"}', 2, 7 * 10**6)]


@seeded
@given(st.binary(max_size=24), st.integers(0, 40))
def test_a_damaged_series_is_read_as_the_library_reads_it(junk, kept):
    whole = nested(1, nested(1, b"__name__") + nested(2, b"x")) + sample(1.5, 1_700_000_000_000)
    damaged = whole[:kept] + junk

    def outcome(encoded):
        try:
            batch = parse(series("good", sample(1, 1)), nested(1, encoded))
        except UnreadableError:
            return None
        return points(batch), rejected_at(batch)

    # An unknown field in front leaves all of it to the library.
    assert outcome(damaged) == outcome(b"\x78\x01" + damaged)
