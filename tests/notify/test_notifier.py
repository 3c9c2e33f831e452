"""Notifications from a real service."""

import time

import pytest
from standardwebhooks import Webhook

from service.store.keys import ALARM_LOG, shared
from tests.notify.listener import SECRET, Listener
from tests.notify.setups import BOUNDED, fail, receiver, recover
from tests.support.redis_server import RedisServer
from tests.support.service import Service
from tests.support.waiting import wait_until


@pytest.fixture(scope="module")
def listeners():
    with Listener() as plain, Listener() as flaky, Listener() as picky:
        yield {"plain": plain, "flaky": flaky, "picky": picky}


@pytest.fixture(scope="module")
def listener(listeners):
    return listeners["plain"]


@pytest.fixture(scope="module")
def notifying(tmp_path_factory, listeners):
    url = listeners["plain"].url
    config = BOUNDED + '[[series]]\nmatch = "fleet/*"\nno_data_after = 1\n'
    config += '[notifications]\npublic_url = "https://offbeat.example"\n'
    config += receiver("signed", f"{url}/signed", secret=SECRET)
    config += receiver("slack", f"{url}/slack-token", type="slack")
    config += receiver("quiet", f"{url}/quiet")
    config += receiver("fleet", f"{url}/fleet", group_wait=3, group_interval=30)
    config += receiver("flaky", listeners["flaky"].url)
    config += receiver("picky", listeners["picky"].url)
    config += receiver("hopeless", listeners["picky"].url, retry_for=1)
    with Service(tmp_path_factory.mktemp("service"), config=config) as running:
        yield running


def test_a_signed_webhook_tells_of_an_alarm_and_of_its_end(notifying, listener):
    fail(notifying, "unrouted/pump")
    alarm = fail(notifying, "signed/pump")
    [told] = listener.wait_for("signed/pump", path="/signed")
    assert told["url"] == f"https://offbeat.example/#/alarms/{alarm['id']}"
    assert (told["state"], told["reason"]) == ("firing", alarm["reason"])

    recover(notifying, "signed/pump")
    listener.wait_for("signed/pump", "resolved", path="/signed")
    bodies = [Webhook(SECRET).verify(r.body, r.headers) for r in listener.delivered("/signed")]
    assert [(body["type"], body["data"]["total"]) for body in bodies] == [
        ("alarms.raised", 1),
        ("alarms.resolved", 1),
    ]
    labels = {"receiver": "signed", "outcome": "delivered"}
    wait_until(lambda: notifying.metric("offbeat_notifications_total", **labels) == 2)


def test_slack_gets_text_and_its_address_stays_out_of_the_log(notifying, listener):
    fail(notifying, "slack/<!channel>")
    [request] = wait_until(lambda: listener.delivered("/slack-token"))
    assert request.json["text"].startswith("Out of range in `slack/&lt;!channel&gt;`\n")
    assert "slack-token" not in notifying.output


def test_100_series_that_stop_together_give_one_notification(notifying, listener):
    names = [f"fleet/{number:02}" for number in range(100)]
    points = [{"series": series, "value": 1} for series in names]
    notifying.http.post("/v1/points", json=points).raise_for_status()

    [request] = wait_until(lambda: listener.delivered("/fleet"))
    summary = request.json["data"]["summary"]
    assert summary.startswith("100 alarms in 100 series (no data), all named fleet/*; ")
    assert [alarm["series"] for alarm in request.json["data"]["alarms"]] == names


def test_a_silence_holds_back_only_what_ends_within_it(notifying, listener):
    created = notifying.http.post("/v1/silences", json={"series": "quiet/held*", "duration": 600})
    silence = created.json()
    assert fail(notifying, "quiet/held-lasting")["quiet"]["id"] == silence["id"]
    fail(notifying, "quiet/held-brief")
    recover(notifying, "quiet/held-brief")
    fail(notifying, "quiet/loud")
    listener.wait_for("quiet/loud", path="/quiet")
    assert [alarm["series"] for alarm in listener.heard(path="/quiet")] == ["quiet/loud"]

    notifying.http.delete(f"/v1/silences/{silence['id']}").raise_for_status()
    [told] = listener.wait_for("quiet/held-lasting", path="/quiet")
    assert not told["silenced"]
    assert len(listener.heard(path="/quiet")) == 2


def test_an_alarm_is_told_when_its_silence_runs_out(notifying, listener):
    body = {"series": "quiet/timed", "duration": 2}
    before = time.time()
    notifying.http.post("/v1/silences", json=body).raise_for_status()
    fail(notifying, "quiet/timed")
    listener.wait_for("quiet/timed", path="/quiet")
    assert int(listener.delivered("/quiet")[-1].headers["webhook-timestamp"]) >= int(before + 2)


def test_deleting_a_series_ends_its_alarm_for_the_receiver(notifying, listener):
    fail(notifying, "quiet/deleted")
    listener.wait_for("quiet/deleted", path="/quiet")
    notifying.http.delete("/v1/series/quiet%2Fdeleted").raise_for_status()
    assert listener.wait_for("quiet/deleted", "resolved", path="/quiet")


def test_a_failing_receiver_gets_the_same_message_again_and_then_the_rest(notifying, listeners):
    flaky = listeners["flaky"]
    flaky.answer = lambda body: 503
    fail(notifying, "flaky/first")
    wait_until(lambda: notifying.metric("offbeat_notifications_waiting", receiver="flaky") == 1)
    recover(notifying, "flaky/first")
    fail(notifying, "flaky/second")
    wait_until(lambda: len(flaky.requests) >= 2)
    flaky.answer = lambda body: 200

    flaky.wait_for("flaky/first", "resolved")
    flaky.wait_for("flaky/second")
    attempts = flaky.requests[: flaky.requests.index(flaky.delivered()[0]) + 1]
    assert len(attempts) >= 3
    assert len({(request.headers["webhook-id"], request.body) for request in attempts}) == 1
    assert [alarm["series"] for alarm in flaky.heard()] == ["flaky/first", "flaky/second"]


