"""What happens to the service's processes and to its clients. Each fault takes a `Trial`."""

import contextlib
import json
import os
import signal
import time

from service.store.keys import Address
from tests.faults import stream
from tests.support.processes import run_offbeat
from tests.support.service import series_path


@contextlib.contextmanager
def frozen(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def service_killed(trial):
    replica = trial.rng.choice(trial.replicas)
    _kill_with_workers(replica)
    replica.start()


def service_killed_while_starting(trial):
    replica = trial.rng.choice(trial.replicas)
    _kill_with_workers(replica)
    replica.start(wait=False)
    time.sleep(trial.rng.uniform(0, 3))
    _kill_with_workers(replica)
    replica.start()


def service_terminated(trial):
    number = trial.rng.randrange(len(trial.replicas))
    replica, subscriber = trial.replicas[number], trial.subscribers[number]
    trial.wait(lambda: subscriber.socket, "a subscriber")
    subscriber.close_codes.clear()
    assert replica.stop() == 0
    assert trial.wait(lambda: subscriber.close_codes, "the websocket to close")[0] == 1012
    replica.start()


def replica_frozen(trial):
    """It wakes with old requests, an old cache and perhaps a commit half sent."""
    with frozen(trial.rng.choice(trial.replicas).pid):
        trial.advance(2)


def supervisor_killed(trial):
    """Its workers and its embedded server are left behind."""
    replica = trial.replicas[0]
    replica.kill()
    # They may answer a probe yet, so only the log shows that the next start is ready.
    replica.start(wait=False)
    trial.wait(lambda: _workers(replica) or not replica.running, "the next start")
    assert replica.running, replica.output


def worker_killed(trial):
    def workers():
        return _workers(trial.replicas[0])

    before = trial.wait(lambda: len(found := workers()) == 2 and found, "both workers")
    trial.advance(1)
    os.kill(trial.rng.choice(before), signal.SIGKILL)
    trial.wait(lambda: set(workers()) - set(before), "another worker")


def service_and_server_killed(trial):
    server = trial.store.node.pid
    os.killpg(trial.replicas[0].pid, signal.SIGSTOP)
    os.kill(server, signal.SIGKILL)
    service_killed(trial)


def second_service_started(trial):
    replica = trial.replicas[0]
    second = run_offbeat("serve", "--port", 0, "--data-dir", replica.data_dir)
    assert second.returncode != 0
    assert f"in use by another Offbeat (process {replica.pid})" in " ".join(second.stderr.split())


def replies_lost(trial):
    for sender in trial.senders:
        sender.replies_to_lose = 6
    trial.advance(7)


def snapshot_damaged(trial):
    """The replica is started again, since one that has the series in memory would not notice."""
    key, replica = Address(stream.SLOW).snapshot, trial.replicas[0]
    client = trial.store.primary_of(key).client
    with trial.paused():
        client.setrange(key, trial.rng.randint(0, client.strlen(key)) // 2 + 16, b"damage")
        _kill_with_workers(replica)
        logged = len(replica.output)
        replica.start()
        for name in stream.SERIES:
            trial.client.call("GET", series_path(name), replica.url)
        rebuilt = [line for line in replica.output[logged:].splitlines() if "is rebuilt" in line]
        assert rebuilt
        assert all(repr(stream.SLOW) in line for line in rebuilt)
        assert 1 <= replica.metric("offbeat_snapshots_rebuilt_total") <= len(rebuilt)


def _kill_with_workers(replica):
    os.killpg(replica.pid, signal.SIGKILL)
    replica.popen.wait()


def _workers(replica):
    """The process ids of those that have said that they listen, and still run."""
    lines = [line for line in replica.output.splitlines() if "is listening" in line]
    found = []
    for pid in (json.loads(line)["process"] for line in lines):
        with contextlib.suppress(ProcessLookupError):
            if os.getpgid(pid) == replica.pid:
                found.append(pid)
    return found
