"""The `[store]` section of the configuration."""

from pydantic import BaseModel, ConfigDict, Field


class StoreSettings(BaseModel):
    """How Redis is used, and how long things are kept there."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    timeout_seconds: float = Field(default=3, gt=0, description="Wait for Redis before a 503.")
    wait_replicas: int = Field(
        default=0, ge=0, description="Redis replicas that must have a write before it counts."
    )
    cache_megabytes: float = Field(
        default=2048, gt=0, description="Memory that each worker may fill with series."
    )
    idempotency_seconds: int = Field(
        default=3600, gt=0, description="How long an Idempotency-Key is remembered."
    )
    alarm_log_events: int = Field(default=50_000, gt=0, description="Events in the alarm log.")
    alarm_log_days: float = Field(default=7, gt=0, description="Age of events in the alarm log.")
    resolved_alarms: int = Field(
        default=100_000, gt=0, description="Resolved alarms kept, a 64th of them in each shard."
    )
    resolved_alarm_days: float = Field(default=30, gt=0, description="Age of resolved alarms.")
    idle_series_days: float | None = Field(
        default=None, gt=0, description="Delete a series that has had no write for this long."
    )
