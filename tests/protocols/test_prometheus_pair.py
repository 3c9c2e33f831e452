"""Two real Prometheus servers scrape an exporter and the service, and send all of it back."""

import json
import threading
import time
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise

import pytest

from tests.support.processes import Process, free_port, require_program
from tests.support.waiting import wait_until

EXPOSED = """\
# TYPE pg_stat_activity_count gauge
pg_stat_activity_count 7
# TYPE pg_commits_total counter
pg_commits_total {now}
# TYPE postgres_exporter_build_info gauge
postgres_exporter_build_info 1
# TYPE go_goroutines gauge
go_goroutines 9
"""
GAUGE, COUNTER = (
    f'{metric}{{instance="db",job="pg"}}'
    for metric in ("pg_stat_activity_count", "pg_commits_total")
)


class Exporter(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/plain; version=0.0.4")
        self.end_headers()
        self.wfile.write(EXPOSED.format(now=time.time()).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def exporter():
    with ThreadingHTTPServer(("127.0.0.1", 0), Exporter) as server:
        threading.Thread(target=server.serve_forever).start()
        yield server
        server.shutdown()


def prometheus(folder, replica, exporter, offbeat):
    def job(name, port, instance, path):
        target = {"targets": [f"127.0.0.1:{port}"], "labels": {"instance": instance}}
        return {"job_name": name, "metrics_path": path, "static_configs": [target]}

    write = {
        "url": f"{offbeat.url}/api/v1/write",
        "queue_config": {"batch_send_deadline": "200ms"},
        "metadata_config": {"send_interval": "4s"},
    }
    config = {
        "global": {"scrape_interval": "1s", "external_labels": {"__replica__": replica}},
        "scrape_configs": [
            job("pg", exporter.server_port, "db", "/metrics"),
            job("scores", offbeat.port, "here", "/metrics/series"),
        ],
        "remote_write": [write],
    }
    (folder / f"{replica}.yml").write_text(json.dumps(config))
    port = free_port()
    command = [require_program("prometheus"), f"--config.file={folder}/{replica}.yml"]
    command += [f"--storage.tsdb.path={folder}/{replica}", f"--web.listen-address=127.0.0.1:{port}"]
    return Process(command, folder / f"{replica}.log", port=port)


def test_a_pair_gives_each_series_once_with_its_type(exporter, start_service, started, tmp_path):
    def listed():
        return {each["name"]: each["points"] for each in offbeat.get("/v1/series")["series"]}

    def types():
        return [offbeat.status(name)["config"]["counter"] for name in (GAUGE, COUNTER)]

    def times():
        points = offbeat.points(GAUGE)
        return [datetime.fromisoformat(point["timestamp"]).timestamp() for point in points]

    offbeat = start_service()
    first = started(prometheus(tmp_path, "a", exporter, offbeat))
    time.sleep(2)  # So that the first is the one that is followed.
    started(prometheus(tmp_path, "b", exporter, offbeat))
    wait_until(lambda: listed().get(GAUGE, 0) >= 6, "samples", timeout=120)
    wait_until(lambda: types() == [False, True], "the metadata")
    first.stop()
    stopped = time.time()
    wait_until(lambda: times()[-1] > stopped, "the other replica")

    assert min(after - before for before, after in pairwise(times())) > 0.9
    assert offbeat.metric("offbeat_points_total", outcome="late") == 0
    assert sorted(name.partition("{")[0] for name in listed()) == [
        "offbeat_series_omitted",
        "pg_commits_total",
        "pg_stat_activity_count",
        "postgres_exporter_build_info",
        "up",
        "up",
    ]
    assert offbeat.alarms() == []
