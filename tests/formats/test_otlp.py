"""OTLP requests, built with the library's own messages and sent in both encodings."""

import json
import math
from contextlib import suppress

import numpy as np
import pytest
from google.protobuf.json_format import MessageToJson
from hypothesis import given
from hypothesis import strategies as st
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest

from service.errors import TooLargeError, UnreadableError
from service.formats.histograms import statistics
from service.formats.otlp import parse_otlp
from service.formats.otlp_messages import JSON, PROTOBUF
from service.formats.settings import IngestLimits
from tests.formats.reading import LIMITS, points, rejected_at, seeded, values

DELTA, CUMULATIVE = 1, 2
NOW = 1_700_000_000 * 10**9
_KINDS = {str: "string_value", bool: "bool_value", int: "int_value", float: "double_value"}


def attributes(pairs):
    return [
        {"key": key, "value": value if isinstance(value, dict) else {_KINDS[type(value)]: value}}
        for key, value in pairs.items()
    ]


def point(second=0, labels=None, **members):
    stamp = {"time_unix_nano": NOW + second * 10**9}
    return stamp | {"attributes": attributes(labels or {})} | members


def metric(name, kind, *data_points, **members):
    return {"name": name, kind: {"data_points": data_points, **members}}


def resource(*metrics, labels=None, scope=""):
    return {
        "resource": {"attributes": attributes(labels or {})},
        "scope_metrics": [{"scope": {"name": scope}, "metrics": metrics}],
    }


def encode(*resources):
    return ExportMetricsServiceRequest(resource_metrics=resources).SerializeToString()


def parse(*resources, limits=LIMITS):
    """Both encodings must give the same."""
    body = encode(*resources)
    text = MessageToJson(ExportMetricsServiceRequest.FromString(body), use_integers_for_enums=True)
    batch, twin = parse_otlp(body, limits, PROTOBUF), parse_otlp(text.encode(), limits, JSON)
    assert (points(batch), batch.rejected, batch.ends) == (points(twin), twin.rejected, twin.ends)
    return batch


def test_only_a_total_that_never_falls_is_a_counter_and_a_delta_is_a_rate():
    ten = point(10, as_int=30, start_time_unix_nano=NOW)
    batch = parse(
        resource(
            metric("gauge", "gauge", ten),
            metric("total", "sum", ten, aggregation_temporality=CUMULATIVE, is_monotonic=True),
            metric("level", "sum", ten, aggregation_temporality=CUMULATIVE),
            metric("delta", "sum", ten, aggregation_temporality=DELTA, is_monotonic=True),
            metric("startless", "sum", point(10, as_int=30), aggregation_temporality=DELTA),
        )
    )
    assert values(batch) == [30, 30, 30, 3, 30]
    assert (batch.counters, batch.gauges) == ({"total"}, {"gauge", "level", "delta", "startless"})


def test_attributes_of_every_type_are_labels_and_a_points_own_win():
    own = {"zone": "own", "ok": True, "n": 7, "x": 0.5, "none": "", "raw": {"bytes_value": b"\xff"}}
    own["list"] = {"array_value": {"values": [{"int_value": 1}, {"string_value": 'a"'}]}}
    shared = {"zone": "shared", "service.name": "shop", "telemetry.sdk.version": "1"}
    shared["process.command_line"] = "java -Dpassword=secret " * 1000
    sent = metric("m", "gauge", point(labels=own, as_int=0))
    batch = parse(resource(sent, labels=shared, scope="lib"))
    assert list(batch.labels.values()) == [
        {"service.name": "shop", "otel.scope.name": "lib", "zone": "own", "ok": "true"}
        | {"n": "7", "x": "0.5", "raw": "/w==", "list": '[1,"a\\""]'}
    ]


def test_no_recorded_value_ends_a_series_and_other_odd_values_are_missing():
    odd = point(1, as_double=math.inf), point(2), point(3, as_int=5, flags=1)
    gone = metric("h", "histogram", point(4, flags=1), aggregation_temporality=CUMULATIVE)
    batch = parse(resource(metric("m", "gauge", *odd), gone))
    assert (values(batch), batch.skipped, batch.rejected) == ([None, None], 2, [])
    assert batch.ends == {"m": NOW + 3 * 10**9, "h_count": NOW + 4 * 10**9}


def test_a_summary_is_named_as_prometheus_names_it():
    sent = point(count=4, sum=2.0, quantile_values=[{"quantile": 0.99, "value": 1.5}])
    batch = parse(resource(metric("s", "summary", sent)))
    assert points(batch) == [
        ("s_count", 4, NOW),
        ("s_sum", 2, NOW),
        ('s{quantile="0.99"}', 1.5, NOW),
    ]


def test_the_services_own_gauges_never_go_round():
    batch = parse(resource(metric("offbeat_series_high", "gauge", point(as_int=1))))
    assert (batch.names, batch.skipped) == ([], 1)


def histogram(kind="histogram", **members):
    return resource(metric("h", kind, point(**members), aggregation_temporality=DELTA))


