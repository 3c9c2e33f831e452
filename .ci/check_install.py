"""Installs Offbeat outside the checkout and checks that it serves its page and raises an alarm.

Usage: check_install.py [REQUIREMENT], such as a git URL. By default it builds a wheel.
"""

import json
import math
import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
STARTUP_SECONDS = 600
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
FROM_PYTHON = """
import sys, offbeat
assert offbeat.detect([1, 9], valid_range=(0, 5)).alarms[0].raised_index == 1
assert offbeat.Client(sys.argv[1]).send("python", [1, 2]).accepted == 2
"""


def main(requirement: str | None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        venv.create(folder / "venv", with_pip=True)
        pip = [folder / "venv/bin/pip", "--quiet", "--disable-pip-version-check"]
        if requirement is None:
            subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
            (wheel,) = folder.glob("*.whl")
            check_contents(wheel)
            requirement = str(wheel)
        subprocess.run([*pip, "install", "-c", ROOT / "pins.txt", requirement], check=True)
        check_service(folder)
    print(f"{Path(requirement).name} installs, serves and raises an alarm")


def check_contents(wheel: Path) -> None:
    listing = ["git", "ls-files", "detectors", "offbeat", "service"]
    tracked = subprocess.check_output(listing, cwd=ROOT, text=True).splitlines()
    with zipfile.ZipFile(wheel) as archive:
        if missing := sorted(set(tracked) - set(archive.namelist())):
            sys.exit(f"The wheel lacks {', '.join(missing)}")


def check_service(folder: Path) -> None:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    url = f"http://127.0.0.1:{port}"
    clean = {k: v for k, v in os.environ.items() if not k.startswith(("OFFBEAT_", "PYTHON"))}
    command = [folder / "venv/bin/offbeat", "serve", "--port", str(port)]
    with subprocess.Popen(command, cwd=folder, env=clean) as service:
        try:
            wait_until_ready(service, url)
            values = [math.sin(at / 8) + (25 if at == 2900 else 0) for at in range(3000)]
            reply = json.loads(fetch(f"{url}/v1/series/check/points", {"values": values}))
            if not any(event["alarm"]["raised_index"] == 2900 for event in reply["alarms"]):
                sys.exit(f"A spike raised no alarm: {reply}")
            # The install has no pandas, which the package must not need.
            python = [folder / "venv/bin/python", "-c", FROM_PYTHON, url]
            subprocess.run(python, cwd=folder, env=clean, check=True)
            if b"<html" not in fetch(url):
                sys.exit("The dashboard is not served")
        finally:
            service.terminate()


def wait_until_ready(service: subprocess.Popen[bytes], url: str) -> None:
    deadline = time.monotonic() + STARTUP_SECONDS
    while service.poll() is None and time.monotonic() < deadline:
        try:
            fetch(f"{url}/readyz")
            return
        except OSError:
            time.sleep(0.5)
    sys.exit("offbeat serve did not become ready")


def fetch(url: str, body: object = None) -> bytes:
    data = None if body is None else json.dumps(body).encode()
    with DIRECT.open(url, data, timeout=60) as response:
        return bytes(response.read())


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else None)
