"""`per_week`, and the digests that take the rest."""

import asyncio
import time
from contextlib import aclosing
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pytest

from service.alarms.models import AlarmEvent, Quiet
from service.alarms.silences import SilenceRequest
from service.formats.dates import DAY
from service.notify.budget import WEEK, Budget
from service.notify.digest import next_due
from service.notify.ledger import Ledger
from service.notify.notifier import Notifier
from service.notify.settings import Receiver
from service.store.store import Store
from tests.alarms.makers import alarm, escalation, event
from tests.notify.harness import Timeline, brief, commit, hooks, notifying, until
from tests.notify.listener import Listener
from tests.notify.setups import receiver
from tests.support.signals import SECOND, START
from tests.support.waiting import wait_until

pytestmark = pytest.mark.anyio

HOUR = 3600
NOW = START * SECOND


def budgeted(per_week):
    return Ledger(Receiver(name="a", url="http://127.0.0.1", per_week=per_week), {}), Budget(
        per_week
    )


def told_of(times, scores, per_week):
    ledger, budget = budgeted(per_week)
    over, told = alarm(change="resolved"), []
    for number, (now, score) in enumerate(zip(times.tolist(), scores.tolist(), strict=True)):
        each = over.model_copy(update={"id": str(number), "score": score})
        ledger.note(AlarmEvent(type="resolved", alarm=each))
        budget.judge(ledger, [[each.id]], now)
        told.append(each.id in ledger.entries)
    return np.array(told), ledger, budget


def weeks_of_warnings(weeks, each_week):
    random = np.random.default_rng(0)
    times = NOW + np.sort(random.integers(weeks * WEEK, size=weeks * each_week))
    return times, 3 + random.exponential(size=times.size)


@pytest.mark.parametrize("per_week", [1, 5, 20])
def test_about_so_many_are_told_they_are_the_strongest_and_the_rest_are_kept(per_week):
    times, scores = weeks_of_warnings(20, 80)
    told, ledger, _ = told_of(times, scores, per_week)
    assert told.sum() == pytest.approx(20 * per_week, rel=0.15)
    assert np.median(scores[told]) > np.quantile(scores, 1 - 1.5 * per_week / 80)
    assert sum(row.count for row in ledger.rows.values()) == (~told).sum()


def test_only_the_order_of_scores_matters():
    times, scores = weeks_of_warnings(6, 50)
    assert (told_of(times, scores, 5)[0] == told_of(times, 3 + np.exp(scores), 5)[0]).all()


@pytest.mark.parametrize("scores", [np.arange(3.0, 1003), np.zeros(1000)], ids=["rising", "tied"])
def test_a_storm_breaks_neither_the_budget_nor_memory(scores):
    told, ledger, budget = told_of(NOW + np.arange(1000) * SECOND, scores, 5)
    assert (told.sum(), len(ledger.rows)) == (5, 1)
    assert len(budget.claims) < 100


def test_a_fleet_that_keeps_within_its_budget_has_nothing_held_back():
    assert told_of(*weeks_of_warnings(20, 2), 10)[0].all()


def test_an_incident_costs_one_and_brings_along_those_that_were_held():
    ledger, budget = budgeted(2)

    def judge(series, score, *others):
        ledger.note(event(series, score=score))
        budget.judge(ledger, [[alarm(each).id for each in (series, *others)]], NOW)
        return {e.alarm.series for e in ledger.entries.values() if ledger.is_untold(e)}

    assert judge("lone", 8) == {"lone"}
    assert judge("a", 4) == {"lone"}
    assert judge("b", 9, "a") == {"lone", "a", "b"}
    for entry in list(ledger.entries.values()):
        ledger.forget(entry)
    assert judge("c", 3, "a", "b") == {"c"}
    assert judge("other", 99) == {"c"}


def news(line):
    return [(b["type"][7:], [a["series"] for a in b["data"]["alarms"]]) for _, b in line.sent]


def digests(bodies):
    return [body["data"] for body in bodies if body["type"] == "alarms.digest"]


def rows(digest):
    return {(row["series"], row["state"], row["outcome"], row["count"]) for row in digest["rows"]}


async def test_a_held_warning_is_told_once_it_is_the_strongest_or_critical(monkeypatch):
    line = Timeline(monkeypatch, "webhook", per_week=2)
    await line.wait(70, event("first", score=8), event("grows", score=4), event("worsens", score=4))
    await line.wait(70, event("grows", "updated", score=9))
    await line.wait(70, escalation(series="worsens", score=4))
    assert news(line) == [("raised", [series]) for series in ("first", "grows", "worsens")]


