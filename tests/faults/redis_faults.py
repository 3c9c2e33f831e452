"""What happens to Redis. Each fault takes a `Trial`."""

import contextlib
import os
import resource
import signal
import time

from redis import ResponseError

from service.store.keys import ALARM_LOG, Address
from tests.faults import stream
from tests.faults.service_faults import frozen
from tests.faults.stores import EmbeddedNode, until


def server_killed(trial):
    """It comes back with its data and without its scripts, sometimes from a half-done rewrite."""
    node = _busy_primary(trial)
    pid = node.pid
    if trial.rng.random() < 0.5:
        # It refuses if it has begun a rewrite by itself, which serves as well.
        with contextlib.suppress(ResponseError):
            node.client.bgrewriteaof()
    os.kill(pid, signal.SIGKILL)
    _replace(trial, node, pid)


def disk_full(trial):
    """A write to the append-only file is cut short, which ends the server."""
    node = _busy_primary(trial)
    pid = node.pid
    # A rewrite begins a new file, and a half-done one leaves a larger file that no longer grows.
    node.client.config_set("auto-aof-rewrite-percentage", 0)
    until(lambda: not node.client.info("persistence")["aof_rewrite_in_progress"], "a rewrite")
    files = node.folder.glob("appendonlydir/*.incr.aof")
    size = max(files, key=lambda file: int(file.name.split(".")[-3])).stat().st_size
    resource.prlimit(pid, resource.RLIMIT_CORE, (0, 0))
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (size + trial.rng.randrange(5000),) * 2)
    _replace(trial, node, pid)


def server_stalled(trial):
    """When it wakes it runs the commits that the service has given up on."""
    with frozen(_busy_primary(trial).pid):
        trial.wait_for_refusals()


def out_of_memory(trial):
    with _setting(_busy_primary(trial), "maxmemory", 1, 0):
        trial.wait_for_refusals()


def saving_failed(trial):
    """Redis refuses writes after a snapshot that it could not put in place."""
    node = _busy_primary(trial)
    obstacle = node.folder / "dump.rdb"
    obstacle.unlink(missing_ok=True)
    obstacle.mkdir()
    with _setting(node, "save", "86400 1", ""):
        until(node.client.bgsave, "a snapshot to begin")
        trial.wait_for_refusals()
    obstacle.rmdir()


def scripts_flushed(trial):
    for _ in range(3):
        for node in trial.store.primaries():
            node.client.script_flush()
        trial.advance(1)


def commit_replies_lost(trial):
    """Writes are held back, and then all run just ahead of a command that drops every client."""
    client = _busy_primary(trial).client
    for _ in range(3):
        trial.advance(1)
        client.client_pause(300, all=False)
        held = client.pipeline(transaction=False)
        time.sleep(0.15)
        held.publish("nobody", "").client_kill_filter(_type="normal").execute()


def emptied(trial):
    """Nothing that the replicas remember may outlive what Redis had."""
    with trial.paused():
        trial.verify()
        for node in trial.store.primaries():
            node.client.flushall()
        trial.begin()


def series_slot_moved(trial):
    _move_slot(trial, _busy_key(trial))


def log_slot_moved(trial):
    _move_slot(trial, ALARM_LOG)


def primary_crashed(trial):
    node = trial.store.failing_primary()
    with trial.store.suspicious():
        node.kill()
        _carry_on_without(trial)
        node.start()


def primary_hung(trial):
    """As when its machine is gone: no connection is closed, and nothing answers."""
    with trial.store.suspicious(), frozen(trial.store.failing_primary().pid):
        _carry_on_without(trial)


def primary_swapped(trial):
    """A planned failover, after which the old primary still answers."""
    heir = trial.rng.choice([node for node in trial.store.nodes if node.is_following])
    heir.client.execute_command("CLUSTER", "FAILOVER")
    until(lambda: heir.is_primary, "the replica's promotion")


def _carry_on_without(trial):
    trial.wait_for_readiness(200)
    trial.advance(3)


def _move_slot(trial, key):
    with trial.store.migrating(key, share=trial.rng.random()):
        trial.hurry()
        time.sleep(trial.rng.uniform(0, 2))


def _busy_key(trial):
    return Address(trial.rng.choice([stream.TIMED, stream.UNTIMED])).tail


def _busy_primary(trial):
    return trial.store.primary_of(_busy_key(trial))


def _replace(trial, node, pid):
    """The service starts its embedded server again, and an operator any other."""
    if isinstance(node, EmbeddedNode):
        trial.wait(lambda: node.pid != pid, "another embedded server")
        return
    trial.wait(lambda: not node.running, "the server to end")
    trial.wait_for_refusals()
    node.start()


@contextlib.contextmanager
def _setting(node, name, faulty, usual):
    node.client.config_set(name, faulty)
    yield
    node.client.config_set(name, usual)
