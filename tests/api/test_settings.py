import logging
import os
import re

import pytest
from pydantic import BaseModel

from service.errors import InvalidError
from service.logs import _TextFormatter
from service.memory import available_megabytes
from service.settings import Settings, load_settings
from tests.support.processes import ROOT


@pytest.fixture
def load(tmp_path, monkeypatch):
    for variable in [name for name in os.environ if name.startswith("OFFBEAT_")]:
        monkeypatch.delenv(variable)

    def load(toml="", flags=None, **variables):
        for name, value in variables.items():
            monkeypatch.setenv(f"OFFBEAT_{name}", value)
        (tmp_path / "offbeat.toml").write_text(toml)
        return load_settings(tmp_path / "offbeat.toml", flags or {})

    return load


def test_a_flag_wins_over_a_variable_and_that_over_the_file(load):
    toml = "port = 1\nworkers = 1\ndemo = true\n[limits]\nseries = 1\nlabels = 1"
    settings = load(toml, {"port": 3}, PORT="2", WORKERS="2", LIMITS_SERIES="2")
    assert (settings.port, settings.workers, settings.demo) == (3, 2, True)
    assert (settings.limits.series, settings.limits.labels) == (2, 1)


def test_a_list_in_a_variable_is_commas_or_json(load):
    settings = load(MQTT_TOPICS="a/#, b/+", REMOTE_WRITE_INCLUDE='["up{a=\\"1\\",b=*"]')
    assert settings.mqtt.topics == ("a/#", "b/+")
    assert settings.remote_write.include == ('up{a="1",b=*',)


@pytest.mark.parametrize("service", ["", "REDIS_", "MQTT_"])
def test_the_variables_of_kubernetes_docker_links_and_clients_are_borne(load, service):
    address = "tcp://192.0.2.1:80"
    added = {
        "PORT": address, "SERVICE_HOST": "192.0.2.1", "SERVICE_PORT": "80",
        "SERVICE_PORT_HTTP": "80", "PORT_80_TCP": address, "PORT_80_TCP_ADDR": "192.0.2.1",
        "PORT_53_UDP_PROTO": "udp", "NAME": "/web/offbeat", "ENV_OFFBEAT_HOST": "0.0.0.0",
    }  # fmt: skip
    plain = load()
    variables = {service + name: value for name, value in added.items()}
    assert load(**variables, URL="http://localhost", TOKEN="secret", CA_FILE="ca.pem") == plain


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("ADMIN_TOKEN", "did you mean OFFBEAT_ADMIN_TOKENS"),
        ("admin_tokens", "did you mean OFFBEAT_ADMIN_TOKENS"),
        ("MQTT_PORT", "no such setting"),
        ("LIMITS", "no such setting"),
        ("NOTIFICATIONS_PUBLIC_URL", "file alone"),
    ],
)
def test_an_unknown_variable_stops_the_start(load, name, advice):
    with pytest.raises(InvalidError, match=advice) as raised:
        load(**{name: "secret"})
    assert f"OFFBEAT_{name}:" in str(raised.value)
    assert "secret" not in str(raised.value)


def test_the_caches_and_the_store_fit_into_the_memory_unless_they_are_set(load):
    settings = load("memory_megabytes = 2000\nworkers = 2")
    each_worker = 230 + settings.store.cache_megabytes + 2 * settings.limits.name_cache_megabytes
    assert 1500 < settings.memory_shares.store + 2 * each_worker < 2000
    assert load("memory_megabytes = 2000\n[store]\ncache_megabytes = 7").store.cache_megabytes == 7


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        ("0::/", {"memory.max": 2**28}),
        ("0::/pods/one", {"pods/one/memory.max": "max", "pods/memory.max": 2**28}),
        ("4:memory:/docker/one\n0::/", {"memory/memory.limit_in_bytes": 2**28}),
    ],
)
def test_a_containers_limit_counts_as_the_memory(tmp_path, membership, limits):
    assert available_megabytes(tmp_path) > 256
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert available_megabytes(tmp_path) == 256


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "offbeat.example"])
def test_an_address_that_others_can_reach_needs_tokens_or_consent(load, host):
    with pytest.raises(InvalidError, match="--no-auth"):
        load(flags={"host": host})
    assert load(flags={"host": host, "no_auth": True}).host == host
    assert load(flags={"host": host}, WRITE_TOKENS="secret").host == host


@pytest.mark.parametrize(
    ("toml", "cause"),
    [
        ("prot = 1", "prot: no such setting"),
        ("port = -1", "port"),
        ("limits = 3", "limits"),
        ("port = ", "not TOML"),
        ('admin_tokens = ["my secret"]', "admin_tokens"),
        ('admin_tokens = "secret"', "admin_tokens"),
        ('no_auth = true\nread_tokens = ["secret"]', "no_auth"),
        ('[mqtt]\nurl = "ftp://user:secret@broker.example"', "mqtt.url"),
        ('allowed_origins = ["*"]', "allowed_origins"),
        ('[[series]]\nmatch = "a*"\nsigma = 4', "series.0.sigma"),
    ],
)
def test_a_bad_setting_is_named_and_no_secret_is_quoted(load, toml, cause):
    with pytest.raises(InvalidError, match=cause) as raised:
        load(toml)
    assert "secret" not in str(raised.value)


def test_the_manual_has_every_setting_and_its_example_loads(load):
    manual = (ROOT / "docs/configuration.md").read_text()
    for name, field in Settings.model_fields.items():
        is_section = isinstance(field.default, BaseModel) and name != "notifications"
        for key in type(field.default).model_fields if is_section else [name]:
            assert re.search(rf"`\[*{key}\]*`", manual), key
    assert load(re.search(r"```toml\n(.*?)```", manual, re.S)[1]).series


def test_a_name_cannot_forge_a_log_line_or_drive_the_terminal():
    record = logging.makeLogRecord({"msg": "bad %s", "args": ("a\nINFO fine\x1b[2J",)})
    assert _TextFormatter().format(record) == "bad a\\nINFO fine\\x1b[2J"