async def test_a_digest_says_what_fired_what_still_does_and_what_was_quiet(monkeypatch):
    line = Timeline(monkeypatch, "webhook", per_week=0)
    silence = SilenceRequest(series="serviced", duration=10**6, comment="New seals")
    line.ledger.set_silences([silence.to_silence(NOW)], NOW)
    routine = alarm("door", "resolved").with_quiet(Quiet(cause="routine", id="1", reason="Daily."))
    await line.wait(10, event("lasting"), event("serviced"), escalation("resolved", "boiler"))
    await line.wait(10, AlarmEvent(type="resolved", alarm=routine), event("flappy", score=4))
    await line.wait(10, event("flappy", "resolved", score=5))
    await line.wait(48 * HOUR, event("flappy", "resolved", start=2000, score=4), step=HOUR)

    assert news(line) == [("raised", ["boiler"]), ("digest", []), ("digest", [])]
    first, second = digests(body for _, body in line.sent)
    firing = {("lasting", "firing", "held", 1), ("serviced", "firing", "quiet", 1)}
    assert rows(first) - firing == {
        ("boiler", "resolved", "told", 1),
        ("flappy", "resolved", "held", 2),
        ("door", "resolved", "quiet", 1),
    }
    assert first["summary"].endswith(": 6 alarms (2 still firing, 1 told, 3 held back, 2 quiet)")
    by_series = {row["series"]: row for row in first["rows"]}
    assert by_series["serviced"]["quiet"]["reason"].endswith("New seals")
    assert by_series["flappy"]["score"] == 5
    assert (rows(second), second["since"]) == (firing, first["until"])


@pytest.mark.parametrize(
    ("settings", "sent"),
    [({}, 0), ({"per_week": 5}, 0), ({"digest": "weekly"}, 2), ({"digest": "daily"}, 14)],
)
async def test_with_nothing_held_back_a_digest_comes_only_if_asked_for(monkeypatch, settings, sent):
    line = Timeline(monkeypatch, "webhook", **settings)
    await line.wait(14 * 24 * HOUR + 1, *brief("a"), step=HOUR)
    assert len(digests(body for _, body in line.sent)) == sent
    assert settings or not line.ledger.rows


def test_digests_are_due_at_nine_in_the_services_time_zone(monkeypatch):
    def due(after, **how):
        nanoseconds = int(datetime.fromisoformat(after).timestamp()) * SECOND
        return time.strftime("%d %H:%M", time.gmtime(next_due(nanoseconds, **how) // SECOND))

    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        found = [
            due("2026-03-28T07:59Z", is_weekly=False),
            due("2026-03-28T08:00Z", is_weekly=False),
            due("2026-03-23T08:00Z", is_weekly=True),
        ]
    time.tzset()
    assert found == ["28 08:00", "29 07:00", "30 07:00"]


@pytest.mark.parametrize("kind", ["slack", "apprise", "alertmanager"])
async def test_what_is_held_back_outlasts_an_outage_longer_than_retry_for(monkeypatch, kind):
    url = "json://127.0.0.1" if kind == "apprise" else "http://127.0.0.1"
    line = Timeline(monkeypatch, kind, per_week=0, url=url)
    names = [f"pump-{number:02}" for number in range(30)]
    await line.wait(10 * 24 * HOUR, *brief(names), is_up=False, step=HOUR)
    await line.wait(72 * HOUR, step=HOUR)
    [(_, digest)] = line.sent
    assert "30 alarms (30 held back)" in str(digest)
    assert all(name in str(digest) for name in names)


async def test_the_budget_and_what_it_held_pass_from_one_replica_to_the_next(
    redis_url, started, monkeypatch
):
    listener = started(Listener())
    monkeypatch.setattr("service.incidents.reading._PATIENCE_SECONDS", 0)
    async with Store(redis_url, receivers=["hook"]) as store:
        for turn in range(2):
            async with notifying(store, "hook", listener, per_week=1):
                await commit(store, [event(f"w{turn}", "resolved", score=4 + turn)])
                await commit(store, [event(f"weak{turn}", score=3), escalation(series=f"c{turn}")])
                await until(lambda name=f"c{turn}": name in [a["series"] for a in listener.heard()])
        tomorrow = SimpleNamespace(time_ns=lambda: time.time_ns() + DAY, monotonic=time.monotonic)
        monkeypatch.setattr("service.notify.channels.time", tomorrow)
        async with notifying(store, "hook", listener, per_week=1):
            await until(lambda: digests(request.json for request in listener.delivered()))
    assert {alarm["series"] for alarm in listener.heard()} == {"w0", "c0", "c1"}
    [digest] = digests(request.json for request in listener.delivered())
    assert {row[0] for row in rows(digest) if row[2] == "held"} == {"w1", "weak0", "weak1"}


async def test_what_waits_is_counted_when_a_receiver_changes_its_type(redis_url, started):
    broken, working = started(Listener(lambda body: 503)), started(Listener())
    async with (
        Store(redis_url, receivers=["hook"]) as store,
        aclosing(Notifier(store, "http://offbeat")) as notifier,
    ):
        await notifier.configure(hooks({"hook": broken.url}, type="slack"))
        await commit(store, [escalation("resolved", "boiler")])
        await until(lambda: broken.requests)
        url = working.url.replace("http", "json")
        await notifier.configure(await asyncio.to_thread(hooks, {"hook": url}, type="apprise"))
        await until(working.delivered)
    assert "Critical among them: boiler" in working.delivered()[0].json["message"]


def test_a_service_spends_one_on_a_whole_outage(start_service, started):
    listener = started(Listener())
    config = '[[series]]\nmatch = "*"\nno_data_after = 1\n'
    service = start_service(config=config + receiver("site", listener.url, per_week=1))
    points = [{"series": f"site/{number}", "value": 1} for number in range(30)]
    service.http.post("/v1/points", json=points).raise_for_status()
    wait_until(lambda: len(listener.heard()) == 30)
    assert {alarm["severity"] for alarm in listener.heard()} == {"warning"}
