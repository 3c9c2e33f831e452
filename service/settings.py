"""What an operator may set: a flag wins over an OFFBEAT_* variable, and that over the TOML file."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    FilePath,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    ValidationError,
    model_validator,
)
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from service.errors import InvalidError
from service.formats.settings import MqttSettings, RemoteWriteSettings
from service.groups.config import GroupRule
from service.hosts import is_loopback
from service.notify.settings import NotificationSettings
from service.series.config import SeriesLimits, SeriesRule
from service.sharing.settings import SharingSettings
from service.store.settings import StoreSettings

MEBIBYTE = 1024 * 1024

_FILE_ONLY = ("notifications", "series", "groups")


def _checked_token(token: SecretStr) -> SecretStr:
    if not re.fullmatch("[!-~]+", token.get_secret_value()):
        raise ValueError("a token is plain ASCII with no spaces, as from `openssl rand -hex 24`")
    return token


Tokens = tuple[Annotated[SecretStr, AfterValidator(_checked_token)], ...]
Origin = Annotated[str, Field(pattern=r"^https?://[^/*]+/?$")]


class Limits(SeriesLimits):
    """The `[limits]` section. Those added here hold for each worker."""

    body_seconds: PositiveFloat = 120
    requests_in_flight: PositiveInt = 2048
    bytes_in_flight: PositiveInt = 256 * MEBIBYTE
    subscribers: NonNegativeInt = 1000
    subscriber_stall_seconds: PositiveFloat = 10
    subscriber_backlog: PositiveInt = 1000
    metrics_series: PositiveInt = 1000
    discord_seconds: PositiveFloat = 120
    discord_lengths: PositiveInt = 16_384


class Settings(BaseModel):
    """Everything `offbeat serve` can be told. docs/configuration.md describes each key."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    data_dir: Annotated[Path, AfterValidator(Path.expanduser)] = Path("offbeat-data")
    redis_url: SecretStr | None = None
    workers: PositiveInt = 1
    demo: bool = False
    log_format: Literal["text", "json"] = "text"
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    access_log: bool = False

    read_tokens: Tokens = ()
    write_tokens: Tokens = ()
    admin_tokens: Tokens = ()
    no_auth: bool = False
    allowed_hosts: tuple[str, ...] = ()
    allowed_origins: tuple[Origin, ...] = ()
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None
    tls_key_password: SecretStr | None = None
    tls_client_ca: FilePath | None = None

    limits: Limits = Limits()
    store: StoreSettings = StoreSettings()
    sharing: SharingSettings = SharingSettings()
    mqtt: MqttSettings = MqttSettings()
    remote_write: RemoteWriteSettings = RemoteWriteSettings()
    series: tuple[SeriesRule, ...] = ()
    groups: tuple[GroupRule, ...] = ()
    notifications: NotificationSettings = NotificationSettings()

    @property
    def origins(self) -> tuple[str, ...]:
        """`allowed_origins`, as a browser writes them."""
        return tuple(origin.lower().rstrip("/") for origin in self.allowed_origins)

    @property
    def has_tokens(self) -> bool:
        return bool(self.read_tokens or self.write_tokens or self.admin_tokens)

    @model_validator(mode="after")
    def _check_access(self) -> Self:
        if not (self.has_tokens or self.no_auth or is_loopback(self.host)):
            raise ValueError(
                f"host {self.host!r} can be reached from other machines, and no token is set. "
                "Set OFFBEAT_ADMIN_TOKENS (or the write or read tokens), or pass --no-auth"
            )
        if self.no_auth and self.has_tokens:
            raise ValueError("no_auth contradicts the tokens that are set; remove one or the other")
        if not self.tls_cert and (self.tls_key or self.tls_client_ca):
            raise ValueError("tls_key and tls_client_ca need tls_cert as well")
        return self


def load_settings(file: Path | None, flags: Mapping[str, object]) -> Settings:
    """Merge the three sources. Raises InvalidError, which never quotes a secret."""
    merged = _read_toml(file) if file else {}
    for source in (_read_environment(), flags):
        for key, value in source.items():
            if not isinstance(value, dict):
                merged[key] = value
            elif isinstance(section := merged.setdefault(key, {}), dict):
                section.update(value)
    try:
        return Settings.model_validate(merged)
    except ValidationError as error:
        raise InvalidError("\n  ".join(["bad settings", *map(_explain, error.errors())])) from None


def _explain(fault: ErrorDetails) -> str:
    key = ".".join(map(str, fault["loc"]))
    if fault["type"] == "extra_forbidden":
        if key.startswith("mqtt_"):
            return f"{key}: write it as {key.removeprefix('mqtt_')} under [mqtt]"
        return f"{key}: no such setting; docs/configuration.md lists them"
    return f"{key}: ".removeprefix(": ") + fault["msg"].removeprefix("Value error, ")


def _read_environment() -> dict[str, Any]:
    """OFFBEAT_PORT is `port`, and OFFBEAT_MQTT_URL is `url` in `[mqtt]`."""
    found: dict[str, Any] = {}
    for name, field in Settings.model_fields.items():
        if name in _FILE_ONLY:
            continue
        if isinstance(field.default, BaseModel):
            keys = type(field.default).model_fields
            found[name] = {
                key: value
                for key in keys
                if (value := _variable(f"{name}_{key}", keys[key])) is not None
            }
        elif (value := _variable(name, field)) is not None:
            found[name] = value
    return found


def _variable(key: str, field: FieldInfo) -> object:
    """A list is written with commas, or as JSON if an item holds one."""
    name = f"OFFBEAT_{key.upper()}"
    if not (text := os.environ.get(name, "").strip()):
        return None
    if key == "port" and text.startswith("tcp://"):
        return None  # Kubernetes sets this by itself in a cluster with a service named offbeat.
    if not isinstance(field.default, tuple):
        return text
    if not text.startswith("["):
        return [item.strip() for item in text.split(",") if item.strip()]
    try:
        return json.loads(text)
    except ValueError:
        raise InvalidError(f"{name} starts like a JSON list but is not one") from None


def _read_toml(file: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InvalidError(f"cannot read the configuration {file}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InvalidError(f"the configuration {file} is not TOML: {error}") from None
