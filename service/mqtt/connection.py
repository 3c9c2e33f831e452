"""The connection to the broker. It runs on paho's thread and acknowledges nothing by itself."""

import logging
import ssl
import threading
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from service.formats.quoting import quote
from service.formats.settings import MqttSettings
from service.metrics import MQTT_CONNECTED
from service.mqtt.repeats import Repeats

logger = logging.getLogger(__name__)

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_KEEPALIVE_SECONDS = 30
_SESSION_SECONDS = 7 * 24 * 3600
_UNACKNOWLEDGED = 4096
_LONGEST_RECONNECT_SECONDS = 15
_NUMBERS_OFFERED = "SubscriptionIdentifierAvailable"
_LARGEST_NUMBER = 2**28 - 1


class Receipt(NamedTuple):
    """What it takes to acknowledge a message. Its number holds only on its own connection."""

    connection: int
    number: int
    qos: int


class Connection:
    """Calls `deliver(topic, payload, receipt)`, with no payload if there is nothing new in it."""

    def __init__(
        self, settings: MqttSettings, deliver: Callable[[str, bytes | None, Receipt], None]
    ) -> None:
        self._settings, self._deliver = settings, deliver
        self._url = urlsplit(settings.url.get_secret_value() if settings.url else "")
        self._port = self._url.port or _PORTS[self._url.scheme]
        self._broker = f"{self._url.hostname}:{self._port}"
        self._filters = [_without_share(topic) for topic in settings.topics]
        self._count = 0
        self._repeats = Repeats()
        self._subscribing: dict[int | None, str] = {}
        self._last_trouble = ""
        self._lock = threading.Lock()
        self._closed = False
        self._client = self._open(mqtt.MQTTv5)

    def acknowledge(self, receipt: Receipt) -> None:
        with self._lock:
            if receipt.qos and receipt.connection == self._count:
                self._client.ack(receipt.number, receipt.qos)

    def close(self) -> None:
        """Blocks until paho's thread has ended."""
        with self._lock:
            self._closed = True
        self._client.disconnect()
        self._client.loop_stop()

    def _open(self, protocol: MQTTProtocolVersion) -> mqtt.Client:
        url, is_new = self._url, protocol == mqtt.MQTTv5
        client = mqtt.Client(
            CallbackAPIVersion.VERSION2,
            client_id=self._settings.client_id,
            clean_session=None if is_new else False,
            protocol=protocol,
            transport="websockets" if url.scheme.startswith("ws") else "tcp",
            manual_ack=True,
        )
        if url.username:
            client.username_pw_set(unquote(url.username), url.password and unquote(url.password))
        if url.scheme in ("mqtts", "wss"):
            client.tls_set_context(ssl.create_default_context(cafile=self._settings.ca_file))
        client.ws_set_options(path=url.path or "/mqtt")
        client.reconnect_delay_set(1, _LONGEST_RECONNECT_SECONDS)
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_subscribe, client.on_message = self._on_subscribe, self._on_message
        client.on_disconnect = self._on_disconnect
        session: dict[str, Any] = {"clean_start": False, "properties": _session()} if is_new else {}
        client.connect_async(url.hostname or "", self._port, _KEEPALIVE_SECONDS, **session)
        client.loop_start()
        return client

    def _on_connect(
        self,
        client: mqtt.Client,
        _: object,
        flags: mqtt.ConnectFlags,
        code: ReasonCode,
        offered: Properties | None,
    ) -> None:
        if code == "Unsupported protocol version" and client.protocol == mqtt.MQTTv5:
            client.on_disconnect = None
            client.disconnect()
            with self._lock:
                if not self._closed:
                    self._client = self._open(mqtt.MQTTv311)
        elif code.is_failure:
            self._trouble(f"refused the connection ({code}): check the user and password")
        else:
            if not flags.session_present:
                self._repeats = Repeats()
            self._last_trouble = ""
            numbered = client.protocol == mqtt.MQTTv5 and getattr(offered, _NUMBERS_OFFERED, True)
            self._subscribing = {
                client.subscribe(topic, 1, properties=_number(topic) if numbered else None)[
                    1
                ]: topic
                for topic in self._settings.topics
            }

    def _on_subscribe(
        self, _: mqtt.Client, __: object, request: int, codes: list[ReasonCode], ___: object
    ) -> None:
        topic = quote(self._subscribing.get(request))
        if any(code.is_failure for code in codes):
            logger.error("The MQTT broker refused the filter %s: check its access rules", topic)
        else:
            MQTT_CONNECTED.set(1)
            logger.info("Subscribed to %s on the MQTT broker at %s", topic, self._broker)

    def _on_connect_fail(self, *_: object) -> None:
        self._trouble("cannot be reached: check its address and, for TLS, mqtt.ca_file")

    def _on_disconnect(
        self, _: mqtt.Client, __: object, ___: object, code: ReasonCode, ____: object
    ) -> None:
        with self._lock:
            self._count += 1
        MQTT_CONNECTED.set(0)
        if not self._closed and not self._last_trouble:
            self._trouble(f"went away ({code}); if this repeats, give each replica its client_id")

    def _on_message(self, _: mqtt.Client, __: object, message: mqtt.MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = ""
        # A retained message is an old one, and the session may keep filters of an earlier start.
        wanted = not message.retain and any(mqtt.topic_matches_sub(f, topic) for f in self._filters)
        is_new = wanted and not self._repeats.includes(message)
        receipt = Receipt(self._count, message.mid, message.qos)
        self._deliver(topic, bytes(message.payload) if is_new else None, receipt)

    def _trouble(self, what: str) -> None:
        if what != self._last_trouble:
            logger.warning("The MQTT broker at %s %s. Trying again", self._broker, what)
        self._last_trouble = what


def _session() -> Properties:
    return _properties(
        PacketTypes.CONNECT, SessionExpiryInterval=_SESSION_SECONDS, ReceiveMaximum=_UNACKNOWLEDGED
    )


def _number(topic: str) -> Properties:
    """The broker marks each message with the number of the filter that it matched."""
    number = zlib.crc32(topic.encode()) % _LARGEST_NUMBER + 1
    return _properties(PacketTypes.SUBSCRIBE, SubscriptionIdentifier=number)


def _properties(packet: int, **values: int) -> Properties:
    properties = Properties(packet)  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties


def _without_share(topic: str) -> str:
    if topic.startswith("$share/"):
        return topic.split("/", 2)[-1]
    return topic.removeprefix("$queue/")
