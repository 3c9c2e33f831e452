import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import redis

from service.errors import OffbeatError
from service.store.embedded import EmbeddedServer, FolderInUseError
from service.store.folder import DataFolder
from tests.support.processes import environment
from tests.support.waiting import wait_until

KILLED_OWNER = """
import os, pathlib, redis, signal, sys
from service.store.embedded import EmbeddedServer
with EmbeddedServer(pathlib.Path(sys.argv[1])) as server:
    redis.from_url(server.url).set("kept", 1)
    print(server.pid, flush=True)
    os.kill(os.getpid(), signal.SIGKILL)
"""


def kept(server):
    try:
        with redis.from_url(server.url) as client:
            return client.get("kept")
    except redis.ConnectionError:
        return None


def keep(server):
    with redis.from_url(server.url) as client:
        client.set("kept", 1)


@pytest.mark.parametrize("folder", ["data", "a b?c#d%20é", "long/" * 30])
def test_data_outlives_a_stop_in_any_folder(tmp_path, folder):
    with EmbeddedServer(tmp_path / folder) as server:
        keep(server)
    assert server.pid is None
    with EmbeddedServer(tmp_path / folder) as server:
        assert kept(server) == b"1"


def test_a_server_that_dies_is_started_again(tmp_path):
    with EmbeddedServer(tmp_path) as server:
        keep(server)
        first = server.pid
        os.kill(first, signal.SIGKILL)
        wait_until(lambda: server.pid not in (None, first))
        assert wait_until(lambda: kept(server)) == b"1"


def test_a_server_whose_socket_is_removed_is_started_again(tmp_path):
    with EmbeddedServer(tmp_path) as server:
        keep(server)
        os.unlink(server.url.removeprefix("unix://"))
        assert wait_until(lambda: kept(server)) == b"1"


@pytest.mark.parametrize("then_killed", [False, True])
def test_an_orphan_is_taken_over_watched_and_stopped(tmp_path, then_killed):
    command = [sys.executable, "-c", KILLED_OWNER, tmp_path]
    orphan = int(subprocess.run(command, env=environment(), stdout=subprocess.PIPE).stdout)
    with EmbeddedServer(tmp_path) as server:
        assert server.pid == orphan
        if then_killed:
            os.kill(orphan, signal.SIGKILL)
            wait_until(lambda: server.pid not in (None, orphan))
        assert wait_until(lambda: kept(server)) == b"1"
    assert server.pid is None


def test_a_second_owner_is_refused_and_harms_nothing(tmp_path):
    with EmbeddedServer(tmp_path) as server:
        keep(server)
        with pytest.raises(FolderInUseError, match=f"process {os.getpid()}"):
            EmbeddedServer(tmp_path).__enter__()
        assert kept(server) == b"1"


def test_a_write_cut_short_by_a_crash_needs_no_repair(tmp_path, caplog):
    with EmbeddedServer(tmp_path) as server:
        keep(server)
    with next(tmp_path.glob("appendonlydir/*incr.aof")).open("ab") as file:
        file.write(b"*1\r\n$5\r\nMULTI\r\n*2\r\n$3\r\nDEL\r\n$4\r\nkept\r\n*3\r\n$3\r\nSE")
    with EmbeddedServer(tmp_path) as server:
        assert kept(server) == b"1"
    assert "in the middle of a write" in caplog.text


def cut(files, share):
    (log,) = files.glob("*incr.aof")
    whole = log.read_bytes()
    end = int(len(whole) * share)
    log.write_bytes(whole[: end if share == 0.5 else whole.index(b"*3", end)])


def unlist_log(files):
    manifest = files / "appendonly.aof.manifest"
    manifest.write_text(manifest.read_text().splitlines(keepends=True)[0])


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (lambda files: cut(files, 0.5), r"incr\.aof has only \d+ of its"),
        (lambda files: cut(files, 0.3), r"incr\.aof has only \d+ of its"),
        (unlist_log, "manifest does not list"),
        (shutil.rmtree, r"incr\.aof is missing"),
    ],
    ids=["cut in a write", "cut between writes", "manifest cut", "all gone"],
)
def test_a_folder_that_has_lost_data_is_refused_untouched_until_that_is_accepted(
    tmp_path, damage, said
):
    with EmbeddedServer(tmp_path) as server:
        for _ in range(9):
            keep(server)
    damage(files := tmp_path / "appendonlydir")
    left = {file: file.read_bytes() for file in files.glob("*")}
    with pytest.raises(OffbeatError, match=rf"{said}.*delete .*offbeat\.written"):
        EmbeddedServer(tmp_path).__enter__()
    assert {file: file.read_bytes() for file in files.glob("*")} == left
    (tmp_path / "offbeat.written").unlink()
    with EmbeddedServer(tmp_path) as server:
        keep(server)


def test_how_far_the_log_has_come_is_noted_while_it_runs_and_across_a_rewrite(tmp_path):
    folder = DataFolder(tmp_path)
    with EmbeddedServer(tmp_path) as server, redis.from_url(server.url) as client:
        client.set("long", "x" * 1000)
        wait_until(lambda: folder.noted().size > 1000)
        client.bgrewriteaof()
        keep(server)
        os.kill(server.pid, signal.SIGKILL)
        assert wait_until(lambda: kept(server)) == b"1"


@pytest.mark.parametrize("is_ambiguous", [False, True])
def test_a_missing_manifest_is_mended_or_named_even_with_no_note(tmp_path, caplog, is_ambiguous):
    with EmbeddedServer(tmp_path) as server:
        keep(server)
    (tmp_path / "appendonlydir/appendonly.aof.manifest").unlink()
    (tmp_path / "offbeat.written").unlink()
    if is_ambiguous:
        (tmp_path / "appendonlydir/appendonly.aof.2.incr.aof").touch()
        with pytest.raises(OffbeatError, match="manifest is missing"):
            EmbeddedServer(tmp_path).__enter__()
    else:
        with EmbeddedServer(tmp_path) as server:
            assert kept(server) == b"1"
        assert "manifest was missing" in caplog.text


def test_a_folder_that_cannot_be_used_names_the_cause(tmp_path):
    with EmbeddedServer(tmp_path) as server:
        keep(server)
    with next(tmp_path.glob("appendonlydir/*incr.aof")).open("ab") as file:
        file.write(b"junk\r\n")
    with pytest.raises(OffbeatError, match=r"valkey\.log ends with"):
        EmbeddedServer(tmp_path).__enter__()
    with pytest.raises(OffbeatError, match="--data-dir"):
        EmbeddedServer(tmp_path / "valkey.log").__enter__()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lists a process's children")
def test_a_rewrite_of_the_log_gives_way_to_the_service(tmp_path):
    with EmbeddedServer(tmp_path) as server, redis.from_url(server.url) as client:
        keep(server)
        client.config_set("rdb-key-save-delay", 30_000_000)
        client.bgrewriteaof()
        fork = int(Path(f"/proc/{server.pid}/task/{server.pid}/children").read_text())
        usual = os.getpriority(os.PRIO_PROCESS, server.pid)
        wait_until(lambda: os.getpriority(os.PRIO_PROCESS, fork) > usual)
