"""Background jobs and workers that die."""

import asyncio
import os
import signal
import time
from pathlib import Path

import pytest
from prometheus_client import REGISTRY

from service import jobs
from service.errors import UnavailableError
from tests.support.waiting import eventually, wait_until


def state(name):
    metrics = ("offbeat_background_job_up", "offbeat_background_job_failures_total")
    return tuple(REGISTRY.get_sample_value(metric, {"name": name}) for metric in metrics)


@pytest.mark.anyio
@pytest.mark.parametrize("error", [KeyError, asyncio.CancelledError])
async def test_a_job_that_fails_is_down_until_it_runs_steadily_again(monkeypatch, name, error):
    monkeypatch.setattr(jobs, "_STEADY_SECONDS", 0.05)
    is_broken = True

    async def work():
        raise error if is_broken else UnavailableError

    task = asyncio.create_task(jobs.repeat(work, 0.01, name=name))
    await eventually(lambda: state(name) == (0, 2))
    is_broken = False
    await eventually(lambda: state(name) == (1, 2))
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task


def workers_of(service):
    children = Path(f"/proc/{service.pid}/task/{service.pid}/children").read_text().split()
    return {
        int(pid) for pid in children if b"spawn_main" in Path(f"/proc/{pid}/cmdline").read_bytes()
    }


def test_a_killed_worker_is_replaced_and_leaves_its_counts_but_no_files(start_service, tmp_path):
    own = start_service("--workers", 2, config="", env={"TMPDIR": str(tmp_path)})
    wait_until(lambda: own.output.count("listening") == 2)
    own.http.headers["Connection"] = "close"
    for _ in range(10):
        own.send("pump", [1])
    files, workers = set(tmp_path.glob("offbeat-*/*.db")), workers_of(own)
    assert files
    config = own.log.with_name("offbeat.toml")
    config.write_text('[[series]]\nmatch = "*"\nsigmas = 7')
    own.popen.send_signal(signal.SIGHUP)
    wait_until(lambda: own.output.count("is reloaded") == 2)
    config.write_text("half an edit")

    # Stopped first, so that they die while the supervisor waits for the answer to a ping.
    for how in (signal.SIGSTOP, signal.SIGKILL):
        for pid in workers:
            os.kill(pid, how)
        time.sleep(1)
    wait_until(lambda: own.output.count("starting another") == 2, timeout=30)
    wait_until(lambda: own.output.count("listening") == 4)
    own.send("pump", [1])
    assert own.metric("offbeat_points_total", outcome="accepted") == 11
    assert own.configure("new")["config"]["sigmas"] == 7
    assert len(set(tmp_path.glob("offbeat-*/*.db"))) == len(files)
    assert {"name": "no_data", "up": True, "failures": 0} in own.get("/v1/jobs")["jobs"]
