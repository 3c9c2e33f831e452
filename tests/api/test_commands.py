import subprocess
import sys

import numpy as np
import pytest

from service.cli import sender
from service.cli.connection import Connection
from service.errors import InvalidError
from service.formats.tables import read_table
from tests.support.processes import OFFBEAT, Process, environment, free_port, run_offbeat
from tests.support.waiting import wait_until


def test_help_loads_nothing_heavy():
    script = "import sys, service.cli; print({'numba', 'fastapi', 'redis'} & set(sys.modules))"
    command = [sys.executable, "-c", script]
    assert subprocess.check_output(command, env=environment(), text=True) == "set()\n"


def test_replay_sends_each_column_and_names_the_line_of_a_rejection(service, name):
    table = "time,in,out\n2024-01-01,1,10\n2024-01-02,2,20\n2200-01-01,3,30\n"
    result = run_offbeat("replay", "-", "--url", service.url, "--series", name, input=table)
    assert "4 accepted" in result.stdout
    assert "Rejected, line 4" in result.stderr
    listed = service.get("/v1/series", series=f"{name}*")["series"]
    assert [each["value"] for each in listed] == [2, 20]


def test_replay_counts_one_in_the_singular(service, name):
    service.send(name, [1.5], [1_700_000_000])
    table = "time,value\n1700000000,1.5\n"
    result = run_offbeat("replay", "-", "--url", service.url, "--series", name, input=table)
    counts = "0 accepted, 1 duplicate, 0 late, 0 rejected, 0 alarms"
    assert result.stdout == f"Sent 1 point to {name}: {counts}.\n"


def test_replay_gives_up_with_a_message_when_nothing_answers():
    url = f"http://127.0.0.1:{free_port()}"
    result = run_offbeat("replay", "-", "--url", url, "--retry-for", 0, input="1\n2\n")
    assert result.returncode == 1
    assert result.stderr.startswith(f"offbeat: no answer from {url}")


def test_speed_spaces_points_as_their_times_do(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(sender, "monotonic", lambda: clock[0])
    monkeypatch.setattr(sender, "sleep", lambda seconds: clock.append(clock.pop() + seconds))
    table = read_table(b"time,value\n1700000000,1\n1700000010,2\n1700000040,3\n")
    timeline = sender.Timeline(["a"], table.columns)
    assert np.allclose([clock[0] for _ in timeline.paced(10)], [0, 1, 4], atol=0.05)
    assert list(timeline.paced(0)) == [(0, 3)]


def test_watch_prints_a_line_for_each_event(service, started, tmp_path, name):
    name += "[bold]"
    service.configure(name, valid_range=[0, 1])
    alarm = service.send(name, [9])["alarms"][0]["alarm"]
    command = [*OFFBEAT, "watch", "--url", service.url, "--series", name, "--after", 0]
    watcher = started(Process(command, tmp_path / "heard"))
    wait_until(lambda: f"raised    {name}  out_of_range: {alarm['reason']}" in watcher.output)
    assert watcher.output.endswith(" [critical]\n")


@pytest.mark.parametrize(
    "url", ["ftp://localhost", "http://", "localhost:x", "http://a:b@localhost"]
)
def test_a_bad_url_is_named(url):
    with pytest.raises(InvalidError, match="--url"):
        Connection(url, None, None)
