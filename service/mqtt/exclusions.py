"""The topics and series that are left out."""

import re

from paho.mqtt.client import topic_matches_sub

from service.formats.batch import Batch
from service.formats.globs import any_of
from service.formats.renaming import skipping
from service.formats.settings import MqttSettings
from service.mqtt.filters import without_share

# What home-automation hubs publish about devices, and the commands that they are sent.
NO_READINGS = (
    "zigbee2mqtt*/bridge/*",
    "zigbee2mqtt*/set",
    "zigbee2mqtt*/set/*",
    "zigbee2mqtt*/get",
    "zigbee2mqtt*/update-*",
    "*/bridge/definitions",
    "*/bridge/devices",
    "homeassistant/*/config",
    "tasmota/discovery/*",
    "*/last_changed",
    "*/last_updated",
    "*/last_seen",
)


class Exclusions:
    def __init__(self, settings: MqttSettings) -> None:
        self._stated: re.Pattern[str] | None = (
            any_of(settings.exclude) if settings.exclude else None
        )
        self._usual = any_of(NO_READINGS)
        # A filter that spells out such a topic asks for it.
        self._asked_for = list(filter(self._usual.match, map(without_share, settings.topics)))

    def has_topic(self, topic: str) -> bool:
        if self._stated and self._stated.match(topic):
            return True
        is_usual = self._usual.match(topic) is not None
        return is_usual and not any(topic_matches_sub(each, topic) for each in self._asked_for)

    def applied_to(self, points: Batch) -> Batch:
        """Without the series whose names are excluded, which count as skipped."""
        if self._stated is None:
            return points
        return skipping(points, set(filter(self._stated.match, points.names)))
