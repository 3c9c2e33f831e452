"""SIGHUP, and `offbeat check`."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from typer.testing import CliRunner

from service.api.reloading import Reloader, Revisions
from service.cli import app
from service.errors import InvalidError
from tests.notify.listener import Listener
from tests.support.service import read_until_closed
from tests.support.waiting import PATIENCE, wait_until

BEFORE = """
admin_tokens = ["admin"]
read_tokens = ["old"]
[[series]]
match = "pump/*"
valid_range = [0, 100]
"""
AFTER = """
admin_tokens = ["admin"]
read_tokens = ["new"]
access_log = true
[[series]]
match = "pump/*"
valid_range = [0, 50]
[[groups]]
match = "pump/1/*"
[[notifications.receivers]]
name = "team"
url = "{url}"
"""


def reload(service, text, logged, count=1):
    (service.log.parent / "offbeat.toml").write_text(text)
    before = service.output.count(logged)
    os.killpg(service.pid, signal.SIGHUP)
    wait_until(lambda: service.output.count(logged) == before + count, logged)


def statuses(service, token):
    """Each request has a connection of its own, so that they reach every worker."""
    headers = {"Authorization": f"Bearer {token}", "Connection": "close"}
    return {service.http.get("/v1/series", headers=headers).status_code for _ in range(20)}


@pytest.mark.parametrize("workers", [1, 2])
def test_a_reload_reaches_every_worker_and_drops_no_request(start_service, started, workers):
    service = start_service("--workers", workers, config=BEFORE, token="admin")
    wait_until(lambda: service.output.count("is listening at") == workers, "every worker")
    receiver, is_over = started(Listener()), threading.Event()
    for name in ("pump/1/flow", "pump/1/current"):
        service.send(name, [10])

    def keep_sending():
        sent = 0
        with httpx.Client(headers=service.headers, timeout=PATIENCE, trust_env=False) as client:
            while not is_over.wait(0.01):
                url = f"{service.url}/v1/series/pump%2F2%2F{sent}/points"
                client.post(url, json=1, headers={"Connection": "close"}).raise_for_status()
                sent += 1
        return sent

    old_token = {"Authorization": "Bearer old"}
    with (
        ThreadPoolExecutor() as threads,
        service.subscribe(additional_headers=old_token) as revoked,
    ):
        sending = threads.submit(keep_sending)
        try:
            reload(service, AFTER.replace("valid_range", "valid_rang"), "was not reloaded")
            wait_until(lambda: service.metric("offbeat_reload_failed"))
            assert "series.0.valid_rang: no such" in service.get("/v1/jobs")["warnings"][0]
            assert (statuses(service, "old"), statuses(service, "new")) == ({200}, {401})
            with service.subscribe() as kept:
                reload(service, AFTER.format(url=receiver.url), "is reloaded", workers)
                assert (statuses(service, "old"), statuses(service, "new")) == ({401}, {200})
                assert read_until_closed(revoked)[1] == 1008
                assert kept.ping().wait(PATIENCE)
        finally:
            is_over.set()
    names = [each["name"] for each in service.every("series", "/v1/series")]
    assert len(names) == sending.result() + 2
    for name in names:
        wait_until(lambda name=name: service.status(name)["config"]["valid_range"] == [0, 50], name)
    assert service.get("/v1/jobs")["warnings"] == ["Only a restart can change access_log."]
    assert not service.metric("offbeat_reload_failed")
    service.send("pump/1/flow", [70])
    receiver.wait_for("pump/1/flow")
    wait_until(lambda: service.http.get("/v1/groups/pump%2F1").is_success, "the group")
    wait_until(lambda: service.metric("offbeat_sharing_workers") == workers, "sharing")
    assert "starting another" not in service.output
    assert service.stop() == 0


@pytest.fixture
def reloaded(tmp_path):
    """The latest revision, once a service that began with the first text has read the others."""

    def after(first, *texts, **flags):
        (file := tmp_path / "offbeat.toml").write_text(first)
        reloader, revisions = Reloader(file, flags), Revisions(tmp_path)
        for text in texts:
            file.unlink() if text is None else file.write_text(text)
            reloader.reload(revisions)
        return revisions.latest()

    return after


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "cannot read"),
        ("admin_tokens = [", "is not TOML"),
        ("", "no token is left"),
        (BEFORE + "window = 900000", "rule for 'pump/*'"),
        (BEFORE + "history = 200000\n[limits]\nhistory = 200000", "restart can change [limits]"),
    ],
)
def test_a_bad_file_keeps_the_last_good_one(reloaded, text, cause):
    revision = reloaded(BEFORE, BEFORE.replace("old", "new"), text)
    assert revision.has_failed
    assert cause in revision.warning
    assert revision.changes["read_tokens"][0].get_secret_value() == "new"
    assert (revision.number, list(revision.changes)) == (1, ["read_tokens"])


def test_what_needs_a_restart_is_named_until_it_is_put_back(reloaded):
    text = "port = 1\nworkers = 3\n[limits]\nseries = 5"
    revision = reloaded("", text, text, port=2)
    assert revision.warning == "Only a restart can change workers, limits.series."
    assert not revision.changes
    assert not reloaded("", text, "").warning


def test_every_change_to_a_rule_counts_even_to_a_default_or_back(reloaded):
    assert "sigmas" in reloaded(BEFORE, BEFORE + "sigmas = 3").changes["series"][0].model_fields_set
    assert reloaded(BEFORE, BEFORE + "sigmas = 9", BEFORE).changes["series"][0].sigmas == 3


def test_check_passes_a_good_file_and_names_the_fault_of_a_bad_one(tmp_path):
    def check(text):
        (file := tmp_path / "offbeat.toml").write_text(text)
        return CliRunner().invoke(app, ["check", str(file)], catch_exceptions=False)

    assert check(BEFORE).output.endswith("is valid.\n")
    for text, cause in [
        ("prot = 1", "prot: no such setting"),
        (BEFORE + "history = 200000", "over the limit"),
        (f'tls_cert = "{__file__}"', "TLS files"),
    ]:
        with pytest.raises(InvalidError, match=cause):
            check(text)
