"""The work behind scripts/setup. It needs only the standard library."""

import compileall
import fcntl
import hashlib
import json
import os
import subprocess
import sys
import tomllib
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
STAMP = VENV / "offbeat-setup.json"
PROJECT, PINS = ROOT / "pyproject.toml", ROOT / "pins.txt"
PACKAGES = (ROOT / "detectors", ROOT / "offbeat", ROOT / "service")
# Small enough that every option of the service may as well work at once.
ALWAYS = {"apprise", "mqtt", "xlsx"}


def main(wanted: set[str]) -> None:
    known = tomllib.loads(PROJECT.read_text("utf-8"))["project"]["optional-dependencies"]
    if unknown := wanted.difference(known):
        sys.exit(f"There is no extra named {min(unknown)}. Choose from {', '.join(known)}.")
    # Two scripts started together take turns. The lock goes when this process does.
    fcntl.flock(os.open(ROOT, os.O_RDONLY), fcntl.LOCK_EX)

    stamp = read_stamp()
    # A virtual environment holds its own path, so it does not survive a move.
    if stamp.get("root", str(ROOT)) != str(ROOT) or not (PYTHON.exists() and has_pip()):
        create_environment()
        stamp = {}
    extras = sorted((ALWAYS | wanted | set(stamp.get("extras", "").split())) & set(known))
    current = {
        "root": str(ROOT),
        "extras": " ".join(extras),
        "packages": digest([PROJECT, PINS]),
        "source": digest(sorted(file for each in PACKAGES for file in each.glob("**/*.py"))),
    }
    if any(stamp.get(key) != current[key] for key in ("extras", "packages")):
        install(extras)
    if stamp != current:
        # As pip does for other packages: where Python may not write bytecode, starts stay quick.
        for package in PACKAGES:
            compileall.compile_dir(package, quiet=2)
        STAMP.write_text(json.dumps(current))


def read_stamp() -> dict[str, str]:
    try:
        return dict(json.loads(STAMP.read_text()))
    except (OSError, ValueError):
        return {}


def digest(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()


def has_pip() -> bool:
    return (VENV / "bin" / "pip").exists()


def create_environment() -> None:
    print("Creating .venv", file=sys.stderr)
    # This may be the Python of the environment that is about to be cleared.
    base = os.path.realpath(sys.executable)
    run(
        [base, "-m", "venv", "--clear", str(VENV)],
        "Could not create .venv. On Debian and Ubuntu, install the package python3-venv.",
    )


def install(extras: list[str]) -> None:
    print(f"Installing Offbeat with {', '.join(extras)}; this takes a minute", file=sys.stderr)
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    run(
        [*pip, "--constraint", PINS.name, "--editable", f".[{','.join(extras)}]"],
        "Could not install the packages. Fix what pip reports above and run this again.",
    )


def run(command: list[str], advice: str) -> None:
    if subprocess.run(command, cwd=ROOT, stdout=sys.stderr).returncode:
        sys.exit(advice)


if __name__ == "__main__":
    main(set(sys.argv[1:]))
