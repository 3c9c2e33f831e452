"""The configuration in deploy/replicas, run by real nginx in front of two replicas."""

import select
import socket
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
import yaml

from tests.faults import service_faults
from tests.faults.deployment import deploy
from tests.faults.stores import Single
from tests.faults.trial import Trial
from tests.support.processes import ROOT, Process, free_port, require_program
from tests.support.service import problem, series_path
from tests.support.waiting import PATIENCE, wait_until

FOLDER = ROOT / "deploy" / "replicas"


class Nginx(Process):
    """Only the addresses and the log's place are changed."""

    def __init__(self, folder, upstream_ports):
        port = free_port()
        site = (FOLDER / "nginx.conf").read_text()
        services = yaml.safe_load((FOLDER / "docker-compose.yml").read_text())["services"]
        replicas = [name for name, service in services.items() if "build" in service]
        changes = {"listen 8000": f"listen 127.0.0.1:{port}", "/dev/stdout": "nginx.log"}
        for name, upstream in zip(replicas, upstream_ports, strict=True):
            changes[f"{name}:8000"] = f"127.0.0.1:{upstream}"
        for old, new in changes.items():
            assert site.count(old) == 1
            site = site.replace(old, new)
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        places = "".join(f"{kind}_temp_path {kind};" for kind in kinds)
        (folder / "nginx.conf").write_text(
            f"daemon off; master_process off; pid nginx.pid; events {{}} http {{ {places}\n{site}}}"
        )
        command = [require_program("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
        super().__init__(command, folder / "nginx.log", port=port)
        self.url = f"http://127.0.0.1:{port}"


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replicas")
    with deploy(folder, Single(folder)) as running:
        yield running


@pytest.fixture
def nginx(deployment, started, tmp_path):
    deployment.store.nodes[0].client.flushall()
    return started(Nginx(tmp_path, [replica.port for replica in deployment.replicas]))


@pytest.fixture
def client(nginx, started):
    return started(httpx.Client(base_url=nginx.url, timeout=PATIENCE, trust_env=False))


def test_points_and_both_websockets_get_through_while_replicas_fail(deployment, nginx, undisturbed):
    def each_replica_killed(trial):
        for replica in trial.replicas:
            replica.kill()
            trial.advance(5)
            replica.start()

    with Trial(deployment, undisturbed, "nginx", urls=[nginx.url]) as trial:
        trial.run([each_replica_killed, service_faults.replies_lost])
        assert trial.subscribers[0].close_codes


def test_a_series_stays_with_one_replica_and_series_are_spread(deployment, client):
    def taken():
        return [r.metric("offbeat_points_total", outcome="accepted") for r in deployment.replicas]

    def shares(names):
        before = taken()
        for name in names:
            client.post(series_path(name, "/points"), json=1).raise_for_status()
        return sorted(now - then for now, then in zip(taken(), before, strict=True))

    assert shares(["one"] * 20) == [0, 20]
    assert shares(f"s{number}" for number in range(60))[0] > 0


def test_one_senders_remote_write_goes_to_every_replica(deployment, client):
    for _ in range(30):
        client.post("/api/v1/write", content=b"\0").raise_for_status()
    for replica in deployment.replicas:
        assert replica.metric("offbeat_request_duration_seconds_count", route="/api/v1/write")


def test_names_origins_and_large_bodies_pass_and_tokens_are_not_logged(nginx, client):
    name = 'a//b/top {x="1%"}?'
    body = b'{"value": 1}' + b" " * 3_000_000
    client.post(series_path(name, "/points"), content=body).raise_for_status()
    assert client.get(series_path(name), headers={"Origin": nginx.url}).json()["name"] == name
    assert client.post("/write?p=hush", content="cpu idle=1").status_code == 204
    wait_until(lambda: '"/write"' in nginx.output)
    assert "hush" not in nginx.output


def test_a_token_is_not_logged_when_no_replica_answers(started, tmp_path):
    nginx = started(Nginx(tmp_path, [free_port(), free_port()]))
    for path in ("/write", "/query"):
        assert problem(httpx.post(f"{nginx.url}{path}?p=hush", trust_env=False), 503)
    wait_until(lambda: '"/query"' in nginx.output)
    assert "hush" not in nginx.output


def test_a_post_that_a_replica_may_have_stored_is_not_sent_to_another(started, tmp_path):
    listeners = [started(socket.create_server(("127.0.0.1", 0))) for _ in range(2)]
    nginx = started(Nginx(tmp_path, [listener.getsockname()[1] for listener in listeners]))
    with ThreadPoolExecutor(1) as thread:
        url = nginx.url + "/v1/series/a/points"
        reply = thread.submit(httpx.post, url, json=1, timeout=PATIENCE, trust_env=False)
        (chosen,), _, _ = select.select(listeners, [], [], PATIENCE)
        with chosen.accept()[0] as connection:
            assert connection.recv(4096).startswith(b"POST")
        assert problem(reply.result(), 503)
    assert reply.result().headers["retry-after"] == "1"
    assert select.select(listeners, [], [], 0)[0] == []
