"""Against a real Alertmanager, which passes what it accepts on to a webhook."""

import time

import httpx
import pytest

from service.formats.dates import DAY
from service.notify.channels import AlertMirror
from service.notify.delivery import HttpSender, sender_for
from service.notify.ledger import Ledger
from service.notify.settings import Receiver
from service.notify.trial import send_trial
from service.store.outbox import Entry, Outbox, Tally
from service.store.store import Store
from tests.alarms.makers import alarm, escalation, event
from tests.notify.listener import Listener
from tests.notify.setups import BOUNDED, fail, receiver, recover
from tests.support.processes import Process, free_port, require_program
from tests.support.service import Service
from tests.support.waiting import wait_until

ROUTES = """
route: {receiver: people, group_by: [series], group_wait: 1s, group_interval: 1s}
receivers:
  - name: people
    webhook_configs: [{url: "%s"}]
"""


class Alertmanager(Process):
    def __init__(self, folder, people):
        program = require_program("prometheus-alertmanager", "alertmanager")
        (folder / "routes.yml").write_text(ROUTES % people.url)
        port = free_port()
        command = [
            program,
            f"--config.file={folder / 'routes.yml'}",
            f"--storage.path={folder}",
            f"--web.listen-address=127.0.0.1:{port}",
            "--cluster.listen-address=",
        ]
        super().__init__(command, folder / "alertmanager.log", port=port)
        self.url = f"http://127.0.0.1:{port}"

    def alerts(self, series):
        alerts = httpx.get(f"{self.url}/api/v2/alerts", trust_env=False, timeout=60).json()
        return [alert for alert in alerts if alert["labels"].get("series") == series]


@pytest.fixture(scope="module")
def people():
    with Listener() as listener:
        yield listener


@pytest.fixture(scope="module")
def alertmanager(tmp_path_factory, people):
    with Alertmanager(tmp_path_factory.mktemp("alertmanager"), people) as running:
        yield running


@pytest.fixture(scope="module")
def notifying(tmp_path_factory, alertmanager):
    # Alerts that are not resent "often" last for hours unless they are resolved.
    common = {"url": alertmanager.url, "type": "alertmanager"}
    config = BOUNDED + receiver("slow", **common, resend_interval=600, min_firing=0)
    config += receiver("brief", **common, resend_interval=600, min_firing=4)
    config += receiver("often", **common, resend_interval=1)
    with Service(tmp_path_factory.mktemp("service"), config=config) as running:
        yield running


def passed_on(people, series):
    bodies = [request.json for request in people.delivered()]
    return [body["status"] for body in bodies if body["groupLabels"]["series"] == series]


def test_an_alarm_reaches_people_and_is_resolved(notifying, alertmanager, people):
    series = 'slow/cpu.idle{host="温"}'
    notifying.configure(series, valid_range=[0, 10], labels={"data-centre": "north", "kind": "cpu"})
    alarm = fail(notifying, series)
    [alert] = wait_until(lambda: alertmanager.alerts(series))
    assert alert["labels"] == {
        "alertname": "OffbeatOutOfRange",
        "alarm_id": alarm["id"],
        "kind": "out_of_range",
        "series": series,
        "severity": "critical",
        "data_centre": "north",
        "label_kind": "cpu",
    }
    assert alert["annotations"]["description"] == alarm["reason"]
    assert alert["generatorURL"] == f"{notifying.url}/#/alarms/{alarm['id']}"
    wait_until(lambda: passed_on(people, series) == ["firing"])

    notifying.configure(series, valid_range=[0, 10], labels={"data-centre": "south"})
    recover(notifying, series)
    wait_until(lambda: passed_on(people, series) == ["firing", "resolved"])
    assert alertmanager.alerts(series) == []


def test_a_spike_that_is_over_at_once_still_reaches_people(notifying, people):
    events = notifying.send("brief/spike", [99] + [5] * 500)["alarms"]
    assert events[-1]["type"] == "resolved"
    wait_until(lambda: passed_on(people, "brief/spike") == ["firing", "resolved"])