def test_a_refused_message_holds_up_no_other(notifying, listeners):
    picky = listeners["picky"]
    picky.answer = lambda body: 400 if b'"series":"picky/refused"' in body else 200
    fail(notifying, "picky/refused")
    wait_until(lambda: picky.requests)
    fail(notifying, "picky/taken")
    assert picky.wait_for("picky/taken")


def test_a_message_that_is_given_up_is_logged_and_later_told_as_a_count(notifying, listeners):
    listeners["picky"].answer = lambda body: 500
    fail(notifying, "hopeless/pump")
    labels = {"receiver": "hopeless", "outcome": "abandoned"}
    wait_until(lambda: notifying.metric("offbeat_notifications_total", **labels) == 1)
    assert "hopeless/pump" in notifying.output

    listeners["picky"].answer = lambda body: 200
    [told] = wait_until(
        lambda: [r for r in listeners["picky"].delivered() if b"hopeless" in r.body]
    )
    assert (told.json["type"], told.json["data"]["critical"]) == (
        "alarms.missed",
        {"hopeless/pump": 1},
    )
    assert notifying.metric("offbeat_notifications_total", **labels) == 1


def test_a_receiver_that_answers_410_shows_as_down_and_is_tried_again(notifying, listeners):
    def is_up():
        return {job["name"]: job["up"] for job in notifying.get("/v1/jobs")["jobs"]}["notify:flaky"]

    listeners["flaky"].answer = lambda body: 410
    fail(notifying, "flaky/gone")
    wait_until(lambda: not is_up())
    listeners["flaky"].answer = lambda body: 200
    listeners["flaky"].wait_for("flaky/gone")
    wait_until(is_up)


def test_a_notification_survives_a_kill(start_service, started):
    listener = started(Listener(lambda body: 503))
    service = start_service(config=BOUNDED + receiver("hook", listener.url))
    fail(service, "hook/queued")
    first = wait_until(lambda: listener.requests)[0]
    fail(service, "hook/not-yet-queued")
    service.kill()
    listener.answer = lambda body: 200
    service.start()

    [told] = listener.wait_for("hook/not-yet-queued")
    again = listener.delivered()[0]
    assert (again.headers["webhook-id"], again.body) == (first.headers["webhook-id"], first.body)
    assert told["url"].startswith(f"{service.url}/#/alarms/")


def test_one_of_two_replicas_sends_and_the_other_takes_over(start_service, started, redis_url):
    listener = started(Listener())
    config = BOUNDED + receiver("hook", listener.url)
    replicas = [start_service("--redis-url", redis_url, config=config) for _ in range(2)]
    names = [f"hook/{number}" for number in range(6)]
    for number, series in enumerate(names[:-1]):
        fail(replicas[number % 2], series)
        listener.wait_for(series)
    assert replicas[1].metric("offbeat_notifications_total") == 0

    replicas[0].stop()
    fail(replicas[1], names[-1])
    listener.wait_for(names[-1])
    messages = {r.headers["webhook-id"]: r.json["data"]["alarms"] for r in listener.delivered()}
    assert [alarm["series"] for alarms in messages.values() for alarm in alarms] == names


def test_a_new_receiver_hears_what_is_firing_and_rides_out_a_redis_that_comes_back_empty(
    start_service, started, tmp_path
):
    redis = started(RedisServer(tmp_path))
    listener = started(Listener())
    earlier = start_service("--redis-url", redis.url, config=BOUNDED)
    fail(earlier, "hook/over")
    recover(earlier, "hook/over")
    fail(earlier, "hook/firing")
    earlier.stop()
    service = start_service(
        "--redis-url", redis.url, config=BOUNDED + receiver("hook", listener.url)
    )
    listener.wait_for("hook/firing")

    redis.kill()
    redis.start()
    wait_until(service.is_ready)
    fail(service, "hook/afterwards")
    listener.wait_for("hook/afterwards")
    assert {alarm["series"] for alarm in listener.heard()} == {"hook/firing", "hook/afterwards"}


@pytest.mark.parametrize("is_emptied", [False, True], ids=["first start", "emptied"])
def test_a_brief_alarm_is_told_after_a_kill_that_came_before_the_receivers_first_turn(
    start_service, started, tmp_path, is_emptied
):
    redis = started(RedisServer(tmp_path))
    listener = started(Listener())
    # While another holds the lease, this service stores no position for the receiver.
    lease = shared("outbox-lease:hook")
    if not is_emptied:
        redis.client.set(lease, "another")
    service = start_service(
        "--redis-url", redis.url, config=BOUNDED + receiver("hook", listener.url)
    )
    if is_emptied:
        fail(service, "hook/before")
        listener.wait_for("hook/before")
        redis.client.pipeline().flushall().set(lease, "another").execute()
    alarm = fail(service, "hook/brief")
    recover(service, "hook/brief")
    wait_until(lambda: redis.client.xlen(ALARM_LOG) >= 2)
    service.kill()
    redis.client.delete(lease)
    service.start()

    [told] = listener.wait_for("hook/brief")
    assert (told["id"], told["state"]) == (alarm["id"], "resolved")
