"""Sessions on a real broker, as filters, versions and replicas change."""

import asyncio
import contextlib
import json

import pytest

from service.store.store import Store
from tests.protocols.bridging import Sink, bridged
from tests.protocols.broker import Broker, Relay
from tests.support.service import series_path
from tests.support.waiting import eventually, wait_until

VERSIONS = pytest.mark.parametrize("version", ["5", "3.1.1"])


@pytest.fixture
def broker(started, tmp_path):
    return started(Broker(tmp_path))


@pytest.fixture
def small_broker(started, tmp_path):
    return started(Broker(tmp_path, "max_queued_messages 20"))


async def round_trip(broker, sink, topic="plant/t"):
    """Once a message has come through, the broker has seen all that the bridge sent before."""
    for marker in (-1, -2):
        broker.publish(topic, marker)
        await eventually(lambda marker=marker: (topic, marker) in sink.stored, "the marker")
    sink.stored.clear()


async def survives_a_flood(broker, sink, **settings):
    broker.publish("other/x/t", *range(40))
    broker.publish("plant/t", *range(10))
    async with bridged(broker, sink, **settings):
        broker.publish("plant/t", 10)
        await eventually(lambda: ("plant/t", 10) in sink.stored, "the last message")
    return sink.stored == [("plant/t", value) for value in range(11)]


@pytest.mark.anyio
@VERSIONS
@pytest.mark.parametrize("known_by", ["being wider", "the store", "a stray message"])
async def test_a_former_filter_no_longer_fills_the_queue(
    small_broker, redis_url, known_by, version
):
    broker, sink = small_broker, Sink()
    former = {"being wider": "#", "the store": "$share/old/other/#", "a stray message": "other/+/t"}
    async with Store(redis_url) as store:
        settings = {
            "version": version,
            "database": store.database if known_by == "the store" else None,
        }
        async with bridged(broker, sink, topics=[former[known_by]], **settings):
            pass
        async with bridged(broker, sink, topics=["plant/#"], **settings):
            if known_by == "a stray message":
                broker.publish("other/y/t", 1)
            await round_trip(broker, sink)
        assert await survives_a_flood(broker, sink, topics=["plant/#"], **settings)


@pytest.mark.anyio
@VERSIONS
async def test_moving_to_a_shared_filter_doubles_nothing_and_keeps_what_waited(broker, version):
    sinks, shared = (Sink(), Sink()), {"topics": ["$share/g/plant/#"], "version": version}
    async with bridged(broker, sinks[0], topics=["plant/#"], version=version):
        pass
    broker.publish("plant/t", 0)
    async with (
        bridged(broker, sinks[0], **shared),
        bridged(broker, sinks[1], client_id="offbeat-b", **shared),
    ):
        broker.publish("plant/t", *range(1, 11))
        await eventually(lambda: broker.acknowledged >= 11, "the acknowledgements")
    assert sorted(value for sink in sinks for _, value in sink.stored) == list(range(11))
    assert all(len(sink.stored) >= 5 for sink in sinks)


@pytest.mark.anyio
@VERSIONS
async def test_without_sessions_the_survivor_of_a_share_gets_everything(broker, version):
    stays, leaves = Sink(), Sink()
    shared = {"topics": ["$share/g/plant/#"], "session_seconds": 0, "version": version}
    async with bridged(broker, stays, **shared):
        async with bridged(broker, leaves, client_id="offbeat-b", **shared):
            sending = asyncio.create_task(asyncio.to_thread(broker.publish, "plant/t", *range(600)))
            await eventually(lambda: leaves.stored, "a share")
        await sending
        broker.publish("plant/t", *range(600, 610))
        await eventually(lambda: ("plant/t", 609) in stays.stored, "the last message")
    assert sorted(value for _, value in stays.stored + leaves.stored) == list(range(610))


@pytest.mark.anyio
async def test_without_sessions_a_replica_that_leaves_takes_what_was_queued_for_it(broker):
    sink = Sink()
    sink.available = False
    async with bridged(broker, sink, topics=["$share/g/#"], session_seconds=0, version="3.1.1"):
        await asyncio.to_thread(broker.publish, "plant/t", *range(200))
        await eventually(lambda: sink.attempts, "an attempt")
        sink.available = True
    assert [value for _, value in sink.stored] == list(range(200))


def test_a_replica_that_stands_by_takes_over_from_one_that_is_killed(
    broker, start_service, redis_url
):
    flags, config = ("--redis-url", redis_url, "--mqtt-url", broker.url), "[mqtt]\nfailover = true"
    first = start_service(*flags, config=config)
    wait_until(lambda: broker.subscriptions, "the subscription")
    second = start_service(*flags, config=config)
    wait_until(lambda: "Standing by" in second.output, "the second replica")
    broker.publish("t", *range(10))
    wait_until(lambda: broker.acknowledged == 10, "the acknowledgements")
    assert broker.subscriptions == 1
    first.kill()
    broker.publish("t", *range(10, 20))
    wait_until(lambda: second.get(series_path("t"))["points"] >= 20, "the rest")
    assert [point["value"] for point in second.points("t")] == list(range(20))


@pytest.mark.anyio
async def test_a_replica_that_stops_hands_the_session_on(broker, redis_url):
    first, second = Sink(), Sink()
    async with Store(redis_url) as store, contextlib.AsyncExitStack() as stack:
        settings = {"database": store.database, "failover": True}
        async with bridged(broker, first, **settings):
            waiting = asyncio.create_task(
                stack.enter_async_context(bridged(broker, second, **settings))
            )
            await round_trip(broker, first)
        broker.publish("t", 1)
        await waiting
        await eventually(lambda: second.stored, "the message")
    assert (first.stored, second.stored) == ([], [("t", 1)])


@pytest.mark.anyio
@pytest.mark.parametrize(
    "refusal", [b"", b"\x20\x02\x00\x05"], ids=["hangs up", "answers in 3.1.1"]
)
async def test_the_fallback_from_a_broker_that_does_not_say_why(broker, refusal):
    sink = Sink()
    async with Relay(broker, old=True, refusal=refusal) as relay:
        async with bridged(broker, sink, relay.url):
            await round_trip(broker, sink)
        assert relay.refused == 1
        async with bridged(broker, sink, relay.url, version="3.1.1"):
            await round_trip(broker, sink)
        assert relay.refused == 1


@pytest.mark.anyio
async def test_what_holds_no_readings_is_left_out(broker, caplog):
    sink, fields = Sink(), json.dumps({"temp": 1, "linkquality": 2})
    topics = ["#", "zigbee2mqtt/bridge/health"]
    async with bridged(broker, sink, topics=topics, exclude=["debug/*", "*.linkquality"]):
        for topic in ("zigbee2mqtt/bridge/definitions", "homeassistant/sensor/a/config", "debug/a"):
            broker.publish(topic, fields)
        broker.publish("catalogue", json.dumps({f"cluster{n}": {"id": n} for n in range(600)}))
        for topic in ("zigbee2mqtt/bridge/health", "city/bridge/strain"):
            broker.publish(topic, fields)
        await eventually(lambda: ("city/bridge/strain.temp", 1) in sink.stored, "the last message")
    assert sink.stored == [("zigbee2mqtt/bridge/health.temp", 1), ("city/bridge/strain.temp", 1)]
    assert "'catalogue'" in caplog.text
    assert "limits.fields" in caplog.text
