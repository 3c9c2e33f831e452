"""Installs exactly the oldest version that pyproject.toml allows of each library, and tests that.

Usage: check_lower_bounds.py [PYTEST ARGUMENTS]. By default it runs the tests that use those
libraries. Run it with the oldest supported Python.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FOR_DEVELOPERS = {"test", "lint", "benchmark", "gutentag"}
TESTS = ["alarms", "api", "detectors", "formats", "notify", "protocols", "python", "store"]
# Beside the oldest FastAPI, pip finds only a Schemathesis that is too old for this test.
FUZZING = "tests/api/test_openapi.py::test_generated_requests_get_only_documented_answers"
HELP = """
import typer.main
from service.cli import app
for command in [[], *([name] for name in typer.main.get_command(app).commands)]:
    assert app([*command, "--help"], standalone_mode=False) == 0
"""


def main(arguments: list[str]) -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    optional = [each for name in extras.keys() - FOR_DEVELOPERS for each in extras[name]]
    oldest = list(map(at_lower_bound, project["dependencies"] + optional))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        venv.create(folder / "venv", with_pip=True)
        python = folder / "venv/bin/python"
        # Another numba must not overwrite the checkout's compiled kernels.
        options = {"cwd": ROOT, "env": os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}}
        install = ["-m", "pip", "install", "--quiet", "--only-binary=:all:", f"{ROOT}[test]"]
        subprocess.run([python, *install, *oldest], check=True)
        subprocess.run([python, "-c", HELP], stdout=subprocess.DEVNULL, check=True, **options)
        tests = [f"--deselect={FUZZING}", *(arguments or (f"tests/{name}" for name in TESTS))]
        sys.exit(subprocess.run([python, "-m", "pytest", *tests], **options).returncode)


def at_lower_bound(requirement: str) -> str:
    if not (match := re.fullmatch(r"([\w.\[\],-]+)>=([\w.]+)(,[^;]*)?(;.*)?", requirement)):
        sys.exit(f"{requirement} has no lower bound")
    return f"{match[1]}=={match[2]}{match[4] or ''}"


if __name__ == "__main__":
    main(sys.argv[1:])