def test_a_silence_withdraws_the_alert_until_it_ends(notifying, alertmanager):
    fail(notifying, "slow/silenced")
    wait_until(lambda: alertmanager.alerts("slow/silenced"))
    body = {"series": "slow/silenced", "duration": 600}
    silence = notifying.http.post("/v1/silences", json=body).json()
    wait_until(lambda: not alertmanager.alerts("slow/silenced"))
    notifying.http.delete(f"/v1/silences/{silence['id']}").raise_for_status()
    assert wait_until(lambda: alertmanager.alerts("slow/silenced"))


def test_resending_extends_an_alert_and_refills_a_restarted_alertmanager(notifying, alertmanager):
    fail(notifying, "often/pump")
    [first] = wait_until(lambda: alertmanager.alerts("often/pump"))
    wait_until(
        lambda: any(a["endsAt"] > first["endsAt"] for a in alertmanager.alerts("often/pump"))
    )
    alertmanager.kill()
    fail(notifying, "slow/meanwhile")
    alertmanager.start()
    [again] = wait_until(lambda: alertmanager.alerts("often/pump"))
    assert (again["fingerprint"], again["startsAt"]) == (first["fingerprint"], first["startsAt"])
    assert wait_until(lambda: alertmanager.alerts("slow/meanwhile"))


@pytest.fixture
async def tell(alertmanager, redis_url):
    """Gives events to a mirror that has just been loaded, as after a restart."""
    target = Receiver(name="test", type="alertmanager", url=alertmanager.url, min_firing=0)
    async with Store(redis_url) as store, httpx.AsyncClient(trust_env=False) as client:
        outbox = Outbox(store.database, target.name)

        async def send(*events, stored=None, tallies=()):
            await outbox.acquire()
            _, entries, ends, *_ = await outbox.load()
            ledger = Ledger(target, stored or entries, tallies)
            for each in events:
                ledger.note(each)
            sender = HttpSender(target, client)
            await AlertMirror(target, "http://x", sender, outbox, ledger, ends).send_due()

        yield send


@pytest.mark.anyio
@pytest.mark.parametrize("was_told_without_severity", [False, True])
async def test_an_escalation_replaces_the_alert(
    tell, alertmanager, name, was_told_without_severity
):
    def severities():
        return [alert["labels"].get("severity") for alert in alertmanager.alerts(name)]

    earlier = {alarm(name).id: Entry(alarm=alarm(name), told_at=time.time_ns())}
    await tell(event(name), stored=earlier if was_told_without_severity else None)
    assert severities() == [None if was_told_without_severity else "warning"]
    await tell(escalation(series=name))
    assert severities() == ["critical"]
    [first] = alertmanager.alerts(name)
    await tell(escalation(series=name))
    assert [alert["startsAt"] for alert in alertmanager.alerts(name)] == [first["startsAt"]]
    await tell(escalation("resolved", name))
    assert severities() == []


@pytest.mark.anyio
async def test_alertmanager_takes_a_count_and_resent_ends(tell, alertmanager, name):
    await tell(event(name))
    await tell(event(name, "resolved"))
    await tell(tallies=[Tally(series=name, count=3, since=0, until=0)])
    [alert] = alertmanager.alerts(name)
    assert alert["labels"] == {
        "alertname": "OffbeatMissedAlarms",
        "series": name,
        "severity": "critical",
    }
    assert alert["annotations"]["count"] == "3"
    await tell(event(name))
    await tell()
    assert len(alertmanager.alerts(name)) == 2


@pytest.mark.anyio
async def test_alertmanager_takes_a_trial_and_a_digest_in_place_of_a_held_warning(
    alertmanager, redis_url, name
):
    target = Receiver(name="test", type="alertmanager", url=alertmanager.url, per_week=0)
    assert await send_trial(target, "http://x") is None
    ledger = Ledger(target, {}, digest_since=time.time_ns() - 2 * DAY)
    ledger.note(event(name))
    async with Store(redis_url) as store, sender_for(target) as sender:
        outbox = Outbox(store.database, target.name)
        await outbox.acquire()
        await AlertMirror(target, "http://x", sender, outbox, ledger, []).send_due()
    assert not alertmanager.alerts(name)
    alerts = httpx.get(f"{alertmanager.url}/api/v2/alerts", trust_env=False).json()
    by_name = {alert["labels"]["alertname"]: alert["annotations"] for alert in alerts}
    assert f"{name} [held back]" in by_name["OffbeatDigest"]["description"]
    assert "OffbeatTest" in by_name