@pytest.mark.parametrize(
    "bad",
    [
        resource(metric("", "gauge", point(as_int=1))),
        resource(metric("m" * 600, "gauge", point(as_int=1))),
        resource(metric("m", "gauge", point(as_int=1, time_unix_nano=0))),
        resource(metric("m", "gauge", point(as_int=1, time_unix_nano=2**64 - 1))),
        resource(metric("m", "gauge", point(as_int=1, labels={"a": "\0"}))),
        resource(metric("m", "gauge", point(as_int=1)), labels={"a": "b" * 5000}),
        resource(metric("m", "gauge", point(as_int=1)), scope="b" * 9000),
        resource(metric("m", "sum", point(as_int=1))),
        histogram(explicit_bounds=[1], bucket_counts=[1]),
        histogram(explicit_bounds=[2, 1], bucket_counts=[1, 1, 1]),
        histogram("exponential_histogram", scale=4000),
    ],
)
def test_a_bad_point_costs_no_other(bad):
    batch = parse(resource(metric("good", "gauge", point(as_int=1))), bad)
    assert (batch.names, rejected_at(batch)) == (["good"], [1])


def test_json_as_the_specification_writes_it():
    """Long numbers are text, ids are hexadecimal, and a later version may add members."""
    exemplar = {"traceId": "5b8efff798038103d269b633813fc60c", "spanId": "eee19b7ec3c1b174"}
    sent = {"asInt": "5", "timeUnixNano": str(NOW), "exemplars": [exemplar], "later": 1}
    metrics = [{"name": "m", "gauge": {"dataPoints": [sent]}}]
    body = json.dumps({"resourceMetrics": [{"scopeMetrics": [{"metrics": metrics}]}]})
    assert points(parse_otlp(body.encode(), LIMITS, JSON)) == [("m", 5, NOW)]


@pytest.mark.parametrize("body", [b"", b"[]", b'{"resourceMetrics": [7]}', b"{" * 9, b"\xff"])
def test_other_json_is_refused(body):
    with pytest.raises(UnreadableError):
        parse_otlp(body, LIMITS, JSON)


def test_buckets_count_against_the_limit_on_points():
    sent = histogram("exponential_histogram", positive={"bucket_counts": [1] * 100})
    with pytest.raises(TooLargeError, match="points_per_request"):
        parse(sent, limits=IngestLimits(points_per_request=50))


_LABELS = st.dictionaries(st.sampled_from("abc"), st.sampled_from(["x", 'é"\\', "1\n"]))
_NUMBERS = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(2**53), 2**53)
_POINTS = st.lists(st.tuples(st.integers(0, 9), _LABELS, _NUMBERS, st.booleans()), max_size=3)


@seeded
@given(st.lists(st.tuples(_LABELS, st.dictionaries(st.sampled_from("mn"), _POINTS)), max_size=3))
def test_every_point_reads_back_under_its_own_labels(sent):
    def build(second, labels, value, is_gone):
        member = "as_int" if isinstance(value, int) else "as_double"
        return point(second, labels, flags=int(is_gone), **{member: value})

    batch = parse(
        *(
            resource(
                *(
                    metric(name, "gauge", *(build(*e) for e in own))
                    for name, own in metrics.items()
                ),
                labels=shared,
            )
            for shared, metrics in sent
        )
    )
    every = [
        (name, shared, *e) for shared, metrics in sent for name in metrics for e in metrics[name]
    ]
    assert [
        (at, name[0], batch.labels.get(name, {}), value, time)
        for at, (name, value, time) in zip(batch.origins, points(batch), strict=True)
    ] == [
        (at, name, shared | labels, value, NOW + second * 10**9)
        for at, (name, shared, second, labels, value, is_gone) in enumerate(every)
        if not is_gone
    ]
    assert len(batch.values) + batch.skipped == len(every)


@seeded
@given(st.integers(-2, 8), st.integers(0, 2**32), st.sampled_from([-30, 0, 30]))
def test_an_exponential_histograms_quantiles_are_in_the_true_ones_buckets(scale, seed, middle):
    observed = np.random.default_rng(seed).normal(middle, 10, 200).round()

    def side(sizes):
        indexes = np.ceil(np.log2(sizes) * 2.0**scale).astype(int) - 1
        offset = int(indexes.min(initial=0))
        return {"offset": offset, "bucket_counts": np.bincount(indexes - offset).tolist()}

    sides = {"positive": side(observed[observed > 0]), "negative": side(-observed[observed < 0])}
    totals = {"count": 200, "sum": observed.sum(), "zero_count": int((observed == 0).sum())}
    body = encode(histogram("exponential_histogram", scale=scale, **sides, **totals))
    (whole,) = parse_otlp(body, LIMITS, PROTOBUF).wholes.values()
    mean, *quantiles = statistics(whole.buckets)
    assert mean == pytest.approx(observed.mean())
    base = 2**2.0**-scale * (1 + 1e-9)
    for found, true in zip(quantiles, np.sort(observed)[[99, 179, 197]], strict=True):
        assert 1 / base <= found / true <= base if true else abs(found) < 1e-300


_EVERY_KIND = encode(
    resource(metric("g", "gauge", point(labels={"a": "b"}, as_int=1)), labels={"c": 1}, scope="s"),
    resource(metric("s", "summary", point(quantile_values=[{"quantile": 0.5}]))),
    histogram(count=3, sum=1.0, explicit_bounds=[1, 2], bucket_counts=[1, 1, 1]),
    histogram(
        "exponential_histogram", count=3, scale=1, negative={"offset": 9, "bucket_counts": [3]}
    ),
)


@seeded
@given(st.dictionaries(st.integers(0, len(_EVERY_KIND) - 1), st.integers(0, 255), max_size=3))
def test_a_damaged_request_is_read_or_refused(damage):
    body = bytes(damage.get(at, byte) for at, byte in enumerate(_EVERY_KIND))
    with suppress(UnreadableError):
        batch = parse_otlp(body, LIMITS, PROTOBUF)
        found = [value for each in batch.wholes.values() for value in statistics(each.buckets)]
        assert not np.isinf([*found, *batch.values]).any()
