"""Batches, and what a fleet should have made of them."""

import numpy as np

from service.formats.batch import NO_TIME, Batch
from service.series.backtest import backtest
from tests.support.signals import nanoseconds, sine, with_fault


def batch(name, values, times=None, **more):
    values = np.asarray(values, np.float64)
    times = np.full(values.size, NO_TIME) if times is None else np.asarray(times, np.int64)
    series, origins = np.zeros(values.size, np.int64), np.arange(values.size)
    return Batch([name], series, values, times, origins, **more)


def one_each(names, values, time):
    count = len(names)
    values = np.broadcast_to(np.asarray(values, np.float64), count).copy()
    return Batch(list(names), np.arange(count), values, np.full(count, time), np.arange(count))


def faulty(count=1500, seed=0):
    """Values and times with two gross faults, both over well before the end."""
    values = with_fault(sine(count, seed=seed), count - 700, length=5, height=8.0)
    return with_fault(values, count - 350, length=5, height=-9.0), nanoseconds(count)


async def feed(fleet, name, values, times, size=10**9):
    """Send in requests of `size`, and return the events."""
    events = []
    for start in range(0, len(values), size):
        part = slice(start, start + size)
        events += (await fleet.ingest(batch(name, values[part], times[part]))).events
    return events


def counts(result):
    return result.accepted, result.duplicates, result.late


def story(events):
    return [(event.type, event.alarm.model_dump_json()) for event in events]


async def logged(fleet, name=None):
    await fleet.store.log.newest()
    page = await fleet.store.log.read("0", limit=100_000)
    return [each.event for each in page.events if name in (None, each.series)]


async def assert_as_backtest(fleet, name, values, times):
    """Points, scores and logged events are those of one unbroken run without a store."""
    described = await fleet.describe(name)
    config = described.config
    expected = backtest(name, values, times, config.to_settings(), method=config.method)
    points = await fleet.points.read(name, limit=None)
    kept = slice(-described.config.history, None)
    assert described.summary.points == len(values)
    np.testing.assert_array_equal(points.indexes, np.arange(len(values))[kept])
    np.testing.assert_array_equal(points.times, times[kept])
    np.testing.assert_array_equal(points.values, values[kept])
    stored = expected.stored_rows()[kept]
    np.testing.assert_array_equal(points.scores, stored["score"])
    np.testing.assert_array_equal(points.detector_scores, stored["detector_scores"])
    np.testing.assert_array_equal(points.expected, stored["expected"])
    assert story(await logged(fleet, name)) == story(expected.events)
    return expected
