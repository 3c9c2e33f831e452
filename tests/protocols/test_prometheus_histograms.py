"""A real Prometheus sends a histogram by four queues to two workers, a few samples at a time."""

import itertools
import json

import pytest
from prometheus_client import CollectorRegistry, Histogram, start_http_server

from tests.support.processes import Process, free_port, require_program
from tests.support.service import series_path
from tests.support.waiting import wait_until

LABELS = '{instance="here",job="shop"}'


@pytest.fixture
def target():
    """Before each scrape it serves 100 requests, which take a second longer than the last."""
    histogram, turns = (
        Histogram("wait", "", buckets=range(1, 30), registry=None),
        itertools.count(1),
    )

    def collect():
        taken = next(turns) % 29 + 0.5
        for _ in range(100):
            histogram.observe(taken)
        return histogram.collect()

    registry = CollectorRegistry()
    registry.register(type("Shop", (), {"collect": staticmethod(collect)})())
    server, _ = start_http_server(0, "127.0.0.1", registry)
    with server:
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


def test_each_interval_is_judged_once_and_whole(start_service, started, target, tmp_path):
    offbeat = start_service("--workers", "2", config='[remote_write]\ninclude = ["wait_*"]')
    queues = {"min_shards": 4, "max_samples_per_send": 5, "batch_send_deadline": "1s"}
    targets = [{"targets": [target], "labels": {"instance": "here"}}]
    config = {
        "global": {"scrape_interval": "1s"},
        "scrape_configs": [{"job_name": "shop", "static_configs": targets}],
        "remote_write": [{"url": f"{offbeat.url}/api/v1/write", "queue_config": queues}],
    }
    (tmp_path / "config.yml").write_text(json.dumps(config))
    port = free_port()
    command = [require_program("prometheus"), f"--config.file={tmp_path}/config.yml"]
    command += [f"--storage.tsdb.path={tmp_path}/data", f"--web.listen-address=127.0.0.1:{port}"]
    started(Process(command, tmp_path / "log", port=port))

    def points(metric):
        if offbeat.http.get(series_path(metric + LABELS)).is_success:
            return {each["timestamp"]: each["value"] for each in offbeat.points(metric + LABELS)}
        return {}

    wait_until(lambda: len(points("wait:p99")) >= 8, "the quantiles", timeout=120)
    found = points("wait:p99")
    wait_until(
        lambda: found.keys() <= points("wait_count").keys() & points("wait:mean").keys(), "all"
    )
    counts, means = points("wait_count"), points("wait:mean")
    assert list(found) == list(counts)[1 : len(found) + 1]
    taken = {stamp: counts[stamp] / 100 % 29 + 0.5 for stamp in found}
    assert found == pytest.approx({stamp: seconds + 0.49 for stamp, seconds in taken.items()})
    # The first sums may have come before any bucket showed them to be a histogram's.
    assert all(means[stamp] == pytest.approx(taken[stamp]) for stamp in list(found)[-3:])
    listed = {each["name"].partition("{")[0] for each in offbeat.get("/v1/series")["series"]}
    assert "wait_bucket" not in listed
