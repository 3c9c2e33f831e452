"""Redis as it is run for others: restricted users, and Sentinels behind TLS."""

import contextlib
import logging
import re

import pytest
import trustme
from redis.utils import str_if_bytes

from service.errors import InvalidError, UnavailableError
from service.series.config import SeriesConfig
from service.store.keys import SHARDS
from service.store.outbox import Outbox
from service.store.store import Store
from tests.series.feeding import feed, logged
from tests.support.processes import ROOT, Process, free_port, require_program
from tests.support.redis_server import RedisServer
from tests.support.signals import nanoseconds
from tests.support.waiting import eventually, wait_until

pytestmark = pytest.mark.anyio

MANAGED = "~* +@all -@dangerous"


def documented(user):
    manual = (ROOT / "docs/operations.md").read_text()
    return re.search(rf"ACL SETUSER {user} on >PASSWORD (.+)", manual)[1].partition("#")[0]


@pytest.mark.parametrize("is_cluster", [False, True])
@pytest.mark.parametrize("is_managed", [True, False])
async def test_a_restricted_user_is_enough(
    started, tmp_path, open_fleet, caplog, is_managed, is_cluster
):
    cluster = ["--cluster-enabled", "yes", "--cluster-port", free_port()] if is_cluster else []
    program = require_program("redis-server")
    server = started(RedisServer(tmp_path, *cluster, program=program))
    if is_cluster:
        server.client.execute_command("CLUSTER ADDSLOTSRANGE", 0, 16383)
        wait_until(lambda: server.client.cluster("info")["cluster_state"] == "ok")
    rules = MANAGED if is_managed else documented("offbeat")
    server.client.execute_command("ACL SETUSER", "app", "on", ">secret", *rules.split())

    fleet = await open_fleet(server.url.replace("//", "//app:secret@"))
    await fleet.check_ready()
    await fleet.configure("pump", SeriesConfig(valid_range=(0, 10)), replace=True)
    events = await feed(fleet, "pump", [5] * 600 + [99], nanoseconds(601))
    assert events[-1].alarm.id in [event.alarm.id for event in await logged(fleet)]
    assert len(await fleet.store.database.partition(SHARDS)) == (64 if is_cluster else 1)
    assert await Outbox(fleet.store.database, "team").acquire()
    await fleet.store.tidy(0)
    await fleet.delete("pump")
    denied = {str_if_bytes(entry["object"]) for entry in server.client.acl_log()}
    assert denied <= {"info", "client|setinfo"}
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


@pytest.fixture
def sentinel_url(started, tmp_path):
    """Both servers want a user, and have a certificate for another name."""
    authority, certificate = trustme.CA(), tmp_path / "server.pem"
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("redis.example").private_key_and_cert_chain_pem.write_to_path(certificate)
    common = (
        f"bind 127.0.0.1\nport 0\ndir {tmp_path}\ntls-auth-clients no\ntls-replication yes\n"
        f"tls-cert-file {certificate}\ntls-key-file {certificate}\n"
        f"tls-ca-cert-file {tmp_path}/ca.pem\nuser default off\n"
    )
    primary, sentinel = free_port(), free_port()
    configs = {
        primary: f"user app on >secret {documented('offbeat')}\nuser own on >own &* +@all\n",
        sentinel: f"user asker on >other {documented('offbeat-sentinel')}\n"
        f"sentinel monitor main 127.0.0.1 {primary} 1\n"
        "sentinel auth-user main own\nsentinel auth-pass main own\n",
    }
    for port, text in configs.items():
        config = tmp_path / f"{port}.conf"
        config.write_text(f"{common}tls-port {port}\n{text}")
        command = [require_program("redis-server"), config, *["--sentinel"] * (port == sentinel)]
        started(Process(command, config.with_suffix(".log"), port=port))
    return (
        f"rediss+sentinel://app:secret@127.0.0.1:{sentinel}/main?ssl_ca_certs={tmp_path}/ca.pem"
        "&sentinel_username=asker&sentinel_password=other"
    )


async def test_sentinels_take_a_user_and_options_that_are_not_text(sentinel_url, open_fleet):
    fleet = await open_fleet(f"{sentinel_url}&ssl_check_hostname=false")

    async def is_ready():
        # On a busy machine a handshake can outlast the short wait for a Sentinel.
        with contextlib.suppress(UnavailableError):
            await fleet.check_ready()
            return True

    await eventually(is_ready)
    async with Store(f"{sentinel_url}&ssl_check_hostname=true") as store:
        with pytest.raises(UnavailableError, match="No master found"):
            await store.check_writable()


async def test_a_sentinel_that_is_away_is_named_by_its_address_alone():
    address = f"127.0.0.1:{free_port()}"
    async with Store(f"redis+sentinel://{address}/main?sentinel_password=secret") as store:
        with pytest.raises(UnavailableError, match=f"'main' : {address} - ") as caught:
            await store.check_writable()
    assert "password" not in str(caught.value)


def test_an_unknown_sentinel_option_is_refused():
    with pytest.raises(InvalidError):
        Store("redis+sentinel://127.0.0.1:1/main?sentinel_user=asker")
