"""The connection to the broker. It runs on paho's thread and acknowledges nothing by itself."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

from paho.mqtt import client as mqtt
from paho.mqtt.enums import MQTTProtocolVersion
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from service.formats.quoting import quote
from service.formats.settings import MqttSettings
from service.metrics import MQTT_CONNECTED
from service.mqtt.client import LONGEST_RECONNECT_SECONDS, Client
from service.mqtt.filters import Filters
from service.mqtt.repeats import Repeats

logger = logging.getLogger(__name__)

_VERSIONS = {"5": [mqtt.MQTTv5], "3.1.1": [mqtt.MQTTv311], "auto": [mqtt.MQTTv5, mqtt.MQTTv311]}
_NUMBERS_OFFERED = "SubscriptionIdentifierAvailable"
_FIRST_PAUSE_SECONDS = 0.25
_SECONDS_BETWEEN_SEARCHES = 1
_LEAVE_SECONDS = 2


class Receipt(NamedTuple):
    """What it takes to acknowledge a message. Its number holds only on its own connection."""

    connection: int
    number: int
    qos: int


class Connection:
    """Calls `deliver(topic, payload, receipt)`, with no payload if there is nothing new in it.

    `former` are filters that the session may still have from an earlier start.
    """

    def __init__(
        self,
        settings: MqttSettings,
        deliver: Callable[[str, bytes | None, Receipt], None],
        former: Iterable[str] = (),
    ) -> None:
        self._settings, self._deliver = settings, deliver
        self._broker = settings.broker
        self._filters = Filters(settings.topics)
        self._former = set(former) | self._filters.likely_former()
        self._next_search = 0.0
        self._versions = list(_VERSIONS[settings.version])
        self._count = 0
        self._repeats = Repeats()
        self._subscribing: dict[int | None, str] = {}
        self._unsubscribed = threading.Condition()
        self._last_unsubscribed: int | None = None
        self._was_answered = False
        self._last_trouble = ""
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._client = self._open(self._versions[0])
        self._keeper = threading.Thread(target=self._keep_open, name="mqtt", daemon=True)
        self._keeper.start()

    def acknowledge(self, receipt: Receipt) -> None:
        with self._lock:
            if receipt.qos and receipt.connection == self._count:
                self._client.ack(receipt.number, receipt.qos)

    def leave_shares(self) -> None:
        """Blocks until the broker sends this session no more of its shared subscriptions."""
        with self._unsubscribed:
            if request := self._client.unsubscribe_from(self._filters.shared):
                self._unsubscribed.wait_for(
                    lambda: self._last_unsubscribed == request, _LEAVE_SECONDS
                )

    def close(self) -> None:
        """Blocks until paho's thread has ended."""
        with self._lock:
            self._closed.set()
        self._client.disconnect()
        self._client.loop_stop()
        self._keeper.join()

    def _keep_open(self) -> None:
        """Replace a client that has ended. Until one version is accepted, each gets its turn."""
        pause = _FIRST_PAUSE_SECONDS
        while self._client.ended.wait() and not self._closed.wait(pause):
            MQTT_CONNECTED.set(0)
            with self._lock:
                if not self._closed.is_set():
                    self._count += 1
                    self._versions.reverse()
                    self._client = self._open(self._versions[0])
            pause = min(2 * pause, LONGEST_RECONNECT_SECONDS)

    def _open(self, protocol: MQTTProtocolVersion) -> Client:
        client = Client(self._settings, protocol)
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_subscribe, client.on_message = self._on_subscribe, self._on_message
        client.on_unsubscribe, client.on_disconnect = self._on_unsubscribe, self._on_disconnect
        self._client, self._was_answered = client, False
        client.loop_start()
        return client

    def _on_connect(
        self,
        _: mqtt.Client,
        __: object,
        flags: mqtt.ConnectFlags,
        code: ReasonCode,
        offered: Properties | None,
    ) -> None:
        if code == "Unsupported protocol version":
            return
        self._was_answered = True
        if code.is_failure:
            self._trouble(f"refused the connection ({code}): check the user and password")
            return
        del self._versions[1:]
        self._last_trouble = ""
        if not flags.session_present:
            self._repeats, self._former = Repeats(), set()
        client = self._client
        numbered = getattr(offered, _NUMBERS_OFFERED, True)
        # A twin goes first, or it would double messages. The others go last, so that none is lost.
        twins = set(filter(self._filters.is_twin, self._former))
        client.unsubscribe_from(sorted(twins))
        self._subscribing = {
            client.subscribe_to(topic, numbered=numbered): topic for topic in self._filters.wanted
        }
        client.unsubscribe_from(sorted(self._former - twins))

    def _on_unsubscribe(self, _: mqtt.Client, __: object, request: int, *___: object) -> None:
        with self._unsubscribed:
            self._last_unsubscribed = request
            self._unsubscribed.notify()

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
        self, client: mqtt.Client, _: object, __: object, code: ReasonCode, ___: object
    ) -> None:
        with self._lock:
            self._count += 1
        MQTT_CONNECTED.set(0)
        if self._closed.is_set():
            return
        if not self._was_answered:
            # Some brokers refuse a version that they do not know, and others just hang up.
            if self._versions[0] == _VERSIONS[self._settings.version][-1]:
                self._trouble("took no connection: check mqtt.version, and whether it needs TLS")
            if len(self._versions) > 1:
                client.loop_stop()
        elif not self._last_trouble:
            self._trouble(
                f"went away ({code}); if this repeats, set mqtt.failover, or give each replica "
                "its client_id"
            )

    def _on_message(self, _: mqtt.Client, __: object, message: mqtt.MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = ""
        is_wanted = self._filters.match(topic)
        strange = (
            set(getattr(message.properties, "SubscriptionIdentifier", ())) - self._filters.numbers
        )
        if topic and (strange or not is_wanted):
            self._drop_filter_behind(topic, strange)
        # A retained message is an old one, which MQTT 3.1.1 has no way to decline.
        is_new = is_wanted and not message.retain and not self._repeats.includes(message)
        receipt = Receipt(self._count, message.mid, message.qos)
        self._deliver(topic, bytes(message.payload) if is_new else None, receipt)

    def _drop_filter_behind(self, topic: str, numbers: set[int]) -> None:
        """A filter that nothing remembers would fill the broker's queue while Offbeat is down."""
        if time.monotonic() >= self._next_search:
            self._next_search = time.monotonic() + _SECONDS_BETWEEN_SEARCHES
            self._client.unsubscribe_from(sorted(self._filters.former_behind(topic, numbers)))

    def _trouble(self, what: str) -> None:
        if what != self._last_trouble:
            logger.warning("The MQTT broker at %s %s. Trying again", self._broker, what)
        self._last_trouble = what
