import shutil
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.processes import ROOT, environment


@pytest.fixture
def checkout(tmp_path):
    """The scripts, and a .venv whose Python only notes what pip was asked to install."""
    root = tmp_path / "a checkout"
    shutil.copytree(ROOT / "scripts", root / "scripts")
    for name in ("pyproject.toml", "pins.txt"):
        shutil.copy(ROOT / name, root)
    (root / ".venv/bin").mkdir(parents=True)
    (root / ".venv/bin/pip").touch()
    (root / ".venv/bin/python").write_text('#!/bin/sh\necho "$@" >>installs\ntest ! -e offline\n')
    (root / ".venv/bin/python").chmod(0o755)
    return root


def set_up(root, *extras):
    command = [root / "scripts/setup", *extras]
    return subprocess.run(command, env=environment({"PYTHON": sys.executable}), cwd="/").returncode


def installs(root):
    return [line.split()[-1] for line in (root / "installs").read_text().splitlines()]


def test_setup_installs_only_when_something_is_missing_or_changed(checkout):
    for extras in ([], [], ["test"], [], ["test"]):
        assert set_up(checkout, *extras) == 0
    assert installs(checkout) == [".[apprise,mqtt,xlsx]", ".[apprise,mqtt,test,xlsx]"]
    (checkout / "pins.txt").write_text("numpy==2.0.0\n")
    set_up(checkout)
    assert installs(checkout)[2:] == [".[apprise,mqtt,test,xlsx]"]


def test_a_failed_install_is_tried_again(checkout):
    (checkout / "offline").touch()
    assert set_up(checkout) == 1
    (checkout / "offline").unlink()
    assert set_up(checkout) == 0
    assert len(installs(checkout)) == 2


def test_the_pins_are_plain_versions_that_cover_the_project():
    pins = [Requirement(line) for line in (ROOT / "pins.txt").read_text().splitlines()]
    assert not any(pin.url for pin in pins)
    versions = {canonicalize_name(pin.name): str(pin.specifier).removeprefix("==") for pin in pins}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    pinned = [extras[name] for name in extras.keys() - {"benchmark", "gutentag"}]
    for wanted in (Requirement(r) for group in [project["dependencies"], *pinned] for r in group):
        version = versions.get(canonicalize_name(wanted.name))
        assert version, f"{wanted} has no pin: run scripts/pin"
        assert version in wanted.specifier, f"{wanted} is pinned to {version}: run scripts/pin"
