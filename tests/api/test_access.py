import base64
import json
import ssl

import httpx
import pytest
import trustme
from websockets.exceptions import InvalidStatus

from tests.support.processes import OFFBEAT, Process, free_port, run_offbeat
from tests.support.service import Service, next_event, problem, read_until_closed
from tests.support.waiting import wait_until

TOKENS = {"read": "reader-secret", "write": "writer:secret/+", "admin": "admin-secret"}
FRIEND = "https://grafana.example"
ROUTES = [
    ("read", "GET", "/v1/series"),
    ("read", "GET", "/v1/series/a/points"),
    ("read", "GET", "/v1/alarms"),
    ("read", "GET", "/metrics"),
    ("read", "GET", "/metrics/series"),
    ("read", "POST", "/v1/series/a/discords"),
    ("write", "POST", "/v1/series/a/points"),
    ("write", "POST", "/v1/points"),
    ("write", "POST", "/write"),
    ("write", "POST", "/api/v2/write"),
    ("write", "POST", "/api/v1/write"),
    ("admin", "PUT", "/v1/series/a"),
    ("admin", "PUT", "/v1/series/a%2Fpoints"),
    ("admin", "DELETE", "/v1/series/points"),
    ("admin", "POST", "/v1/series/a/train"),
    ("admin", "POST", "/v1/silences"),
    ("admin", "POST", "/v1/alarms/a/feedback"),
]


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    env = {f"OFFBEAT_{scope.upper()}_TOKENS": f"{scope}-old,{t}" for scope, t in TOKENS.items()}
    flags = ["--access-log", "--log-format", "json", "--log-level", "debug"]
    folder = tmp_path_factory.mktemp("guarded")
    with Service(folder, *flags, "--allowed-origin", FRIEND, env=env) as running:
        yield running


def bearer(scope):
    return {"Authorization": f"Bearer {TOKENS[scope]}"}


def offered(token):
    encoded = base64.urlsafe_b64encode(token.encode()).decode().rstrip("=")
    return ["offbeat", f"offbeat.token.{encoded}"]


def handshake_status(service, **options):
    try:
        with service.subscribe(**options):
            return 101
    except InvalidStatus as refused:
        return refused.response.status_code


@pytest.mark.parametrize(("needed", "method", "path"), ROUTES)
def test_a_route_needs_its_scope_or_admin(guarded, needed, method, path):
    assert guarded.http.request(method, path).status_code == 401
    assert guarded.http.request(method, path, auth=("", "wrong")).status_code == 401
    for scope in TOKENS:
        status = guarded.http.request(method, path, headers=bearer(scope)).status_code
        assert status != 401
        assert (status == 403) == (scope not in (needed, "admin"))


def test_only_probes_and_pages_are_open(guarded):
    paths = guarded.get("/openapi.json")["paths"]
    plain = {path for path in paths if "get" in paths[path] and "{" not in path}
    assert {path for path in plain if guarded.http.get(path).status_code != 401} == {
        "/healthz",
        "/readyz",
        "/ping",
    }


def test_a_token_is_taken_in_every_form_and_never_logged(guarded):
    token = TOKENS["write"]
    forms = [
        {"headers": {"Authorization": f"bearer {token}"}},
        {"headers": {"Authorization": f"Token {token}"}},
        {"auth": ("anyone", token)},
        {"auth": ("write-old", "")},
        {"params": {"u": "anyone", "p": token}},
    ]
    for form in forms:
        assert guarded.http.post("/write", content="m f=1", **form).status_code == 204
    with guarded.subscribe(subprotocols=offered(TOKENS["read"])) as socket:
        assert socket.subprotocol == "offbeat"
        assert next_event(socket, ["subscribed"])
    guarded.http.get("/last%0A%1B")
    wait_until(lambda: "/last" in guarded.output)
    records = [json.loads(line) for line in guarded.output.splitlines()]
    assert all({"time", "level", "message"} <= record.keys() for record in records)
    assert any(record.get("path") == "/write" for record in records)
    assert "secret" not in guarded.output
    assert offered(TOKENS["read"])[1] not in guarded.output


@pytest.mark.parametrize("path", ["/v1/alarms/stream", "/v1/series/a/stream"])
def test_websockets_need_read_scope(guarded, path):
    assert handshake_status(guarded, path=path) == 401
    assert handshake_status(guarded, path=path, additional_headers=bearer("write")) == 403
    assert handshake_status(guarded, path=path, additional_headers=bearer("read")) == 101
    with guarded.subscribe(path, subprotocols=offered("wrong")) as socket:
        assert read_until_closed(socket) == ([], 1008)


@pytest.mark.parametrize("origin", ["https://other.example", "null", "http://127.0.0.1:1", ""])
def test_another_page_can_neither_post_read_nor_subscribe(service, name, origin):
    page = {"Origin": origin}
    posted = service.http.post(f"/v1/series/{name}/points", content="1", headers=page)
    assert "allowed_origins" in problem(posted, 403)
    assert problem(service.http.get(f"/v1/series/{name}"), 404)
    assert problem(service.http.get("/v1/series", headers=page), 403)
    assert handshake_status(service, additional_headers=page) == 403
    assert handshake_status(service, additional_headers=page, subprotocols=["offbeat"]) == 403


def test_the_service_s_own_page_and_an_allowed_one_get_in(service, guarded):
    assert handshake_status(service, origin=service.url) == 101
    asking = {"Origin": FRIEND, "Access-Control-Request-Method": "PUT"}
    assert guarded.http.options("/v1/series/a", headers=asking).status_code == 200
    reply = guarded.http.get("/v1/series", headers={"Origin": FRIEND} | bearer("read"))
    assert (reply.status_code, reply.headers["access-control-allow-origin"]) == (200, FRIEND)


def test_without_tokens_only_known_host_names_are_answered(service, guarded):
    rebound = {"Host": "other.example", "Origin": "http://other.example"}
    assert "allowed_hosts" in problem(service.http.get("/v1/series", headers=rebound), 403)
    assert guarded.http.get("/v1/series", headers=rebound | bearer("read")).status_code == 200
    for host in ("localhost:8000", "[::1]:8000", "LOCALHOST"):
        assert service.http.get("/v1/series", headers={"Host": host}).status_code == 200


def test_tls_serves_clients_that_trust_its_issuer(started, tmp_path):
    issuer, port = trustme.CA(), free_port()
    cert, ca, data = tmp_path / "cert.pem", tmp_path / "ca.pem", tmp_path / "data.csv"
    issuer.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(cert)
    issuer.cert_pem.write_to_path(ca)
    command = [*OFFBEAT, "serve", "--port", port, "--data-dir", tmp_path, "--tls-cert", cert]
    started(Process(command, tmp_path / "log", port=port))
    url, trust = f"https://127.0.0.1:{port}", ssl.create_default_context(cafile=ca)
    assert httpx.get(f"{url}/healthz", verify=trust, trust_env=False).status_code == 200
    data.write_text("value\n1\n2\n")
    assert "2 accepted" in run_offbeat("replay", data, "--url", url, "--ca-file", ca).stdout
    assert "--ca-file" in run_offbeat("watch", "--url", url).stderr
