"""What the later stages are told of the latest point."""

from detectors._records import Record

SECOND = 10**9
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND
# Earlier times are row numbers or an uptime.
FIRST_DATE = 365 * DAY


class Reading(Record):
    value: float  # a counter's rate, or else the reading
    previous: float
    is_dated: bool
    step: int  # the usual time between points; a second where they have no dates
    position: int
    since_gap: int  # points since the latest long gap
    since_reset: int  # of a counter; 0 if there was none
    is_rate: bool
