"""Finds how many points a series takes to repeat itself."""

import numpy as np

from detectors._base import Singles
from detectors.window import find_period

_DAYS_A_WEEK, _CLEARLY_BETTER = 7, 0.8


def find_season(values: Singles) -> tuple[int, int] | None:
    """The period, and the season: seven periods if they repeat clearly better than one."""
    found = find_period(values, max(len(values) // 3, 4))
    if found is None:
        return None
    period, week = found.length, _DAYS_A_WEEK * found.length
    if len(values) < week + max(week // 2, 2 * period):
        return period, period
    by_day, by_week = (
        np.abs(values[week:] - values[week - lag : -lag]).mean() for lag in (period, week)
    )
    return period, week if by_week < _CLEARLY_BETTER * by_day else period
