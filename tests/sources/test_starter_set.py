"""The manual's starter set, in a service with two workers; and what the file may say."""

import signal

import numpy as np
import pytest

from service.errors import InvalidError
from service.settings import load_settings
from tests.sources.stack import HOUR, MINUTE, Prometheus, this_minute
from tests.support.waiting import wait_until
from tests.test_readme import ROOT, blocks

SECRET = "hunter2-s3cret"
PODS = ["api-7d9f8b6c5d-x2x4z", "api-5c4b7f9d8-k8s7w", "node-exporter-b7m2q", "db-0", "db-1"]
EXPECTED = {
    'targets_up{job="node"}': 1,
    'node_cpu{instance="n1"}': 0.25,
    'node_memory{instance="n1"}': 0.75,
    'node_disk{instance="n1",mountpoint="/"}': 0.4,
    'http_requests{job="api"}': 100,
    'http_requests{job="flawless"}': 5,
    'http_requests{job="idle"}': 0,
    'http_error_ratio{job="api"}': 0.02,
    'http_error_ratio{job="flawless"}': 0,
    'http_p99{job="api"}': 0.91,
    'workload_cpu{namespace="shop",workload="api"}': 0.2,
    'workload_cpu{namespace="shop",workload="db"}': 0.2,
    'workload_cpu{namespace="shop",workload="node-exporter"}': 0.1,
}


def scraped(times):
    """A small shop, whose API fails for ten minutes near the end."""
    random = np.random.default_rng(0)

    def gauge(value):
        return times, value * random.normal(1, 0.002, times.size)

    def counter(rate):
        return times, np.cumsum(MINUTE * gauge(rate)[1])

    errors = np.full(times.size, 2.0)
    errors[-100:-90] = 60
    disk, bucket = (
        'fstype="ext4",instance="n1",mountpoint="/"',
        "http_request_duration_seconds_bucket",
    )
    fast = counter(90)[1]
    return {
        'up{instance="n1",job="node"}': (times, np.ones(times.size)),
        'node_cpu_seconds_total{cpu="0",instance="n1",mode="idle"}': counter(0.75),
        'node_cpu_seconds_total{cpu="0",instance="n1",mode="user"}': counter(0.25),
        'node_memory_MemAvailable_bytes{instance="n1"}': gauge(2e9),
        'node_memory_MemTotal_bytes{instance="n1"}': gauge(8e9),
        f"node_filesystem_avail_bytes{{{disk}}}": gauge(6e10),
        f"node_filesystem_size_bytes{{{disk}}}": gauge(1e11),
        'http_requests_total{code="200",job="api"}': counter(98),
        'http_requests_total{code="503",job="api"}': counter(errors),
        'http_requests_total{code="200",job="flawless"}': counter(5),
        'http_requests_total{code="200",job="idle"}': counter(0),
        f'{bucket}{{job="api",le="0.1"}}': (times, fast),
        f'{bucket}{{job="api",le="1"}}': (times, every := fast + counter(10)[1]),
        f'{bucket}{{job="api",le="+Inf"}}': (times, every),
    } | {
        f'container_cpu_usage_seconds_total{{container="c",namespace="shop",pod="{pod}"}}': counter(
            0.1
        )
        for pod in PODS
    }


def test_the_starter_set(start_service, started, tmp_path):
    now = this_minute()
    times = np.arange(now - 12 * HOUR, now + HOUR // 2, MINUTE)
    prometheus = started(Prometheus(tmp_path, scraped(times)))
    (config,) = blocks("toml", ROOT / "docs" / "sources.md")
    config = config.replace(
        "http://localhost:9090", prometheus.url.replace("//", f"//me:{SECRET}@")
    )
    service = start_service("--workers", 2, "--log-level", "debug", config=config)

    def listed(glob="*"):
        return {each["name"]: each for each in service.get("/v1/series", series=glob)["series"]}

    wait_until(lambda: sum(each["points"] > 700 for each in listed("offbeat_*").values()) == 8)
    found = {name: each for name, each in listed().items() if not name.startswith("offbeat_")}
    values = {name: each["value"] for name, each in found.items()}
    assert values == pytest.approx(EXPECTED, rel=0.02)
    assert {each["status"] for each in found.values()} == {"ready"}
    alarms = service.alarms()
    assert 'http_error_ratio{job="api"}' in {alarm["series"] for alarm in alarms}
    assert all(alarm["quiet"] for alarm in alarms)

    def added(name, query):
        url = prometheus.url.replace("//", f"//me:{SECRET}@")
        times = "step = 1\ndelay = 0\nbackfill = 0"
        return f'[[sources]]\nname = "{name}"\nurl = "{url}"\nquery = "{query}"\n{times}\n'

    more = added("clock", "time()") + added("typo", "sum(")
    (service.data_dir.parent / "offbeat.toml").write_text(config + more)
    service.popen.send_signal(signal.SIGHUP)
    wait_until(lambda: listed().get("clock", {}).get("points", 0) >= 3, "live points")
    assert set(np.diff([point["value"] for point in service.points("clock")])) == {1}
    jobs = service.get("/v1/jobs")["jobs"]
    assert [job["name"] for job in jobs if job["failures"] or not job["up"]] == ["source:typo"]
    assert "parse error" in service.output
    assert SECRET not in service.output + str(jobs) + service.http.get("/metrics").text


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        (f'url = "ftp://me:{SECRET}@host"', "http://"),
        (f'url = "http://h"\nheaders = {{ A = "{SECRET}\\n" }}', "one line"),
        (f'url = "http://h"\nheaders = {{ "A: {SECRET}" = "b" }}', "one word"),
        ('url = "http://h"\nbackfill = "35 days"', '"35d"'),
        ('url = "http://h"\nstep = 0', "step"),
        (f'url = "http://h"\nca_file = "{__file__}"', "PEM"),
        ('url = "http://h"\n[[sources]]\nname = "q"\nquery = "up"\nurl = "http://h"', "of its own"),
    ],
)
def test_bad_settings(tmp_path, line, advice):
    (tmp_path / "offbeat.toml").write_text(f'[[sources]]\nname = "q"\nquery = "up"\n{line}')
    with pytest.raises(InvalidError, match=advice) as caught:
        load_settings(tmp_path / "offbeat.toml", {})
    assert SECRET not in str(caught.value)
