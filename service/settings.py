"""What an operator may set: a flag wins over an OFFBEAT_* variable, and that over the TOML file."""

import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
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
from service.memory import Shares, available_megabytes, divide
from service.notify.settings import NotificationSettings
from service.series.config import SeriesLimits, SeriesRule
from service.sharing.settings import SharingSettings
from service.sources.settings import SourceList
from service.store.settings import StoreSettings

MEBIBYTE = 1024 * 1024

_FILE_ONLY = ("notifications", "series", "groups", "sources")
# Read by the command line and by clients, which may share a shell with the service.
_OTHER_VARIABLES = ("OFFBEAT_CONFIG", "OFFBEAT_URL", "OFFBEAT_TOKEN", "OFFBEAT_CA_FILE")
# What Kubernetes and Docker's links add for a service called offbeat, or offbeat-anything.
_LINK_VARIABLE = re.compile(
    r"OFFBEAT(_\w+)?_(SERVICE_HOST=|SERVICE_PORT(_\w+)?=|PORT(_START|_END)?=(tcp|udp|sctp)://"
    r"|PORT_\d+_(TCP|UDP|SCTP)(_\w+)?=|NAME=/|ENV_.+=)"
)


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
    memory_megabytes: float = Field(default_factory=available_megabytes, gt=0, allow_inf_nan=False)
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
    sources: SourceList = ()
    notifications: NotificationSettings = NotificationSettings()

    @property
    def origins(self) -> tuple[str, ...]:
        """`allowed_origins`, as a browser writes them."""
        return tuple(origin.lower().rstrip("/") for origin in self.allowed_origins)

    @property
    def memory_shares(self) -> Shares:
        return divide(self.memory_megabytes, self.workers)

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
    """Those to run with, in which the sizes that were not given follow the memory."""
    return with_sized_caches(read_settings(file, flags))


def read_settings(file: Path | None, flags: Mapping[str, object]) -> Settings:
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


def with_sized_caches(settings: Settings) -> Settings:
    shares, store, limits = settings.memory_shares, settings.store, settings.limits
    if "cache_megabytes" not in store.model_fields_set:
        store = store.model_copy(update={"cache_megabytes": shares.cache})
    if "name_cache_megabytes" not in limits.model_fields_set:
        names = min(shares.names, limits.name_cache_megabytes)
        limits = limits.model_copy(update={"name_cache_megabytes": names})
    return settings.model_copy(update={"store": store, "limits": limits})


def _explain(fault: ErrorDetails) -> str:
    key = ".".join(map(str, fault["loc"]))
    if fault["type"] == "extra_forbidden":
        if key.startswith("mqtt_"):
            return f"{key}: write it as {key.removeprefix('mqtt_')} under [mqtt]"
        return f"{key}: no such setting; docs/configuration.md lists them"
    return f"{key}: ".removeprefix(": ") + fault["msg"].removeprefix("Value error, ")


def _read_environment() -> dict[str, Any]:
    """OFFBEAT_PORT is `port`, and OFFBEAT_MQTT_URL is `url` in `[mqtt]`."""
    known = {"_".join(["offbeat", *path]).upper(): (path, field) for path, field in _keys()}
    found: dict[str, Any] = {}
    for name, text in sorted(os.environ.items()):
        is_ours = name.upper().startswith("OFFBEAT_") and name not in _OTHER_VARIABLES
        if not (is_ours and text.strip()) or _LINK_VARIABLE.match(f"{name}={text}"):
            continue
        if name not in known:
            raise InvalidError(f"{name}: no such setting; {_advice_on(name.upper(), list(known))}")
        (*section, key), field = known[name]
        table = found.setdefault(section[0], {}) if section else found
        table[key] = _parsed(name, text.strip(), field)
    return found


def _keys() -> Iterator[tuple[tuple[str, ...], FieldInfo]]:
    for name, field in Settings.model_fields.items():
        if name in _FILE_ONLY:
            continue
        if isinstance(field.default, BaseModel):
            for key, inner in type(field.default).model_fields.items():
                yield (name, key), inner
        else:
            yield (name,), field


def _advice_on(name: str, known: list[str]) -> str:
    if name.split("_")[1].lower() in _FILE_ONLY:
        return "that section is read from the configuration file alone"
    if alike := get_close_matches(name, known, 1, 0.85):
        return f"did you mean {alike[0]}?"
    return "docs/configuration.md lists them"


def _parsed(name: str, text: str, field: FieldInfo) -> object:
    """A list is written with commas, or as JSON if an item holds one."""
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
