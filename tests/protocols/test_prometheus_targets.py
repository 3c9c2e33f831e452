"""A real Prometheus loses one target to a failure, and another to service discovery.

A third stays, but drops a series that has its own timestamps, for which no stale marker is sent.
"""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.processes import Process, free_port, require_program
from tests.support.service import Service
from tests.support.waiting import wait_until

RULES = """
[remote_write]
include = ["load", "container"]
[[series]]
match = "*"
no_data_after = 8
"""


class Exporter(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(500 if self.path in self.server.failing else 200)
        self.send_header("Content-Type", "text/plain; version=0.0.4")
        self.end_headers()
        self.wfile.write(b"load 1\n")
        if self.path == "/fine" and not self.server.failing:
            self.wfile.write(b"container 1 %d\n" % (time.time_ns() // 10**6))

    def log_message(self, *_):
        pass


@pytest.fixture
def exporter():
    with ThreadingHTTPServer(("127.0.0.1", 0), Exporter) as server:
        server.failing = set()
        threading.Thread(target=server.serve_forever).start()
        yield server
        server.shutdown()


def test_a_removed_target_is_quiet_and_a_failed_one_is_not(exporter, tmp_path):
    def discover(*pods):
        address = f"127.0.0.1:{exporter.server_port}"
        groups = [
            {"targets": [address], "labels": {"instance": pod, "__metrics_path__": f"/{pod}"}}
            for pod in pods
        ]
        (tmp_path / "next").write_text(json.dumps(groups))
        (tmp_path / "next").replace(tmp_path / "pods.json")

    def alarms():
        return [(each["series"], each["state"]) for each in offbeat.alarms()]

    def load_of(pod, metric="load"):
        names = {each["name"]: each for each in offbeat.get("/v1/series")["series"]}
        return names.get(f'{metric}{{instance="{pod}",job="pods"}}')

    discover("failed", "replaced", "fine")
    with Service(tmp_path, config=RULES) as offbeat:
        job = {"job_name": "pods", "file_sd_configs": [{"files": [f"{tmp_path}/pods.json"]}]}
        write = {
            "url": f"{offbeat.url}/api/v1/write",
            "queue_config": {"batch_send_deadline": "1s"},
        }
        config = {
            "global": {"scrape_interval": "1s"},
            "scrape_configs": [job],
            "remote_write": [write],
        }
        (tmp_path / "config.yml").write_text(json.dumps(config))
        port = free_port()
        command = [require_program("prometheus"), f"--config.file={tmp_path}/config.yml"]
        command += [
            f"--storage.tsdb.path={tmp_path}/tsdb",
            f"--web.listen-address=127.0.0.1:{port}",
        ]
        with Process(command, tmp_path / "prometheus.log", port=port):
            wait_until(lambda: load_of("failed") and load_of("replaced"), "samples", timeout=120)
            wait_until(lambda: load_of("fine", "container"), "its own timestamps", timeout=120)
            exporter.failing.add("/failed")
            discover("failed", "fine")
            down = 'up{instance="failed",job="pods"}'

            def is_long_after():
                replaced = load_of("replaced")["points"]
                return load_of("fine")["points"] > replaced + 12

            wait_until(is_long_after, "the wait to pass", timeout=120)
            assert alarms() == [(down, "firing")]
            discover("fine")
            wait_until(lambda: alarms() == [(down, "resolved")], "its removal", timeout=120)
