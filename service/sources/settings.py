"""A `[[sources]]` table of the configuration file."""

import re
import ssl
import time
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, FilePath

from service.endpoints import Headers, SecretUrl

_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_DAY = _UNITS["d"]


def _as_seconds(duration: object) -> object:
    if not isinstance(duration, str):
        return duration
    if not re.fullmatch(r"\d+|(\d+[smhdw])+", duration):
        raise ValueError('must be whole seconds, or a duration such as "90s", "1h30m" or "35d"')
    parts = re.findall(r"(\d+)(\D?)", duration)
    return sum(int(number) * _UNITS[unit or "s"] for number, unit in parts)


def _checked_ca(path: Path) -> Path:
    try:
        ssl.create_default_context(cafile=path)
    except OSError:
        raise ValueError("must be a readable file of certificates in PEM form") from None
    return path


Seconds = Annotated[int, BeforeValidator(_as_seconds)]


class Source(BaseModel):
    """One expression, and where to ask for it. `delay` is how far behind the present to stay."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    name: str = Field(pattern=r"^[A-Za-z0-9_.:/-]{1,128}$")
    url: SecretUrl
    query: str = Field(pattern=r"\S")
    step: Seconds = Field(default=60, ge=1, le=_DAY)
    backfill: Seconds = Field(default=35 * _DAY, ge=0, le=3650 * _DAY)
    delay: Seconds = Field(default=30, ge=0, le=_DAY)
    headers: Headers = Field(default_factory=dict)
    ca_file: Annotated[FilePath, AfterValidator(_checked_ca)] | None = None

    def last_step(self) -> int:
        """The newest time to ask for. Steps count from 1970, so all replicas ask for the same."""
        return (time.time_ns() // 10**9 - self.delay) // self.step * self.step

    def backfill_start(self, end: int) -> int:
        return end - self.backfill // self.step * self.step


def _checked_names(sources: tuple[Source, ...]) -> tuple[Source, ...]:
    if len({source.name for source in sources}) < len(sources):
        raise ValueError("each source needs a name of its own")
    return sources


SourceList = Annotated[tuple[Source, ...], AfterValidator(_checked_names)]
