"""Other programs, run on loopback and always ended."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.waiting import PATIENCE, wait_until

OFFBEAT = [sys.executable, "-m", "service.cli"]
ROOT = Path(__file__).parents[2]


def require_program(*names):
    """The path of the first of `names` that is installed. Skips the test, or fails it in CI."""
    search = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    for name in names:
        if path := shutil.which(name, path=search):
            return path
    missing = f"{' or '.join(names)} is not installed"
    return pytest.fail(missing) if os.environ.get("CI") else pytest.skip(missing)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def environment(extra=None):
    """This process's variables, without any Offbeat settings of the person running the tests."""
    kept = {key: value for key, value in os.environ.items() if not key.startswith("OFFBEAT_")}
    return kept | {"PYTHONPATH": str(ROOT)} | (extra or {})


def run_offbeat(*args, env=None, timeout=300, **options):
    """Run an `offbeat` command to its end, capturing its output as text."""
    command = [*OFFBEAT, *map(str, args)]
    options = {"capture_output": True, "text": True} | options
    return subprocess.run(command, env=environment(env), timeout=timeout, **options)


class Process:
    """A program in a process group of its own, with its output in the file `log`.

    As a context manager it is started, awaited on `port` if one is given, and ended.
    """

    def __init__(self, command, log, *, port=None, env=None):
        self.command = [str(part) for part in command]
        self.log = Path(log)
        self.port = port
        self.env = env
        self.popen = None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_):
        self.close()

    @property
    def pid(self):
        return self.popen.pid

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    @property
    def running(self):
        return self.popen is not None and self.popen.poll() is None

    def is_ready(self):
        return self.port is None or is_listening(self.port)

    def start(self, wait=True):
        """Start it, or start it again after `stop` or `kill`."""
        self.log.parent.mkdir(parents=True, exist_ok=True)
        with self.log.open("ab") as log:
            self.popen = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                env=environment(self.env),
                start_new_session=True,
            )
        if wait:
            # The first start in a checkout compiles every kernel.
            wait_until(self._ready_or_dead, f"{self.command} to start", timeout=600)
        return self

    def _ready_or_dead(self):
        assert self.running, f"{self.command} ended with {self.popen.returncode}:\n{self.output}"
        return self.is_ready()

    def stop(self, how=signal.SIGTERM):
        """Signal the main process alone, and return its exit status."""
        self.popen.send_signal(how)
        return self.popen.wait(PATIENCE)

    def kill(self):
        return self.stop(signal.SIGKILL)

    def restart(self):
        self.stop()
        return self.start()

    def close(self):
        """End it and whatever it left in its group."""
        if self.popen is None:
            return
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.stop()
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self.pid, signal.SIGKILL)
        self.popen.wait()
        self.popen = None
