"""Where a series' settings come from: defaults, then its sender, the rules, and last the API."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from service.formats.batch import Batch
from service.formats.globs import matches
from service.series.config import Origin, SeriesConfig, SeriesRule, Source, StoredConfig
from service.series.methods import DEFAULT_METHOD, METHODS

_SETTINGS = tuple(SeriesConfig.model_fields)
_PLAIN = StoredConfig(origin=Origin((), None, (), ()))
_NAMED_AS_COUNTER = re.compile(r"[^{]*_(total|count|sum|bucket)(\{|$)")
_CUT_NAME = re.compile(r"~[0-9a-f]{16}$")


@dataclass(frozen=True, slots=True)
class Layers:
    """All that decides a series' settings but the rules.

    labels, counter: what its sender said.
    unknown: settings that format 1 or 2 stored, and that the API may have given.
    least_history: what it has now. A rule may not lower that, which would drop points.
    """

    name: str
    labels: dict[str, str] = field(default_factory=dict)
    counter: bool | None = None
    api: dict[str, Any] = field(default_factory=dict)
    unknown: dict[str, Any] = field(default_factory=dict)
    least_history: int = 0

    @classmethod
    def of(cls, name: str, config: SeriesConfig, rules: Sequence[SeriesRule]) -> Self:
        """Those behind a stored configuration."""
        if (origin := _origin_of(config)) is None:
            return cls._inferred(name, config, rules)
        labels = {
            key: text for key, text in config.labels.items() if key not in origin.added_labels
        }
        api, unknown = (
            {key: getattr(config, key) for key, source in origin.sources if source == wanted}
            for wanted in ("api", "unknown")
        )
        least = 0 if "history" in api else config.history
        return cls(name, labels | dict(origin.hidden_labels), origin.counter, api, unknown, least)

    @classmethod
    def _inferred(cls, name: str, config: SeriesConfig, rules: Sequence[SeriesRule]) -> Self:
        """A value that no default, rule or sender accounts for may be the API's, so it stays."""
        is_cut = _CUT_NAME.search(name)
        labels = {
            key: text for key, text in config.labels.items() if is_cut or f'{key}="{text}"' in name
        }
        counter = True if config.counter and _NAMED_AS_COUNTER.match(name) else None
        plain = SeriesConfig(method=config.method).model_copy(
            update={"method": DEFAULT_METHOD, "counter": counter}
        )
        ruled = cls(name, labels, counter).under(rules)
        unknown = {
            key: value
            for key in _SETTINGS
            if (value := getattr(config, key)) not in (getattr(plain, key), getattr(ruled, key))
        }
        if config.labels.items() <= labels.items() | ruled.labels.items():
            unknown.pop("labels", None)
        return cls(name, labels, counter, {}, unknown, config.history)

    def edited(self, given: SeriesConfig, reset: Collection[str] = ()) -> Self:
        """With what the API gives now, and without what it gave for the settings in `reset`."""
        values = _given_in(given)
        api, unknown = (
            {key: value for key, value in layer.items() if key not in reset and key not in values}
            for layer in (self.api, self.unknown)
        )
        least = 0 if "history" in reset else self.least_history
        return replace(self, api=api | values, unknown=unknown, least_history=least)

    def under(self, rules: Iterable[SeriesRule]) -> StoredConfig:
        """The settings in force. Rules apply in order, and their labels add up."""
        sent: dict[str, Any] = {} if self.counter is None else {"counter": self.counter}
        if self.labels:
            sent["labels"] = self.labels
        ruled: dict[str, Any] = {}
        ruled_labels: dict[str, str] = {}
        for rule in rules:
            if matches(rule.match, self.name):
                ruled |= _given_in(rule)
                ruled_labels |= rule.labels
        ruled.pop("labels", None)
        if ruled_labels:
            ruled["labels"] = self.labels | ruled_labels
        is_lowered = ruled.get("history", _PLAIN.history) < self.least_history
        kept = {"history": self.least_history} if is_lowered else {}
        layers: dict[Source, dict[str, Any]] = {
            "sender": sent, "rule": ruled, "kept": kept, "unknown": self.unknown, "api": self.api
        }  # fmt: skip
        sources = {key: source for source, layer in layers.items() for key in layer}
        if not sources:
            return _PLAIN
        values = {key: layers[source][key] for key, source in sources.items()}
        values.setdefault("train", METHODS[values.get("method", DEFAULT_METHOD)].DEFAULT_TRAIN)
        labels = values.get("labels", {})
        values["origin"] = Origin(
            tuple(sorted(sources.items())),
            self.counter,
            tuple(sorted(labels.keys() - self.labels.keys())),
            tuple(sorted(self.labels.items() - labels.items())),
        )
        return _PLAIN.model_copy(update=values)


def config_for_batch(name: str, rules: Iterable[SeriesRule], batch: Batch) -> SeriesConfig:
    """For a series that `batch` creates."""
    counter = name in batch.counters or (False if name in batch.gauges else None)
    return Layers(name, batch.labels.get(name, {}), counter).under(rules)


def sources_of(config: SeriesConfig) -> dict[str, Source]:
    origin = _origin_of(config)
    known = dict(origin.sources) if origin else {}
    return {key: known.get(key, "default" if origin else "unknown") for key in _SETTINGS}


def is_same(one: SeriesConfig, other: SeriesConfig) -> bool:
    """In its settings and in where they come from."""
    return vars(one) == vars(other)


def differences(one: SeriesConfig, other: SeriesConfig) -> list[str]:
    return [key for key in _SETTINGS if getattr(one, key) != getattr(other, key)]


def _origin_of(config: SeriesConfig) -> Origin | None:
    return config.origin if isinstance(config, StoredConfig) else None


def _given_in(config: SeriesConfig) -> dict[str, Any]:
    return {key: getattr(config, key) for key in _SETTINGS if key in config.model_fields_set}
