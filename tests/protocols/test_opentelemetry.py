"""The real SDK's exporter against the service, and what the protocol asks of its answers."""

import gzip
import math
import time
from datetime import datetime

import pytest
from google.rpc.status_pb2 import Status
from opentelemetry.exporter.otlp.proto.http import Compression
from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
from opentelemetry.proto.collector.metrics.v1 import metrics_service_pb2 as messages
from opentelemetry.sdk.metrics import Counter, Histogram, MeterProvider
from opentelemetry.sdk.metrics.export import AggregationTemporality, PeriodicExportingMetricReader
from opentelemetry.sdk.metrics.view import (
    ExplicitBucketHistogramAggregation,
    ExponentialBucketHistogramAggregation,
)
from opentelemetry.sdk.resources import Resource

from service.api.problems import TooSlowError, problem_for
from service.errors import InvalidError, UnavailableError
from service.formats.otlp_messages import JSON, PROTOBUF
from tests.formats.test_otlp import DELTA, encode, metric, point, resource


@pytest.mark.parametrize("temporality", ["CUMULATIVE", "DELTA"])
@pytest.mark.parametrize(
    "aggregation",
    [
        ExplicitBucketHistogramAggregation(range(0, 2000, 10)),
        ExponentialBucketHistogramAggregation(),
    ],
    ids=["explicit", "exponential"],
)
def test_the_sdk_exports(service, name, temporality, aggregation, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "*")
    exporter = OTLPMetricExporter(
        f"{service.url}/v1/metrics?prefix={name}",
        compression=Compression.Gzip,
        preferred_temporality=dict.fromkeys(
            [Counter, Histogram], AggregationTemporality[temporality]
        ),
        preferred_aggregation={Histogram: aggregation},
    )
    reader = PeriodicExportingMetricReader(exporter, math.inf)
    provider = MeterProvider([reader], Resource({"service.name": "shop"}), shutdown_on_exit=False)
    meter = provider.get_meter("web")
    depth, sold, wait = (
        meter.create_gauge("depth"),
        meter.create_counter("sold"),
        meter.create_histogram("wait"),
    )
    for turn in (1, 2, 3):
        depth.set(turn / 2)
        sold.add(5)
        for taken in range(1, 201):
            wait.record(turn**2 * taken)
        provider.force_flush()

    def path(metric):
        return f'{name}/{metric}{{otel.scope.name="web",service.name="shop"}}'

    def values(metric):
        return [each["value"] for each in service.points(path(metric))]

    is_delta = temporality == "DELTA"
    assert sum(e["name"].startswith(name) for e in service.every("series", "/v1/series")) == 7
    assert values("depth") == [0.5, 1, 1.5]
    for statistic, usual in {"mean": 100.5, "p50": 100, "p90": 180, "p99": 198}.items():
        expected = [usual, 4 * usual, 9 * usual][not is_delta :]
        # The SDK's 160 exponential buckets cover these values in steps of 9%.
        is_exact = statistic == "mean" or isinstance(
            aggregation, ExplicitBucketHistogramAggregation
        )
        assert values(f"wait:{statistic}") == pytest.approx(
            expected, rel=0.01 if is_exact else 0.09
        )
    for counted, each_time in {"sold": 5, "wait_count": 200}.items():
        assert service.status(path(counted))["config"]["counter"] is not is_delta
        if is_delta:
            stamps = [datetime.fromisoformat(e["timestamp"]) for e in service.points(path(counted))]
            seconds = (stamps[2] - stamps[1]).total_seconds()
            assert values(counted)[2] == pytest.approx(each_time / seconds, rel=0.01)
        else:
            assert values(counted) == [each_time, 2 * each_time, 3 * each_time]
    provider.shutdown()


def post(service, body, media_type=PROTOBUF, **headers):
    return service.http.post(
        "/v1/metrics", content=body, headers={"Content-Type": media_type} | headers
    )


def test_a_partial_success_counts_data_points_and_a_resend_changes_nothing(service, name):
    ahead = point(time_unix_nano=time.time_ns() + 10**17, count=1, sum=1.0)
    good = metric(name, "gauge", point(as_int=1), point(as_int=2, time_unix_nano=0))
    body = encode(
        resource(good, metric(f"{name}.h", "histogram", ahead, aggregation_temporality=DELTA))
    )
    for _ in range(2):
        response = post(service, gzip.compress(body), **{"Content-Encoding": "gzip"})
        assert (response.status_code, response.headers["content-type"]) == (200, PROTOBUF)
        told = messages.ExportMetricsServiceResponse.FromString(response.content).partial_success
        assert (told.rejected_data_points, name in told.error_message) == (2, True)
    assert len(service.points(name)) == 1


def test_answers_are_encoded_as_their_requests_are(service):
    assert (post(service, b"").content, post(service, b"{}", JSON).json()) == (b"", {})
    broken = post(service, b"\xff")
    assert (broken.status_code, broken.headers["content-type"]) == (400, PROTOBUF)
    assert "not an OTLP request" in Status.FromString(broken.content).message
    packed = post(service, b"{}", JSON, **{"Content-Encoding": "zstd"})
    assert (packed.status_code, "gzip" in packed.json()["message"]) == (415, True)


@pytest.mark.parametrize(
    ("error", "status"), [(UnavailableError, 503), (TooSlowError, 503), (InvalidError, 422)]
)
def test_exporters_are_asked_to_retry_only_where_that_helps(error, status):
    response = problem_for("/v1/metrics", error("why"))
    assert (response.status_code, "retry-after" in response.headers) == (status, status == 503)
