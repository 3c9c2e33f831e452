"""deploy/'s dashboard and rules, against a real Prometheus that scrapes the demo."""

import json
import re
import shutil
import subprocess
import time

import httpx
import pytest
import yaml

from tests.notify.listener import Listener
from tests.support.processes import ROOT, Process, free_port, require_program
from tests.support.service import Service
from tests.support.signals import WARM, seconds, warm
from tests.support.waiting import wait_until

DEPLOY = ROOT / "deploy"
VARIABLES = {"$__rate_interval": "1m", "$__range": "1h"}
ODD_NAMES = ['cpu.idle{host="a"}', "it's (a|b)+ [x]", "C:\\temp/$1^?*", "température"]


def read(path):
    return yaml.safe_load(path.read_text())


DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/offbeat.json").read_text())
QUERIES = {
    f"{panel['title']} {target['refId']}": target
    for panel in DASHBOARD["panels"]
    for target in panel.get("targets", ())
}
(PICKER,) = (each for each in DASHBOARD["templating"]["list"] if each["name"] == "series")
RULES = [
    rule for group in read(DEPLOY / "prometheus/rules.yml")["groups"] for rule in group["rules"]
]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Listener() as receiver:
        config = f'[[notifications.receivers]]\nname = "team"\nurl = "{receiver.url}"'
        folder = tmp_path_factory.mktemp("demo")
        with Service(folder, "--demo", config=config) as service, service.subscribe():
            for name in [*ODD_NAMES, 'cpuXidle{host="a"}', "back`tick"]:
                service.send(name, warm(), seconds(WARM))
            yield service


@pytest.fixture(scope="module")
def ask(demo, tmp_path_factory):
    """Prometheus runs deploy/'s own configuration, but for the address and the pace."""
    program, folder = require_program("prometheus"), tmp_path_factory.mktemp("prometheus")
    shutil.copy(DEPLOY / "prometheus/rules.yml", folder)
    config = (DEPLOY / "prometheus/prometheus.yml").read_text()
    config = config.replace("offbeat:8000", f'"127.0.0.1:{demo.port}"').replace("15s", "1s")
    (folder / "config.yml").write_text(config)
    port = free_port()
    command = [program, f"--config.file={folder}/config.yml", f"--storage.tsdb.path={folder}/data"]
    with (
        Process([*command, f"--web.listen-address=127.0.0.1:{port}"], folder / "log", port=port),
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as client,
    ):

        def data(path, **params):
            reply = client.get(f"/api/v1/{path}", params=params)
            assert reply.is_success, reply.text
            return reply.json()["data"]

        wait_until(lambda: client.get("/-/ready").is_success, "Prometheus")
        scraped = "count(sum_over_time(up[1h]) >= 3) == 2 and count(offbeat_series_score) > 10"
        wait_until(lambda: data("query", query=scraped)["result"], "scrapes", 180, 0.25)
        yield data


def interpolated(query, picked=()):
    """As Grafana does. Its `regex` format escapes no quotes, and leaves the value for All alone."""
    escaped = [re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", name) for name in picked]
    series = f"({'|'.join(escaped)})" if escaped else PICKER["allValue"]
    for variable, value in (VARIABLES | {"${series:regex}": series}).items():
        query = query.replace(variable, value)
    return query


@pytest.mark.parametrize("panel", QUERIES)
def test_a_panel_shows_numbers_under_the_labels_of_its_legend(ask, panel):
    query = interpolated(QUERIES[panel]["expr"])

    def with_numbers():
        now = time.time()
        found = ask("query_range", query=query, start=now - 5, end=now, step=1)["result"]
        return [each for each in found if each["values"][-1][1] != "NaN"]

    for line in wait_until(with_numbers, query, interval=0.25):
        legend = QUERIES[panel].get("legendFormat", "")
        assert set(re.findall(r"{{(\w+)}}", legend)) <= line["metric"].keys()


def test_every_series_that_the_picker_offers_can_be_drawn(ask):
    metric, label = re.fullmatch(r"label_values\((.+), (\w+)\)", PICKER["query"]).groups()
    offered = ask(f"label/{label}/values", **{"match[]": metric})
    assert {"plant/boiler/temperature", *ODD_NAMES} <= set(offered)
    queries = [each["expr"] for each in QUERIES.values() if re.search(r"\${?series", each["expr"])]
    assert len(queries) == 7

    def drawn(query, picked):
        found = ask("query", query=interpolated(query, picked))["result"]
        return {each["metric"]["series"] for each in found}

    for query in queries:
        for name in ODD_NAMES:
            assert drawn(query, [name]) == {name}
        assert drawn(query, offered)
    assert drawn(queries[0], ODD_NAMES) == set(ODD_NAMES)


def test_the_rules_use_real_metrics_and_find_the_demo_healthy(ask):
    used = set(re.findall(r"offbeat_\w+", " ".join(rule["expr"] for rule in RULES)))
    assert used <= set(ask("label/__name__/values"))

    def evaluated():
        rules = [rule for group in ask("rules")["groups"] for rule in group["rules"]]
        return all(rule["health"] == "ok" for rule in rules) and rules

    rules = wait_until(evaluated, "every rule to be evaluated")
    assert len(rules) == len(RULES)
    assert {rule["name"] for rule in rules if rule["state"] == "firing"} <= {"OffbeatSeriesFiring"}


def test_promtool_passes_the_rules_and_sees_each_one_fire():
    tests = DEPLOY / "prometheus/rules_test.yml"
    for arguments in (["check", "rules", tests.with_name("rules.yml")], ["test", "rules", tests]):
        command = [require_program("promtool"), *arguments]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr
    cases = [case for test in read(tests)["tests"] for case in test["alert_rule_test"]]
    fired = {case["alertname"] for case in cases if case.get("exp_alerts")}
    assert fired == {rule["alert"] for rule in RULES}


def test_compose_mounts_what_the_provisioning_names():
    services = read(ROOT / "docker-compose.yml")["services"]
    mounts = {each.split(":")[1]: each.split(":")[0] for each in services["grafana"]["volumes"]}
    provisioning = ROOT / mounts["/etc/grafana/provisioning"]
    (provider,) = read(provisioning / "dashboards/offbeat.yml")["providers"]
    assert (ROOT / mounts[provider["options"]["path"]] / "offbeat.json").is_file()
    (source,) = read(provisioning / "datasources/prometheus.yml")["datasources"]
    assert httpx.URL(source["url"]).host in services
    scraping = read(DEPLOY / "prometheus/prometheus.yml")["global"]
    assert source["jsonData"]["timeInterval"] == scraping["scrape_interval"]
