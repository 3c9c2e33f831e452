"""Everyday signals that end in a fault. Their deadlines and allowances are model-labelled."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from detectors.ensemble import Ensemble, Settings

MINUTE, HOUR, DAY = 60, 3600, 86_400
MONDAY = 1_772_409_600  # 2 March 2026, at midnight UTC


class Case(NamedTuple):
    """Someone must be told from `begins` to `due`, and of at most `spare` other alarms."""

    seconds: np.ndarray
    values: np.ndarray
    begins: float
    due: float
    spare: int

    @property
    def times(self):
        return (MONDAY + self.seconds.astype(np.int64)) * 10**9

    def observe(self, **settings):
        return Ensemble(Settings(**settings)).observe(self.values, self.times)

    def judge(self):
        """Whether the fault was told in time, and how many other alarms were told."""
        alarms = [self.seconds[indexes] for indexes in told(self.observe().findings)]
        in_time = [(self.begins <= each) & (each <= self.due) for each in alarms]
        return any(each.any() for each in in_time), sum(not each[0] for each in in_time)


def told(findings):
    """For each alarm that was told, the indexes at which it was first told and then escalated."""
    alarms = {}
    for each in findings:
        if each.change != "resolved" and not each.routine:
            alarms.setdefault((each.kind, each.raised), {}).setdefault(each.severity, each.at.index)
    return [list(steps.values()) for steps in alarms.values()]


def clock(days, step):
    return np.arange(0, round(days * DAY), step)


def between(seconds, first_hour, last_hour):
    return (seconds / HOUR - first_hour) % 24 < (last_hour - first_hour) % 24


def wander(random, seconds, hours, size):
    keep = np.exp(-(seconds[1] - seconds[0]) / (hours * HOUR))
    return lfilter([size * np.sqrt(1 - keep**2)], [1, -keep], random.normal(size=len(seconds)))


def pulses(seconds, starts, length):
    return sum(((start <= seconds) & (seconds < start + length)) * 1.0 for start in starts)


def oven_stays_cold(random, step=5 * MINUTE):
    """A bakery nine hours ahead of UTC bakes from Tuesday to Saturday."""
    seconds = clock(22.2, step)
    local = seconds + 9 * HOUR
    is_baking = between(local, 4, 11) & np.isin(local // DAY % 7, [1, 2, 3, 4, 5])
    begins = 22 * DAY - 5 * HOUR
    values = 3 + 40 * (is_baking & (seconds < begins)) + random.normal(0, 0.8, len(seconds))
    return Case(seconds, values, begins, begins + 3 * HOUR, 8)


def backup_is_skipped(random):
    seconds = clock(20.4, 2 * MINUTE)
    starts = np.arange(20) * DAY + 3 * HOUR + random.uniform(0, 20 * MINUTE, 20)
    values = 5 + 90 * pulses(seconds, starts, 40 * MINUTE) + random.gamma(2, 1, len(seconds))
    return Case(seconds, values, 20 * DAY + 3 * HOUR, 20 * DAY + 7 * HOUR, 5)


def street_light_stays_on(random):
    seconds = clock(16.6, MINUTE)
    is_dark = between(seconds + random.normal(0, 400, 17)[seconds // DAY], 19, 6)
    begins = 16 * DAY + 6 * HOUR
    values = (is_dark | (seconds > begins - HOUR)) * random.normal(70, 0.5, len(seconds))
    return Case(seconds, values, begins, begins + 3 * HOUR, 6)


def pipe_leaks_at_night(random):
    seconds = clock(25.3, 15 * MINUTE)
    demand = 8 + 40 * np.clip(np.sin(np.pi * (seconds % DAY / HOUR - 5) / 19), 0, None)
    begins = 25 * DAY + 0.5 * HOUR
    leak = 14 * np.clip((seconds - begins) / (2 * HOUR), 0, 1)
    values = demand * (1 + wander(random, seconds, 2, 0.06)) + leak
    return Case(seconds, values, begins, begins + 4.5 * HOUR, 3)


def pressure_seeps_away(random, step=5 * MINUTE):
    seconds = clock(20, step)
    values = 6 + wander(random, seconds, 1, 0.03) + random.normal(0, 0.02, len(seconds))
    values -= 0.15 * np.clip(seconds / DAY - 16, 0, None)
    return Case(seconds, values, 16 * DAY, 18.5 * DAY, 2)


def _cold_room(random, seconds, days):
    """Warmed a little by two deliveries a day."""
    starts = np.repeat(np.arange(days), 2) * DAY + random.uniform(6, 18, 2 * days) * HOUR
    warmth = sum(
        random.uniform(3, 5) * pulses(seconds, [start], random.uniform(6, 12) * MINUTE)
        for start in starts
    )
    smooth = lfilter([0.3], [1, -0.7], warmth)
    return 3 + smooth + wander(random, seconds, 0.5, 0.15) + random.normal(0, 0.04, len(seconds))


def cold_room_warms(random):
    seconds, begins = clock(15.4, MINUTE), 15 * DAY + HOUR
    values = _cold_room(random, seconds, 15) + 1.5 * np.clip((seconds - begins) / HOUR, 0, None)
    return Case(seconds, values, begins, begins + 3 * HOUR, 6)


def door_is_left_open(random):
    seconds, begins = clock(12.7, MINUTE), 12 * DAY + 11 * HOUR
    left_open = lfilter([0.3], [1, -0.7], 4 * pulses(seconds, [begins], DAY))
    return Case(seconds, _cold_room(random, seconds, 12) + left_open, begins, begins + HOUR, 6)


def weekly_job_runs_midweek(random):
    seconds, begins = clock(44.7, 5 * MINUTE), 44 * DAY + 13 * HOUR
    starts = [*(np.arange(6) * 7 * DAY + 6 * DAY + 2 * HOUR), begins]
    values = 20 + 50 * pulses(seconds, starts, 20 * MINUTE) + random.normal(0, 1.5, len(seconds))
    return Case(seconds, values, begins, begins + 20 * MINUTE, 4)


def hourly_job_runs_off_time(random):
    seconds, begins = clock(2.1, 10), 2 * DAY + 1.5 * HOUR
    starts = [*(np.arange(1, 50) * HOUR + random.uniform(0, 20, 49)), begins]
    values = 10 + 30 * pulses(seconds, starts, 30) + random.normal(0, 1, len(seconds))
    return Case(seconds, values, begins, begins + MINUTE, 7)


def shifts_move_with_the_clocks(random):
    """They start an hour earlier from the fourth week; in the fifth the line trips."""
    seconds, begins = clock(30.7, 2 * MINUTE), 30 * DAY + 11 * HOUR
    local = seconds + HOUR * (seconds > 20.1 * DAY)
    is_working = between(local, 7, 19) & (local // DAY % 7 < 5) & (seconds < begins)
    values = 12 + 100 * is_working + random.normal(0, 3, len(seconds))
    return Case(seconds, values, begins, begins + 30 * MINUTE, 8)


def retries_become_frequent(random):
    seconds, begins = clock(14.5, MINUTE), 14 * DAY
    usual = (np.arange(28) + random.uniform(0.1, 0.9, 28)) * DAY / 2
    starts = [*usual, *np.arange(begins, seconds[-1], 20 * MINUTE)]
    values = 40 + 60 * pulses(seconds, starts, MINUTE) + random.normal(0, 2, len(seconds))
    return Case(seconds, values, begins, begins + 4 * HOUR, 6)


def billing_runs_mid_month(random):
    """It runs for six hours on the first of each month."""
    seconds, begins = clock(229, HOUR), 228 * DAY + 3 * HOUR
    firsts = np.arange("2026-04", "2026-11", dtype="datetime64[M]").astype("datetime64[s]")
    starts = [*(firsts.astype(int) - MONDAY + 3 * HOUR), begins]
    values = 200 + 40 * np.sin(2 * np.pi * seconds / DAY) + 500 * pulses(seconds, starts, 6 * HOUR)
    return Case(seconds, values + random.normal(0, 8, len(seconds)), begins, begins + 3 * HOUR, 4)


def sunday_is_quiet(random):
    """An office whose weekend is Friday and Saturday."""
    seconds, begins = clock(27.7, 10 * MINUTE), 27 * DAY + 5 * HOUR
    is_open = ~np.isin(seconds // DAY % 7, [4, 5]) & (seconds < 27 * DAY)
    rate = 4 + 150 * is_open * np.exp(-(((seconds % DAY / HOUR - 9) / 3) ** 2))
    return Case(seconds, random.poisson(rate).astype(float), begins, begins + 4 * HOUR, 5)


def shift_count_is_not_reset(random):
    seconds, begins = clock(12.5, 5 * MINUTE), 12 * DAY + 6 * HOUR
    made = random.poisson(30, len(seconds)).cumsum()
    last_reset = np.clip((seconds - 6 * HOUR) // DAY, -1, 11) * DAY + 6 * HOUR
    values = made - made[np.searchsorted(seconds, last_reset)]
    return Case(seconds, values.astype(float), begins, begins + 2 * HOUR, 2)


CASES = [
    oven_stays_cold,
    backup_is_skipped,
    street_light_stays_on,
    pipe_leaks_at_night,
    pressure_seeps_away,
    cold_room_warms,
    door_is_left_open,
    weekly_job_runs_midweek,
    hourly_job_runs_off_time,
    shifts_move_with_the_clocks,
    retries_become_frequent,
    billing_runs_mid_month,
    sunday_is_quiet,
    shift_count_is_not_reset,
]
