"""The MQTT bridge against a real broker."""

import asyncio
import contextlib
import subprocess

import pytest
from paho.mqtt import publish

from service.formats.settings import IngestLimits, MqttSettings
from service.mqtt.bridge import run_bridge
from tests.protocols.bridging import Sink, bridged
from tests.protocols.broker import Broker, Relay
from tests.support.processes import free_port, require_program
from tests.support.service import series_path
from tests.support.waiting import eventually, wait_until


@pytest.fixture
def broker(started, tmp_path):
    return started(Broker(tmp_path))


@pytest.mark.anyio
async def test_nothing_is_acknowledged_before_it_is_committed(broker):
    sink = Sink()
    sink.available = False
    async with bridged(broker, sink):
        broker.publish("t", "1.5")
        await eventually(lambda: len(sink.attempts) >= 2, "a second attempt")
        assert broker.acknowledged == 0
        sink.available = True
        await eventually(lambda: broker.acknowledged == 1, "the acknowledgement")
    assert sink.stored == [("t", 1.5)]
    assert sink.attempts[0] == sink.attempts[-1]
    assert sink.attempts[0][0][2] is not None


@pytest.mark.anyio
@pytest.mark.parametrize("old", [False, True], ids=["MQTT 5", "MQTT 3.1.1"])
async def test_a_message_delivered_again_after_a_cut_is_stored_once(broker, old):
    sink = Sink()
    sink.available = False
    async with Relay(broker, old=old) as relay, bridged(broker, sink, relay.url):
        broker.publish("t", "1", "2")
        await eventually(lambda: sink.attempts, "an attempt")
        relay.cut()
        broker.publish("t", "3")
        await eventually(lambda: broker.subscriptions == 2, "the reconnection")
        sink.available = True
        await eventually(lambda: broker.acknowledged == 3, "the acknowledgements")
    assert sink.stored == [("t", 1), ("t", 2), ("t", 3)]


@pytest.mark.anyio
async def test_bad_messages_hold_up_no_other(broker, caplog):
    sink = Sink()
    async with bridged(broker, sink):
        broker.publish("t", "1", "{broken", "online")
        broker.publish("full", "2")
        broker.publish("t", "3")
        await eventually(lambda: broker.acknowledged == 5, "the acknowledgements")
    assert sink.stored == [("t", 1), ("t", 3)]
    assert "Left out a point from the MQTT topic" in caplog.text


@pytest.mark.anyio
async def test_overlapping_and_former_filters_double_nothing(broker):
    sink = Sink()
    async with bridged(broker, sink, topics=["#"]):
        pass
    broker.publish("no/longer/wanted", "9")
    broker.publish("a/t", "1")
    async with bridged(broker, sink, topics=["a/#", "+/t"]):
        await eventually(lambda: broker.subscriptions == 3, "both filters")
        broker.publish("a/t", "2", "2", "3")
        await eventually(lambda: ("a/t", 3) in sink.stored, "the last message")
    assert sink.stored == [("a/t", 1), ("a/t", 2), ("a/t", 2), ("a/t", 3)]


@pytest.mark.anyio
async def test_retained_messages_crowd_no_live_one_out_of_the_queue(started, tmp_path):
    broker, sink = started(Broker(tmp_path, "max_queued_messages 10")), Sink()
    retained = [(f"old/{number}", "1", 1, True) for number in range(4200)]
    publish.multiple(retained, "127.0.0.1", broker.port)
    sink.available = False
    async with bridged(broker, sink):
        broker.publish("t", "2")
        sink.available = True
        await eventually(lambda: sink.stored, "the live message")
    assert sink.stored == [("t", 2)]


def test_a_hub_gives_its_readings_and_their_gaps_and_nothing_else(broker, start_service):
    service = start_service("--mqtt-url", broker.url)
    wait_until(lambda: service.metric("offbeat_mqtt_connected"), "the subscription")
    broker.publish("ha/sensor/hall/state", "21.5")
    wait_until(lambda: broker.acknowledged == 1, "the first reading")
    broker.publish("ha/sensor/hall/state", "unavailable")
    broker.publish("ha/sensor/hall/last_changed", "2025-01-31T12:00:00.123456+00:00")
    broker.publish("ha/media_player/tv/state", "playing", "unavailable")
    broker.publish("ha/light/desk/effect", "null")
    broker.publish("shed/temp", "nan")
    broker.publish("z2m/plug", '{"power": 3, "update": {"latest_version": 9, "state": "idle"}}')
    wait_until(lambda: broker.acknowledged == 8, "the acknowledgements")
    stored = {
        each["name"]: [point["value"] for point in service.points(each["name"])]
        for each in service.get("/v1/series")["series"]
    }
    assert stored == {
        "ha/sensor/hall/state": [21.5, None],
        "shed/temp": [None],
        "z2m/plug.power": [3],
    }
    assert service.metric("offbeat_points_total", outcome="rejected") == 0


