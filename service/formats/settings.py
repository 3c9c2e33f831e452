"""The sections of the configuration that say how data comes in."""

from importlib.util import find_spec
from typing import Literal
from urllib.parse import SplitResult, urlsplit

from pydantic import BaseModel, ConfigDict, Field, FilePath, SecretStr, field_validator

_MIB = 1 << 20
_MQTT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)


class IngestLimits(_Section):
    """How much one request or message may hold."""

    body_bytes: int = Field(default=128 * _MIB, gt=0, description="Size of a body as sent.")
    decompressed_bytes: int = Field(
        default=128 * _MIB, gt=0, description="Size of a compressed body once unpacked."
    )
    points_per_request: int = Field(default=2_000_000, gt=0, description="Points in one request.")
    json_depth: int = Field(default=32, ge=4, le=200, description="Nesting of a JSON body.")
    fields: int = Field(default=500, gt=0, description="Different fields in JSON records.")
    labels: int = Field(default=64, ge=0, description="Labels on one series.")
    label_bytes: int = Field(default=4096, gt=0, description="Size of all of a series' labels.")
    name_cache_megabytes: float = Field(
        default=128, ge=0, description="Memory for the names that agents repeat, by protocol."
    )


class RemoteWriteSettings(_Section):
    """Which Prometheus series to keep. A glob matches the metric's name or the series' name."""

    include: tuple[str, ...] = Field(default=("*",), description="Globs of series to keep.")
    exclude: tuple[str, ...] = Field(default=(), description="Globs to drop, even if included.")
    counters: tuple[str, ...] = Field(
        default=(), description="Globs of series to score as rates, whatever their metadata says."
    )
    replica_labels: tuple[str, ...] = Field(
        default=("__replica__", "prometheus_replica"),
        description="Labels that tell the servers of a high-availability pair apart.",
    )


class MqttSettings(_Section):
    """The broker to subscribe to."""

    url: SecretStr | None = Field(
        default=None, description="mqtt://, mqtts://, ws:// or wss://[user:password@]host[:port]."
    )
    topics: tuple[str, ...] = Field(default=("#",), min_length=1, description="Topic filters.")
    client_id: str = Field(
        default="offbeat", min_length=1, description="Names the session that the broker keeps."
    )
    ca_file: FilePath | None = Field(default=None, description="Certificates to trust for TLS.")
    exclude: tuple[str, ...] = Field(default=(), description="Globs of topics or series to drop.")
    version: Literal["auto", "5", "3.1.1"] = Field(default="auto", description="Of MQTT.")
    session_seconds: int = Field(
        default=7 * 86_400,
        ge=0,
        lt=2**32,
        description="How long the session outlives a connection.",
    )
    failover: bool = Field(default=False, description="Replicas take turns at one session.")

    @property
    def url_parts(self) -> SplitResult:
        return urlsplit(self.url.get_secret_value() if self.url else "")

    @property
    def port(self) -> int:
        return self.url_parts.port or _MQTT_PORTS[self.url_parts.scheme]

    @property
    def broker(self) -> str:
        """Its address, with no password."""
        return f"{self.url_parts.hostname}:{self.port}"

    @field_validator("version", mode="before")
    @classmethod
    def _spell_version(cls, version: object) -> str:
        return str(version).removesuffix(".0")

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None:
            parts = urlsplit(url.get_secret_value())
            if parts.scheme not in _MQTT_PORTS or not parts.hostname:
                raise ValueError("write it as mqtt://host:1883 (or mqtts://, ws://, wss://)")
            if parts.port == 0:
                raise ValueError("the port must be from 1 to 65535")
            if find_spec("paho") is None:
                raise ValueError(
                    'MQTT needs an extra: run pip install ".[mqtt]" in Offbeat\'s folder'
                )
        return url

    @field_validator("topics")
    @classmethod
    def _check_topics(cls, topics: tuple[str, ...]) -> tuple[str, ...]:
        for topic in topics:
            levels = topic.split("/")
            mixed = any(len(level) > 1 and ("+" in level or "#" in level) for level in levels)
            if not topic or mixed or "#" in levels[:-1]:
                raise ValueError(
                    f"{topic!r} is no topic filter: + stands for one whole level and # for all "
                    "the last ones, as in plant/+/temp or plant/#"
                )
        return topics
