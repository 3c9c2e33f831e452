"""The `[sharing]` section of the configuration."""

from pydantic import BaseModel, ConfigDict, Field


class SharingSettings(BaseModel):
    """How requests are divided between workers and replicas."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    enabled: bool = Field(default=True, description="Give series to their owners, and take own.")
    # A small sender keeps to one connection, and so to one worker. Prometheus uses many.
    min_series: int = Field(
        default=256, gt=0, description="Series that a request needs, unless it is remote write."
    )