@pytest.mark.anyio
@pytest.mark.parametrize("version", ["5", "3.1.1"])
async def test_a_retained_message_is_not_taken_for_a_new_reading(broker, version):
    sink = Sink()
    broker.publish("t", "1", retain=True)
    async with bridged(broker, sink, version=version):
        broker.publish("t", "2", retain=True)
        await eventually(lambda: sink.stored, "the live message")
    assert sink.stored == [("t", 2)]


@pytest.mark.anyio
async def test_one_worker_consumes_and_another_takes_over(broker, tmp_path):
    first, second, lock = Sink(), Sink(), tmp_path / "mqtt.lock"
    async with contextlib.AsyncExitStack() as stack:
        async with bridged(broker, first, lock_path=lock):
            waiting = bridged(broker, second, lock_path=lock)
            taking_over = asyncio.create_task(stack.enter_async_context(waiting))
            broker.publish("t", "1")
            await eventually(lambda: broker.acknowledged == 1, "the first message")
            assert broker.subscriptions == 1
        broker.publish("t", "2")
        await taking_over
        await eventually(lambda: second.stored, "the second message")
    assert (first.stored, second.stored) == ([("t", 1)], [("t", 2)])


@pytest.mark.anyio
async def test_replicas_share_a_subscription(broker):
    sinks, topics = (Sink(), Sink()), ["$share/offbeat/plant/#"]
    async with (
        bridged(broker, sinks[0], topics=topics, client_id="offbeat-a"),
        bridged(broker, sinks[1], topics=topics, client_id="offbeat-b"),
    ):
        broker.publish("plant/t", *range(10))
        await eventually(lambda: broker.acknowledged == 10, "the acknowledgements")
    assert all(sink.stored for sink in sinks)
    assert sorted(value for sink in sinks for _, value in sink.stored) == list(range(10))


@pytest.mark.anyio
async def test_tls_and_a_password(started, tmp_path, caplog):
    key, certificate, passwords = (tmp_path / name for name in ("key", "certificate", "passwords"))
    make = [require_program("openssl"), "req", "-x509", "-nodes", "-subj", "/CN=broker"]
    make += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-keyout", key]
    make += ["-out", certificate, "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(make, check=True, capture_output=True)
    add_user = [require_program("mosquitto_passwd"), "-c", "-b", passwords, "user", "p@ss"]
    subprocess.run(add_user, check=True)
    port = free_port()
    secure = [f"listener {port} 127.0.0.1", f"certfile {certificate}", f"keyfile {key}"]
    broker = started(Broker(tmp_path, *secure, f"password_file {passwords}"))
    sink, url = Sink(), f"mqtts://user:p%40ss@127.0.0.1:{port}"

    for complaint, refused in (
        ("mqtt.ca_file", MqttSettings(url=url)),
        ("password", MqttSettings(url=url.replace("p%40ss", "guess"), ca_file=certificate)),
    ):
        task = asyncio.create_task(run_bridge(refused, IngestLimits(), sink.ingest))
        await eventually(lambda complaint=complaint: complaint in caplog.text, "the warning")
        task.cancel()
        await asyncio.wait([task])
    assert "guess" not in caplog.text
    assert broker.subscriptions == 0

    async with bridged(broker, sink, url, ca_file=certificate):
        broker.publish("t", "1")
        await eventually(lambda: sink.stored == [("t", 1)], "the message")


def test_the_service_loses_nothing_when_it_or_the_broker_restarts(broker, start_service):
    service = start_service("--mqtt-url", broker.url, "--mqtt-topic", "plant/#")

    def wait_for(count):
        def stored():
            return service.http.get(series_path("plant/3/temp")).json().get("points")

        wait_until(lambda: (stored() or 0) >= count, f"{count} points")
        assert [point["value"] for point in service.points("plant/3/temp")] == list(range(count))

    wait_until(lambda: service.metric("offbeat_mqtt_connected"), "the subscription")
    broker.publish("plant/3/temp", *range(100))
    wait_for(100)
    service.stop()
    broker.publish("plant/3/temp", *range(100, 200))
    service.start()
    wait_for(200)
    wait_until(lambda: broker.acknowledged == 200, "the acknowledgements")
    broker.restart()
    broker.publish("plant/3/temp", *(f'{{"value": {value}}}' for value in range(200, 300)))
    wait_for(300)
    assert service.metric("offbeat_points_total", outcome="accepted") == 200
