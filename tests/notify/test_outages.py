"""Receivers that are away for long."""

import pytest
from prometheus_client import REGISTRY

from service.alarms.silences import SilenceRequest
from service.notify import ledger
from service.store.settings import StoreSettings
from service.store.store import Store
from tests.alarms.makers import escalation, event
from tests.notify.harness import Timeline, brief, commit, hooks, notifying, until
from tests.notify.listener import Listener

pytestmark = pytest.mark.anyio


async def test_what_is_owed_goes_to_a_receivers_new_address(redis_url, started):
    broken, working = started(Listener(lambda body: 503)), started(Listener())
    async with (
        Store(redis_url, receivers=["hook"]) as store,
        notifying(store, "hook", broken) as notifier,
    ):
        await commit(store, brief(["queued"]))
        await until(lambda: broken.requests)
        await commit(store, [*brief(["gathering"]), event("lasting")])
        await notifier.configure(hooks({"hook": working.url, "new": f"{working.url}/new"}))
        await until(lambda: len(working.heard(path="/")) == 3 and working.heard(path="/new"))
    assert working.delivered("/")[0].body == broken.requests[0].body
    assert "lasting" in [alarm["series"] for alarm in working.heard(path="/new")]


async def test_every_alarm_of_an_outage_is_told_or_counted_across_a_restart(
    redis_url, started, name, monkeypatch
):
    def abandoned():
        labels = {"receiver": name, "outcome": "abandoned"}
        return REGISTRY.get_sample_value("offbeat_notifications_total", labels)

    monkeypatch.setattr(ledger, "MOST_UNHEARD", 5)
    listener = started(Listener(lambda body: 503))
    async with Store(redis_url, receivers=[name]) as store:
        async with notifying(store, name, listener):
            await commit(store, brief(["first"]))
            await until(lambda: listener.requests)
            await commit(store, brief(f"w{number}" for number in range(100)))
            critical = [f"c{number}" for number in range(8)]
            await commit(store, [escalation("resolved", series) for series in critical])
            await commit(store, [event("lasting")])
            await until(lambda: abandoned() == 98)
        listener.answer = lambda body: 200
        async with notifying(store, name, listener):
            await until(lambda: len(listener.delivered()) == 3)
    [missed] = (r.json["data"] for r in listener.delivered() if r.json["type"] == "alarms.missed")
    told = [alarm["series"] for alarm in listener.heard()]
    assert (len(told), missed["total"], missed["url"]) == (12, 98, "http://offbeat/#/alarms")
    assert {*told, *missed["critical"]} >= {"first", "lasting", *critical}


async def test_alarms_that_the_log_has_dropped_are_told_from_their_records(redis_url, started):
    listener, names = started(Listener()), {f"s{number}" for number in range(50)}
    async with Store(redis_url, StoreSettings(alarm_log_events=5), receivers=["hook"]) as store:
        await commit(store, brief(names))
        async with notifying(store, "hook", listener):
            await until(listener.heard)
    assert sorted(alarm["series"] for alarm in listener.heard()) == sorted(names)


async def test_slack_hears_of_a_critical_alarm_after_an_outage_of_ten_days(monkeypatch):
    line = Timeline(monkeypatch, "slack")
    await line.wait(10, escalation("resolved", "<boiler>"), *brief("ab"), is_up=False)
    await line.wait(10 * 86400, *brief("c"), is_up=False, step=3600)
    await line.wait(7200, step=600)
    missed, later = (body["text"] for _, body in line.sent)
    assert missed.startswith("News of 3 alarms (1 critical) raised at ")
    assert missed.endswith("<http://x/#/alarms|Open>\nCritical among them: `&lt;boiler&gt;`")
    assert later.startswith("Anomaly in `c`")


async def test_an_alert_outlives_an_outage_of_ten_minutes(monkeypatch):
    line = Timeline(monkeypatch, "alertmanager")
    await line.wait(59, event())
    await line.wait(600, is_up=False)
    await line.wait(11)
    (_, _, ends), (resent, _, _) = line.alerts()
    assert resent < ends


async def test_ends_are_resent_for_five_minutes(monkeypatch):
    line = Timeline(monkeypatch, "alertmanager")
    await line.wait(10, event())
    await line.wait(400, escalation())
    await line.wait(1000, escalation("resolved"))
    ended = [(second, severity) for second, severity, ends in line.alerts() if ends <= second]
    assert ended == [
        *((second, "warning") for second in (10, 60, 120, 180, 240, 300)),
        *((second, "critical") for second in (410, 420, 480, 540, 600, 660)),
    ]


async def test_an_alert_that_fires_again_is_not_ended_by_its_earlier_end(monkeypatch):
    line = Timeline(monkeypatch, "alertmanager")
    await line.wait(10, event())
    for silences in ([SilenceRequest(duration=10).to_silence(line.time_ns())], []):
        line.ledger.set_silences(silences, line.time_ns())
        await line.wait(10)
    await line.wait(300)
    assert [second for second, _, ends in line.alerts() if ends <= second] == [10]
