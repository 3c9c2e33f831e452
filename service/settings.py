"""What an operator may set: a flag wins over an OFFBEAT_* variable, and that over the TOML file."""

import ipaddress
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    FilePath,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    ValidationError,
    model_validator,
)
from pydantic_settings import (
    BaseSettings,
    InitSettingsSource,
    NoDecode,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
    SettingsError,
)

from service.errors import InvalidError

MEGABYTE = 1024 * 1024


def _split_commas(value: object) -> object:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    return value


Words = Annotated[list[str], NoDecode, BeforeValidator(_split_commas)]
Tokens = Annotated[
    list[Annotated[SecretStr, Field(min_length=1)]], NoDecode, BeforeValidator(_split_commas)
]


class Limits(BaseModel):
    """Bounds on what clients may ask of one worker."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    body_bytes: PositiveInt = 64 * MEGABYTE
    decompressed_bytes: PositiveInt = 128 * MEGABYTE
    body_seconds: PositiveFloat = 60
    requests_in_flight: PositiveInt = 2048
    bytes_in_flight: PositiveInt = 256 * MEGABYTE
    subscribers: PositiveInt = 1000
    subscriber_stall_seconds: PositiveFloat = 10
    metrics_series: PositiveInt = 1000


class Settings(BaseSettings):
    """Everything `offbeat serve` can be told. docs/configuration.md describes each key."""

    model_config = SettingsConfigDict(
        env_prefix="OFFBEAT_",
        env_nested_delimiter="_",
        env_nested_max_split=1,
        env_ignore_empty=True,
        extra="forbid",
        frozen=True,
    )

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    data_dir: Path = Path("offbeat-data")
    redis_url: SecretStr | None = None
    workers: PositiveInt = 1
    demo: bool = False
    log_format: Literal["text", "json"] = "text"
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    access_log: bool = False

    read_tokens: Tokens = []
    write_tokens: Tokens = []
    admin_tokens: Tokens = []
    no_auth: bool = False
    allowed_hosts: Words = []
    allowed_origins: Words = []
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None
    tls_key_password: SecretStr | None = None
    tls_client_ca: FilePath | None = None

    limits: Limits = Limits()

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


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach `host`, a name or an address."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def load_settings(file: Path | None, flags: Mapping[str, object]) -> Settings:
    """Merge the three sources. Raises InvalidError, which never quotes a value."""
    from_file = _read_toml(file) if file else {}

    class Merged(Settings):
        @classmethod
        def settings_customise_sources(
            cls,
            settings_cls: type[BaseSettings],
            init_settings: PydanticBaseSettingsSource,
            env_settings: PydanticBaseSettingsSource,
            dotenv_settings: PydanticBaseSettingsSource,
            file_secret_settings: PydanticBaseSettingsSource,
        ) -> tuple[PydanticBaseSettingsSource, ...]:
            return (
                InitSettingsSource(settings_cls, dict(flags)),
                env_settings,
                InitSettingsSource(settings_cls, from_file),
            )

    try:
        return Settings.model_construct(**dict(Merged()))
    except ValidationError as error:
        raise InvalidError(f"Bad settings: {describe(error)}") from None
    except SettingsError as error:
        raise InvalidError(f"Bad settings: {error}; write a list or a table as JSON") from None


def describe(error: ValidationError) -> str:
    return "; ".join(f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors())


def _read_toml(file: Path) -> dict[str, object]:
    try:
        return tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InvalidError(f"Cannot read the configuration {file}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InvalidError(f"The configuration {file} is not TOML: {error}") from None
