"""A broker may deliver one message several times. A reading with no time would then be doubled."""

from paho.mqtt.client import MQTTMessage


class Repeats:
    """What one session has delivered. Packet numbers are 16 bits, which bounds it."""

    def __init__(self) -> None:
        self._by_packet: dict[int, int] = {}
        self._last: int | None = None
        self._last_filters: set[int] = set()

    def includes(self, message: MQTTMessage) -> bool:
        """Whether the message came before. From now on, it has."""
        content = hash((message.topic, bytes(message.payload)))
        # After a reconnection, whatever was not acknowledged comes again under the same number.
        if message.dup and self._by_packet.get(message.mid) == content:
            return True
        self._by_packet[message.mid] = content
        # Filters that overlap each get a copy, one straight after the other.
        filters = set(getattr(message.properties, "SubscriptionIdentifier", ()))
        if content == self._last and filters and filters.isdisjoint(self._last_filters):
            self._last_filters |= filters
            return True
        self._last, self._last_filters = content, filters
        return False
