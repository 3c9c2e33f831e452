"""A real service with default settings tells a real webhook of each way in which a sensor dies.

Only its clock is false: the test moves it on, so that twenty minutes take a few seconds.
"""

import os
import time

import cramjam
import pytest

from tests.formats.test_remote_write import sample, series
from tests.notify.listener import Listener
from tests.notify.setups import receiver
from tests.support.processes import ROOT
from tests.support.service import Service, series_path
from tests.support.waiting import wait_until

MOVED_CLOCK = """
import mmap, pathlib, time
with pathlib.Path(__file__).with_name("skipped").open("rb") as file:
    skipped = mmap.mmap(file.fileno(), 8, access=mmap.ACCESS_READ)
true_time = time.time_ns
time.time_ns = lambda: true_time() + 10**9 * int.from_bytes(skipped[:], "little")
"""

STEP, DEATH, FLUSH, END = 10, 200, 600, 1300
MISSING = ["nan", "null", "unavailable"]
STAMPS = {
    "on-time": lambda now, uptime: now,
    "lags-40-seconds": lambda now, uptime: now - 40,
    "lags-5-hours": lambda now, uptime: now - 5 * 3600,
    "uptime": lambda now, uptime: uptime,
    "uptime-in-ms": lambda now, uptime: 1000 * uptime,
    "flushes": lambda now, uptime: now,
}
DOWN = 'up{instance="down",job="pods"}'
DEAD = {*MISSING, *STAMPS, "no-clock", DOWN}


class Plant:
    """Every sender, each of which reports once a step until it dies."""

    def __init__(self, service, skipped):
        self.service, self._skipped = service, skipped

    def post(self, name, body, **params):
        self.service.http.post(
            series_path(name, "/points"), content=body, params=params
        ).raise_for_status()

    def upload(self):
        now, values = int(time.time()), [at % 7 for at in range(5000)]
        self.service.send("undated-file", values)
        self.service.send("old-file", values, range(now - 90_000, now - 85_000))
        self.service.send("recent-file", values, range(now - 5000, now), notify="false")

    def step(self, second):
        os.pwrite(self._skipped.fileno(), second.to_bytes(8, "little"), 0)
        now = int(time.time()) + second
        self.service.send("healthy", [21.5], [now - 5 * 3600])
        for word in MISSING:
            self.post(word, "21.5" if second < DEATH else word)
        if second < DEATH:
            self.post("no-clock", "21.5")
            for name, stamp in STAMPS.items():
                self.service.send(name, [21.5], [stamp(now, second + 1)])
        if second == FLUSH:
            self.service.send("flushes", [21.5] * 5, range(now - 300, now - 250, STEP))
        self.scrape(now, second < DEATH)

    def scrape(self, now, is_before):
        samples = [("up", "fine", 1), ("up", "down", int(is_before))]
        samples += [("finished_pod", "fine", 1), ("federated", "elsewhere", 1)] * is_before
        body = b"".join(
            series(metric, sample(value, 1000 * now), instance=instance, job="pods")
            for metric, instance, value in samples
        )
        packed = bytes(cramjam.snappy.compress_raw(body))
        self.service.http.post("/api/v1/write", content=packed).raise_for_status()


@pytest.fixture
def webhook():
    with Listener() as listener:
        yield listener


@pytest.fixture
def plant(tmp_path, webhook):
    (tmp_path / "sitecustomize.py").write_text(MOVED_CLOCK)
    (tmp_path / "skipped").write_bytes(bytes(8))
    config = receiver("all", f"{webhook.url}/all", series="*")
    config += receiver("pager", f"{webhook.url}/pager", series="*", severities=["critical"])
    env = {"PYTHONPATH": os.pathsep.join(map(str, (ROOT, tmp_path)))}
    with (
        Service(tmp_path, config=config, env=env) as service,
        (tmp_path / "skipped").open("r+b") as skipped,
    ):
        yield Plant(service, skipped)


def test_each_dead_sensor_is_told_and_none_ends_falsely(plant, webhook):
    def told(path):
        return {alarm["series"] for alarm in webhook.heard("raised", path)}

    def run(first, end):
        for second in range(first, end, STEP):
            plant.step(second)

    plant.upload()
    run(0, DEATH + 7 * STEP)
    wait_until(lambda: told("/all") >= DEAD, "every warning")
    assert not told("/pager")
    run(DEATH + 7 * STEP, FLUSH + 7 * STEP)
    wait_until(lambda: len(webhook.wait_for("flushes", path="/all")) == 2, "its second death")
    run(FLUSH + 7 * STEP, END)
    wait_until(lambda: told("/pager") >= DEAD, "every page")

    assert told("/all") == told("/pager") == DEAD
    assert [alarm["series"] for alarm in webhook.heard("resolved")] == ["flushes"]
    firing = plant.service.alarms(state="firing")
    assert {(each["series"], each["kind"]) for each in firing} == {
        (name, "no_data") for name in DEAD
    }
    assert {each["series"] for each in firing if "were missing" in each["reason"]} == {*MISSING}
