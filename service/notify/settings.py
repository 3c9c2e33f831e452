"""The `[notifications]` section of the configuration file."""

import base64
from importlib.util import find_spec
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    SecretStr,
    ValidationInfo,
    model_validator,
)

from service.alarms.silences import Selector
from service.endpoints import Headers, checked_url


def _checked_secret_url(url: SecretStr, given: ValidationInfo) -> SecretStr:
    if given.data.get("type") != "apprise":
        try:
            checked_url(url.get_secret_value())
        except ValueError as error:
            raise ValueError(f'{error}; for any other, set type = "apprise"') from None
    elif find_spec("apprise"):
        from service.notify.apprise import service_at

        service_at(url.get_secret_value())
    else:
        raise ValueError("needs Apprise: pip install 'offbeat[apprise]'")
    return url


def signing_key(secret: SecretStr) -> bytes:
    """The bytes behind a Standard Webhooks secret."""
    try:
        key = base64.b64decode(secret.get_secret_value().removeprefix("whsec_"), validate=True)
    except ValueError:
        key = b""
    if not 24 <= len(key) <= 64:
        raise ValueError(
            "must be whsec_ and then 24 to 64 bytes in base64; "
            'make one with: echo "whsec_$(openssl rand -base64 32)"'
        )
    return key


def _checked_secret(secret: SecretStr) -> SecretStr:
    signing_key(secret)
    return secret


SigningSecret = Annotated[SecretStr, AfterValidator(_checked_secret)]
Seconds = Annotated[float, Field(gt=0, le=365 * 86400)]


class Receiver(Selector):
    """One destination, and which alarms go to it. Times are in seconds."""

    model_config = ConfigDict(extra="forbid", hide_input_in_errors=True)

    name: str = Field(pattern=r"^[A-Za-z0-9_.-]{1,64}$")
    type: Literal["webhook", "slack", "alertmanager", "apprise"] = "webhook"
    # Slack's and Apprise's addresses hold their own credentials.
    url: Annotated[SecretStr, AfterValidator(_checked_secret_url)]
    secret: SigningSecret | None = None
    previous_secret: SigningSecret | None = None
    headers: Headers = Field(default_factory=dict)
    send_resolved: bool | None = None
    per_week: int | None = Field(default=None, ge=0, le=1000)
    digest: Literal["daily", "weekly"] | None = None
    group_by: tuple[str, ...] = ()
    group_wait: Seconds = 5
    group_interval: Seconds = 60
    resend_interval: Seconds = 60
    min_firing: float = Field(default=360, ge=0, le=86400)
    timeout: Seconds = 15
    retry_for: Seconds = 3 * 86400

    @property
    def tells_ends(self) -> bool:
        """Not by default for PagerDuty, which would page someone for each."""
        if self.send_resolved is None:
            return not self.url.get_secret_value().lower().startswith("pagerduty://")
        return self.send_resolved

    @model_validator(mode="after")
    def _check_apprise(self) -> Self:
        if self.type == "apprise" and (self.headers or self.secret or self.previous_secret):
            raise ValueError("an apprise receiver takes no headers or secret: its url has them")
        return self


class NotificationSettings(BaseModel):
    """`public_url` is where people reach the dashboard; notifications link there."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    public_url: Annotated[str, AfterValidator(checked_url)] | None = None
    receivers: tuple[Receiver, ...] = ()

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        names = [receiver.name for receiver in self.receivers]
        if len(set(names)) < len(names):
            raise ValueError("each receiver needs a name of its own")
        return self
