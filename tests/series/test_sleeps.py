"""Times are minutes from a Monday's midnight."""

import time

import numpy as np
import pytest

from service.series import no_data
from service.series.arrivals import note_arrival
from service.series.sleeps import allowed_silence
from service.store.encoding import Head, late_rows
from service.store.summary import MINUTE, HourlySummary, buckets_of
from tests.series.feeding import feed
from tests.support.signals import sine
from tests.support.waiting import eventually

HOUR, DAY, WEEK = 60, 24 * 60, 7 * 24 * 60
MONDAY = 2900 * WEEK + 4 * DAY
WAIT = 5


def daytime(minutes):
    return (minutes % DAY >= 8 * HOUR) & (minutes % DAY < 18 * HOUR)


def office(minutes):
    return daytime(minutes) & (minutes % WEEK < 5 * DAY)


def allowed(is_awake, last, first=0):
    """Minutes of silence, for a sensor that reports each minute while awake, until `last`."""
    minutes = np.arange(first, last)
    minutes = np.append(minutes[is_awake(minutes)], last)
    times = (MONDAY + minutes) * MINUTE
    summary = HourlySummary().plus(buckets_of(late_rows(times, np.zeros(times.size))))
    return allowed_silence(summary, int(times[-1]), WAIT * MINUTE) // MINUTE


def at(week, day, hour):
    return int(week * WEEK + day * DAY + hour * HOUR) - 1


@pytest.mark.parametrize(
    ("last", "hours"),
    [
        (at(0, 2, 18), 14),
        (at(1, 0, 18), 14),
        (at(1, 4, 18), 62),
        (at(7, 4, 18), 62),
        (at(3, 3, 18), 14),
        (at(3, 5, 14), 42),
    ],
)
def test_nights_and_weekends_are_waited_out_and_a_failure_to_wake_is_told(last, hours):
    assert hours * HOUR < allowed(office, last) <= hours * HOUR + 20


@pytest.mark.parametrize("last", [at(0, 0, 18), at(0, 3, 11), at(1, 0, 9), at(4, 4, 17)])
def test_a_silence_while_it_is_usually_awake_is_told_at_once(last):
    assert allowed(office, last) == WAIT


def test_a_late_shift_on_one_weekday_is_watched():
    def works(minutes):
        return office(minutes) | (
            (minutes % WEEK >= at(0, 4, 18)) & (minutes % WEEK < at(0, 4, 23))
        )

    assert allowed(works, at(3, 4, 20)) == WAIT


@pytest.mark.parametrize(
    ("start", "length"), [(at(1, 2, 9), 300), (at(0, 3, 9), 300), (60, 9 * DAY)]
)
def test_one_outage_teaches_nothing(start, length):
    def is_up(minutes):
        return (minutes < start) | (minutes > start + length)

    assert allowed(is_up, at(1, 3, 10)) == WAIT


def test_a_sleep_that_varies_is_given_the_room_that_it_has_needed():
    shifts = np.random.default_rng(0).normal(0, 15, 36).astype(int)

    def sunlit(minutes):
        return daytime(minutes + shifts[minutes // DAY])

    days = np.arange(10, 35)
    waits = np.array([allowed(sunlit, at(0, day, 18) - shifts[day]) for day in days])
    spare = waits - (14 * HOUR + shifts[days] - shifts[days + 1])
    assert np.count_nonzero(spare <= 0) <= 2
    assert spare.max() < 100


def test_after_the_clocks_change_one_night_is_enough():
    def works(minutes):
        return daytime(minutes - HOUR * (minutes > 3 * WEEK))

    assert allowed(works, at(3, 1, 19)) > 14 * HOUR


def test_bursts_at_no_fixed_time_are_given_a_long_wait():
    starts = np.random.default_rng(0).integers(60, 400, 30).cumsum()

    def in_burst(minutes):
        return np.isin(minutes, starts[:, None] + np.arange(20))

    assert 400 < allowed(in_burst, starts[-1] + 19) < 2 * DAY


def test_a_night_does_not_lengthen_the_wait_by_day():
    evening = MONDAY * MINUTE
    head = Head(count=1000, arrived=evening, newest=evening, cadence=MINUTE, pause=MINUTE)
    for _ in range(3):
        night = 14 * HOUR * MINUTE
        morning = head.arrived + night
        note_arrival(head, morning, morning, 1, MINUTE, morning, False)
    assert no_data.wait_for(head, None) == WAIT * MINUTE


@pytest.mark.anyio
async def test_a_backfill_teaches_the_timer(fleet, monkeypatch):
    now = time.time_ns()
    minutes = np.arange(-4 * DAY, 1, 5)
    for name, hour in [("asleep", 18), ("awake", 12)]:
        own = minutes[daytime(minutes + hour * HOUR - 1)]
        await feed(fleet, name, sine(own.size), now + own * MINUTE)

    async def after(hours):
        monkeypatch.setattr(time, "time_ns", lambda: now + hours * HOUR * MINUTE)
        await eventually(lambda: _is_idle(fleet, time.time_ns()))
        return {alarm.series: alarm.reason for alarm in (await fleet.store.alarms.list())[0]}

    assert list(await after(1)) == list(await after(14)) == ["awake"]
    assert "usually back by now" in (await after(15))["asleep"]


async def _is_idle(fleet, now):
    return not await fleet.store.series.overdue(now)
