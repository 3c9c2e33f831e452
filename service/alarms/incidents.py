"""Earlier names of what is in `service.alarms.state`, for programs that import them."""

from service.alarms.state import NO_ALARMS, Outcome, SeriesAlarms

__all__ = ["NO_INCIDENTS", "Incidents", "Outcome"]

Incidents = SeriesAlarms
NO_INCIDENTS = NO_ALARMS
