"""paho's client, set up for one version of MQTT."""

import logging
import ssl
import threading
from typing import Any
from urllib.parse import unquote

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from service.formats.settings import MqttSettings
from service.mqtt.filters import number_of

logger = logging.getLogger(__name__)

LONGEST_RECONNECT_SECONDS = 15

_KEEPALIVE_SECONDS = 30
_UNACKNOWLEDGED = 4096
# The most that AWS IoT Core takes in one request.
_FILTERS_A_REQUEST = 8


class Client(mqtt.Client):
    """It reconnects by itself. `ended` is set once it has been disconnected, or has crashed."""

    def __init__(self, settings: MqttSettings, protocol: MQTTProtocolVersion) -> None:
        url, is_new = settings.url_parts, protocol == mqtt.MQTTv5
        super().__init__(
            CallbackAPIVersion.VERSION2,
            client_id=settings.client_id,
            clean_session=None if is_new else not settings.session_seconds,
            protocol=protocol,
            transport="websockets" if url.scheme.startswith("ws") else "tcp",
            manual_ack=True,
        )
        self.ended = threading.Event()
        if url.username:
            self.username_pw_set(unquote(url.username), url.password and unquote(url.password))
        if url.scheme in ("mqtts", "wss"):
            self.tls_set_context(ssl.create_default_context(cafile=settings.ca_file))
        self.ws_set_options(path=url.path or "/mqtt")
        self.reconnect_delay_set(1, LONGEST_RECONNECT_SECONDS)
        kept = _properties(
            PacketTypes.CONNECT,
            SessionExpiryInterval=settings.session_seconds,
            ReceiveMaximum=_UNACKNOWLEDGED,
        )
        session: dict[str, Any] = {"clean_start": False, "properties": kept} if is_new else {}
        self.connect_async(url.hostname or "", settings.port, _KEEPALIVE_SECONDS, **session)

    def loop_forever(
        self, timeout: float = 1.0, retry_first_connection: bool = False
    ) -> MQTTErrorCode:
        try:
            return super().loop_forever(timeout, retry_first_connection)
        except Exception as error:  # paho raises on a reply that is not of its version of MQTT.
            logger.warning("The MQTT connection failed: %r. Trying again", error)
            if socket := self.socket():
                socket.close()
            return MQTTErrorCode.MQTT_ERR_PROTOCOL
        finally:
            self.ended.set()

    def subscribe_to(self, topic_filter: str, *, numbered: bool) -> int | None:
        """Returns the number of the request."""
        number = _properties(PacketTypes.SUBSCRIBE, SubscriptionIdentifier=number_of(topic_filter))
        if self.protocol != mqtt.MQTTv5:
            return self.subscribe(topic_filter, 1)[1]
        # Retained messages are no new readings, and would crowd those out of the broker's queue.
        options = SubscribeOptions(1, retainHandling=SubscribeOptions.RETAIN_DO_NOT_SEND)
        return self.subscribe((topic_filter, options), properties=number if numbered else None)[1]

    def unsubscribe_from(self, filters: list[str]) -> int | None:
        """Returns the number of the last request."""
        request = None
        for start in range(0, len(filters), _FILTERS_A_REQUEST):
            request = self.unsubscribe(filters[start : start + _FILTERS_A_REQUEST])[1]
        return request


def _properties(packet: int, **values: int) -> Properties:
    properties = Properties(packet)  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties
