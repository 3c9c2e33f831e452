"""Readings that stay missing, in a file and live."""

import time

import numpy as np
import pytest

from service.series.backtest import backtest
from service.series.budget import FEWEST_SERIES
from service.series.config import SeriesConfig, SeriesRule
from tests.formats.test_remote_write import parse, sample, series
from tests.series.feeding import assert_as_backtest, batch, feed, logged, one_each
from tests.support.signals import SECOND, START, nanoseconds, sine, with_fault

pytestmark = pytest.mark.anyio

DAY = 1440


def gaps(is_missing, interval=60, **options):
    """The no-data alarms of a sensor that is read every `interval` seconds."""
    values = np.where(is_missing, np.nan, sine(len(is_missing)))
    times = (START + interval * np.arange(values.size)) * SECOND
    return [a for a in backtest("s", values, times, **options).alarms if a.kind == "no_data"]


def run(first, end, count):
    return (np.arange(count) >= first) & (np.arange(count) < end)


@pytest.mark.parametrize(("interval", "raised"), [(1, 530), (60, 504), (3600, 504)])
def test_it_is_told_after_five_readings_and_30_seconds(interval, raised):
    assert gaps(run(500, raised, 1000), interval) == []
    [alarm] = gaps(run(500, 1000, 1000), interval)
    assert (alarm.start_index, alarm.raised_index) == (500, raised)
    assert (alarm.state, alarm.severity) == ("firing", "critical")


def test_a_reading_ends_it_and_the_reason_covers_all_of_it():
    [alarm] = gaps(run(500, 520, 1000))
    assert alarm.reason == "Points arrived, but 20 readings in a row were missing, for 20 minutes."
    assert (alarm.end_index, alarm.severity, alarm.resolution) == (520, "warning", "recovered")


def test_a_sensor_that_never_works_is_told_after_an_hour():
    assert [alarm.raised_index for alarm in gaps(run(0, 100, 100))] == [60]


@pytest.mark.parametrize(("seconds", "raised"), [(0, []), (120, [502]), (3600, [])])
def test_a_fixed_wait_is_kept(seconds, raised):
    alarms = gaps(run(500, 520, 1000), no_data_after=seconds)
    assert [alarm.raised_index for alarm in alarms] == raised


@pytest.mark.parametrize("share", [0.05, 0.3])
def test_failed_reads_here_and_there_are_no_alarm(share):
    assert gaps(np.random.default_rng(0).random(20_000) < share) == []


@pytest.mark.parametrize("every", [2, 60, 900])
def test_a_slow_sensor_in_a_wide_table_is_told_only_once_it_stops(every):
    rows = np.arange(12_000)
    [alarm] = gaps((rows % every != every - 1) | (rows >= 9000), interval=1)
    assert 9000 < alarm.raised_index <= 9030 + 3 * every


@pytest.mark.parametrize("interval", [1, 15, 60])
def test_nights_are_learned_and_excuse_nothing_by_day(interval):
    minutes = np.arange(0, 8 * DAY, interval)
    dies = 6 * DAY + 240
    alarms = gaps((minutes % DAY >= 720) | (minutes >= dies), 60 * interval)
    assert [minutes[alarm.start_index] for alarm in alarms] == [720, DAY + 720, dies]
    assert alarms[-1].raised_index - alarms[-1].start_index == 4


def test_a_sensor_that_does_not_wake_is_told_in_the_morning():
    minutes = np.arange(6 * DAY)
    alarm = gaps((minutes % DAY >= 720) | (minutes >= 5 * DAY))[-1]
    assert 5 * DAY < alarm.raised_index <= 5 * DAY + 20


async def test_the_alarms_are_the_same_singly_in_batches_and_by_columns(open_fleet):
    rules = [SeriesRule(match="*", train=64, valid_range=(-3, 3))]
    replicas, times = [await open_fleet(rules=rules) for _ in range(2)], nanoseconds(600)
    values = with_fault(with_fault(sine(600), 98, length=2), 140)
    values[[20, 22, 23]] = values[100:140] = values[200:550] = np.nan
    names = [f"line/{number}" for number in range(FEWEST_SERIES)]
    for at, (value, stamp) in enumerate(zip(values, times, strict=True)):
        await replicas[at // 120 % 2].ingest(one_each(names, value, stamp))
    for size in (7, 600):
        await feed(replicas[0], f"by/{size}", values, times, size)
    for name in (names[0], "by/7", "by/600"):
        expected = await assert_as_backtest(replicas[1], name, values, times)
    severities = [alarm.severity for alarm in expected.alarms if alarm.kind == "no_data"]
    assert severities == ["warning", "critical"]


async def test_neither_a_missing_reading_nor_a_new_setting_ends_an_alarm(open_fleet, skip):
    fleet = await open_fleet(rules=[SeriesRule(match="s", no_data_after=20)])
    await feed(fleet, "s", sine(10), nanoseconds(10))
    await skip(fleet, 21)
    await feed(fleet, "s", [np.nan] * 30, nanoseconds(30, first=40))
    raised, reworded = await logged(fleet)
    assert (raised.type, reworded.type) == ("raised", "updated")
    assert "were missing" in reworded.alarm.reason

    await feed(fleet, "old", [1, 2, *[np.nan] * 40], nanoseconds(42))
    await fleet.configure("old", SeriesConfig(sigmas=4), replace=False)
    assert [event.type for event in await logged(fleet, "old")] == ["raised"]


async def test_an_uploads_missing_end_is_told_once_it_goes_on_live(fleet):
    history = batch("s", [1, 2, *[np.nan] * 40], nanoseconds(42))
    [quiet] = (await fleet.ingest(history, notify=False)).events
    [loud] = await feed(fleet, "s", [np.nan], nanoseconds(1, first=42))
    assert (quiet.alarm.silenced, loud.alarm.silenced) == (True, False)


async def test_an_uploads_quiet_alarm_does_not_hide_a_live_sensors_death(fleet, skip):
    times = time.time_ns() + SECOND * np.arange(-20, 40)
    await feed(fleet, "s", sine(20), times[:20])
    await fleet.ingest(batch("s", [np.nan] * 40, times[20:]), notify=False)
    await skip(fleet, 400)
    first, *_, last = await logged(fleet)
    assert (first.alarm.silenced, last.alarm.silenced) == (True, False)


async def test_prometheus_idle_quantiles_and_absent_parts_are_no_dead_sensors(fleet):
    def minutes(*first):
        return [sample(v, 60_000 * at) for at, v in enumerate([*first, *[np.nan] * 70])]

    scraped = parse(
        series("latency", *minutes(1, 2), quantile="0.5"),
        series("fan", *minutes()),
        series("probe", *minutes(1, 2)),
    )
    scraped.scraper = 1
    assert {event.alarm.series for event in (await fleet.ingest(scraped)).events} == {"probe"}
