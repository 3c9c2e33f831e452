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


def greenhouse_vent_sticks(random):
    """Its first reading is at the heat of the afternoon."""
    seconds = clock(15, MINUTE) + 14 * HOUR
    begins = 15 * DAY + 9 * HOUR
    sun = np.maximum(-np.cos((seconds / DAY - 2 / 24) * 2 * np.pi), 0)
    values = 14 + 12 * sun + wander(random, seconds, 3, 0.5) + random.normal(0, 0.05, len(seconds))
    return Case(
        seconds,
        values + np.clip(5 * (seconds - begins) / HOUR, 0, 15),
        begins,
        begins + 3 * HOUR,
        3,
    )


def tank_pump_fails(random):
    """Refilled from 30% to 90% about twice a day."""
    seconds, level, filling, values = clock(16.5, 2 * MINUTE), 60.0, False, []
    for second in seconds:
        filling = (level < 90 if filling else level < 30) and second < 15.2 * DAY
        level = max(level + 2 * filling - random.gamma(4, 0.045), 0)
        values.append(level)
    values = np.array(values)
    begins = seconds[np.argmax(values < 27)]
    return Case(
        seconds,
        np.round(values + random.normal(0, 0.1, len(values)), 1),
        begins,
        begins + 3 * HOUR,
        3,
    )


def classroom_air_goes_stale(random):
    seconds, begins = clock(23.7, 5 * MINUTE), 23 * DAY + 8 * HOUR
    people = (
        between(seconds, 8, 15)
        * (seconds // DAY % 7 < 5)
        * random.uniform(0.7, 1.2, 24)[seconds // DAY]
    )
    values = 420 + lfilter([0.1], [1, -0.9], 600 * people * np.where(seconds < begins, 1, 3))
    return Case(seconds, values + random.normal(0, 8, len(seconds)), begins, begins + 2 * HOUR, 6)


def disk_is_not_cleared(random):
    seconds, begins = clock(14.9, 5 * MINUTE), 14 * DAY + 3 * HOUR
    used = random.gamma(2, 0.02, len(seconds)).cumsum()
    cleared = np.clip((seconds - 3 * HOUR) // DAY, -1, 13) * DAY + 3 * HOUR
    values = (
        40 + used - used[np.searchsorted(seconds, cleared)] + random.normal(0, 0.1, len(seconds))
    )
    return Case(seconds, values, begins, begins + 6 * HOUR, 4)


def car_is_not_charged(random):
    seconds, begins = clock(24.4, 5 * MINUTE), 24 * DAY + HOUR
    values = sum(
        7 * pulses(seconds, [day * DAY + HOUR], random.uniform(2, 5) * HOUR) for day in range(24)
    )
    return Case(
        seconds, values * random.normal(1, 0.01, len(seconds)), begins, begins + 4 * HOUR, 5
    )


def bearing_wears(random):
    seconds, begins = clock(24.7, MINUTE), 21 * DAY
    is_running = between(seconds, 6, 22) & (seconds // DAY % 7 < 6)
    wear = 1 + 0.4 * np.clip((seconds - begins) / DAY, 0, None)
    values = np.where(is_running, 2 * wear, 0.1) * random.lognormal(0, 0.08, len(seconds))
    return Case(seconds, values, begins, begins + 2.5 * DAY, 8)


def tide_gauge_is_blocked(random):
    seconds, begins = clock(20.6, 6 * MINUTE), 20 * DAY
    tide = 2 * np.sin(2 * np.pi * seconds / (12.42 * HOUR)) + 0.6 * np.sin(
        2 * np.pi * seconds / (12 * HOUR)
    )
    values = tide * (1 - 0.85 * np.clip((seconds - begins) / (2 * HOUR), 0, 1)) + wander(
        random, seconds, 8, 0.1
    )
    return Case(
        seconds, values + random.normal(0, 0.02, len(seconds)), begins, begins + 12 * HOUR, 3
    )


def shower_fan_fails(random):
    seconds, begins = clock(18.8, 2 * MINUTE), 18 * DAY + 7 * HOUR
    values = 50 + wander(random, seconds, 6, 2) + random.normal(0, 0.3, len(seconds))
    for start in [*(np.arange(18) * DAY + random.uniform(6.5, 9, 18) * HOUR), begins]:
        since = np.clip(seconds - start, 0, None) / MINUTE
        values += random.uniform(30, 45) * (
            np.exp(-since / (600 if start == begins else 30)) - np.exp(-since / 4)
        )
    return Case(seconds, values, begins, begins + 3 * HOUR, 6)


def queue_stops_draining(random):
    seconds, begins = clock(10.6, 30), 10 * DAY + 10 * HOUR
    arrivals = random.poisson(6 - 3 * np.cos(2 * np.pi * seconds / DAY))
    depth, values = 0, []
    for second, arrived in zip(seconds, arrivals, strict=True):
        depth = max(depth + arrived - (10 if second < begins else 6), 0)
        values.append(depth)
    return Case(seconds, np.array(values, float), begins, begins + HOUR, 4)


def battery_runs_flat(random):
    seconds, begins = clock(21.3, 10 * MINUTE), 20 * DAY + 7 * HOUR
    charge, values = 70.0, []
    sun = (
        np.maximum(-np.cos(2 * np.pi * seconds / DAY), 0)
        * random.uniform(1.8, 3, 22)[seconds // DAY]
        * (seconds < begins)
    )
    for each in sun:
        charge = min(max(charge + each - random.uniform(0.3, 0.6), 0), 100)
        values.append(charge)
    return Case(seconds, np.round(values), begins, begins + 7 * HOUR, 4)


def shop_has_no_sales(random):
    seconds, begins = clock(31.7, 15 * MINUTE), 31 * DAY + 11 * HOUR
    rate = between(seconds, 9, 18) * np.array([12, 12, 12, 14, 18, 30, 0])[seconds // DAY % 7]
    return Case(
        seconds,
        random.poisson(rate * (seconds < begins)).astype(float),
        begins,
        begins + 2 * HOUR,
        6,
    )


def ping_gets_slow(random):
    seconds, begins = clock(9.6, 15), 9 * DAY + 12 * HOUR
    values = (
        12
        + random.exponential(1, len(seconds))
        + (random.random(len(seconds)) < 0.002) * random.exponential(80, len(seconds))
    )
    return Case(seconds, values + 15 * (seconds >= begins), begins, begins + 15 * MINUTE, 5)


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
    greenhouse_vent_sticks,
    tank_pump_fails,
    classroom_air_goes_stale,
    disk_is_not_cleared,
    bearing_wears,
    tide_gauge_is_blocked,
    shower_fan_fails,
    battery_runs_flat,
    shop_has_no_sales,
]
# These raise more than their allowance in their first days.
NOISY_CASES = [car_is_not_charged, queue_stops_draining, ping_gets_slow]
