"""A real Prometheus scrapes the service and writes what it scraped back to it."""

import json
import subprocess

import httpx
import pytest

from tests.support.processes import Process, free_port, require_program
from tests.support.service import Service
from tests.support.waiting import wait_until

FAILED = (
    "prometheus_remote_storage_samples_failed_total",
    "prometheus_remote_storage_metadata_failed_total",
)
RULES = """
[remote_write]
include = ["up", "offbeat_points_total"]
exclude = ['*outcome="late"*']
"""


@pytest.fixture(scope="module")
def offbeat(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("offbeat"), config=RULES) as running:
        yield running


@pytest.fixture(scope="module")
def prometheus(offbeat, tmp_path_factory):
    program, folder = require_program("prometheus"), tmp_path_factory.mktemp("prometheus")
    target = {"targets": [f"127.0.0.1:{offbeat.port}"], "labels": {"instance": "here"}}
    write = {
        "url": f"{offbeat.url}/api/v1/write",
        "queue_config": {"batch_send_deadline": "200ms"},
        "metadata_config": {"send_interval": "1s"},
    }
    config = {
        "global": {"scrape_interval": "1s"},
        "scrape_configs": [{"job_name": "offbeat", "static_configs": [target]}],
        "remote_write": [write],
    }
    (folder / "config.yml").write_text(json.dumps(config))
    port = free_port()
    command = [program, f"--config.file={folder}/config.yml", f"--storage.tsdb.path={folder}/data"]
    command += [f"--web.listen-address=127.0.0.1:{port}"]
    with (
        Process(command, folder / "log", port=port),
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as client,
    ):
        yield client


def test_remote_write_stores_what_prometheus_holds(offbeat, prometheus):
    accepted = 'offbeat_points_total{instance="here",job="offbeat",outcome="accepted"}'

    def listed():
        return {each["name"]: each["points"] for each in offbeat.get("/v1/series")["series"]}

    wait_until(lambda: listed().get(accepted, 0) >= 3, "three samples", timeout=120)
    assert {name.partition("{")[0] for name in listed()} == {"up", "offbeat_points_total"}
    assert not any('"late"' in name for name in listed())

    ours = [point["value"] for point in offbeat.points(accepted)]
    reply = prometheus.get("/api/v1/query", params={"query": accepted + "[10m]"}).json()
    theirs = [float(value) for _, value in reply["data"]["result"][0]["values"]]
    assert any(theirs[start : start + len(ours)] == ours for start in range(len(theirs)))

    wait_until(lambda: offbeat.status(accepted)["config"]["counter"], "the metadata")
    assert offbeat.status(accepted)["config"]["labels"]["outcome"] == "accepted"
    assert not offbeat.status('up{instance="here",job="offbeat"}')["config"]["counter"]
    failures = [
        line for line in prometheus.get("/metrics").text.splitlines() if line.startswith(FAILED)
    ]
    assert {line.split()[-1] for line in failures} == {"0"}


@pytest.mark.parametrize("path", ["/metrics", "/metrics/series"])
def test_promtool_finds_nothing_to_say(service, name, path):
    service.send(f'{name}{{a="\\"}}', range(600))
    exposed = service.http.get(path).raise_for_status().text
    assert "offbeat_" in exposed
    command = [require_program("promtool"), "check", "metrics"]
    checked = subprocess.run(command, input=exposed, capture_output=True, text=True, check=False)
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")
