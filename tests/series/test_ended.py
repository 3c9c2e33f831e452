"""Prometheus' stale markers, and targets that are down."""

import asyncio
import time

import pytest

from service.formats.renaming import with_prefix
from service.series.config import SeriesRule
from tests.formats import test_otlp as otlp
from tests.formats.test_remote_write import STALE, parse, sample, series
from tests.series.feeding import logged
from tests.support.waiting import eventually

pytestmark = pytest.mark.anyio

QUICK = SeriesRule(match="*", no_data_after=0.3)


async def write(fleet, metric, values, first=0, **rules):
    samples = [sample(value, 1000 * second) for second, value in enumerate(values, first)]
    return await fleet.ingest(parse(series(metric, *samples), **rules))


async def firing(fleet):
    return {each.name: each.firing for each in (await fleet.catalog.list()).items if each.firing}


async def is_quiet(fleet):
    return not await firing(fleet)


async def test_a_marker_ends_a_series_quietly_until_it_is_back(open_fleet):
    fleet = await open_fleet(rules=[QUICK])
    await write(fleet, "gone", [1, 2, STALE])
    await write(fleet, "unknown", [STALE])
    await write(fleet, "gone", [1, 2])
    await write(fleet, "blinked", [1, STALE, 2])
    await eventually(lambda: firing(fleet))
    await asyncio.sleep(0.3)
    assert await firing(fleet) == {"blinked": ("no_data",)}
    assert [each.name for each in (await fleet.catalog.list()).items] == ["blinked", "gone"]

    await write(fleet, "blinked", [STALE], 3)
    assert await is_quiet(fleet)
    await write(fleet, "gone", [3], 3)
    assert await eventually(lambda: firing(fleet)) == {"gone": ("no_data",)}


async def test_an_ended_series_alarms_resolve_and_a_broken_limit_is_told_again(open_fleet):
    fleet = await open_fleet(rules=[QUICK, SeriesRule(match="*", valid_range=(0, 90))])
    await write(fleet, "disk", [50, 95, STALE])
    await eventually(lambda: is_quiet(fleet))
    await write(fleet, "disk", [96, *[50] * 5], 3)
    events = [event for event in await logged(fleet) if event.alarm.kind == "out_of_range"]
    steps = [(event.type, event.alarm.raised_index) for event in events]
    assert steps == [("raised", 1), ("resolved", 1), ("raised", 2), ("resolved", 2)]


@pytest.mark.parametrize("include", ["*", "node_*"])
@pytest.mark.parametrize("end", [1, STALE])
async def test_a_target_that_stays_down_is_heard_of(fleet, include, end):
    states = []
    for second, up in enumerate([1, 0, 0, 0, 1, 0, 0, 0, 0, 0, end]):
        await write(fleet, "up", [up], second, include=[include])
        states.append(bool(await firing(fleet)))
    assert states == [False] * 8 + [True, True, False]
    raised, _ = await logged(fleet)
    assert raised.alarm.reason == "The target is down: the last 4 scrapes failed."


async def test_a_target_that_stays_down_becomes_critical(fleet):
    for second in range(12):
        await write(fleet, "up", [0], second)
    steps = [(each.alarm.updated_index, each.alarm.severity) for each in await logged(fleet)]
    assert steps == [(3, "warning"), (9, "critical")]


async def scrape(fleet, scraper, *metrics, **labels):
    """A request that names its sender, with a sample of each metric as of now."""
    now = sample(1, time.time_ns() // 10**6)
    batch = parse(*(series(metric, now, **labels) for metric in metrics), include=["pod_*"])
    batch.scraper = scraper
    await fleet.store.scrapers.note(batch)
    await fleet.ingest(batch)


async def test_with_no_marker_a_series_ends_only_while_its_own_prometheus_goes_on(open_fleet, skip):
    fleet = await open_fleet(rules=[SeriesRule(match="*", no_data_after=60)])
    await scrape(fleet, 1, "up", "pod_finished", site="a")
    await scrape(fleet, 1, "up", "pod_behind_one_proxy", site="b")
    await scrape(fleet, 2, "up", "pod_at_another_address", site="a")
    await scrape(fleet, 3, "pod_of_no_scraper", "pod_sibling")
    await skip(fleet, 45)
    await scrape(fleet, 1, "up", site="a", job="federate")
    await scrape(fleet, 1, "up", "pod_running", site="a")
    await scrape(fleet, 3, "pod_sibling")
    await skip(fleet, 20)
    unheard = {name.partition("{")[0] for name in await firing(fleet)}
    assert unheard == {"pod_behind_one_proxy", "pod_at_another_address", "pod_of_no_scraper"}

    await skip(fleet, 3600)
    await scrape(fleet, 2, "up", site="a")
    await skip(fleet, 601)
    story = [each.alarm for each in await logged(fleet, 'pod_at_another_address{site="a"}')]
    assert [alarm.resolution for alarm in story] == [None, None, "closed"]


@pytest.mark.parametrize(
    ("old", "new", "is_alarm"),
    [
        ({}, {}, False),
        ({"service.instance.id": "1" * 32}, {"service.instance.id": "2" * 32}, False),
        ({"k8s.pod.name": "a", "host.name": "a"}, {"k8s.pod.name": "b", "host.name": "b"}, False),
        ({"service.instance.id": "north"}, {"service.instance.id": "south"}, True),
        ({"host.name": "a"}, {"host.name": "b"}, True),
        ({}, {"service.name": "other"}, True),
    ],
)
async def test_an_otlp_series_ends_while_its_sender_or_a_successor_goes_on(
    open_fleet, skip, old, new, is_alarm
):
    fleet = await open_fleet(rules=[SeriesRule(match="*", no_data_after=60)])
    for name, labels, pause in (("first", old, 45), ("second", new, 20)):
        sent = otlp.metric(name, "gauge", otlp.point(as_int=1, time_unix_nano=time.time_ns()))
        batch = otlp.parse(otlp.resource(sent, labels={"service.name": "shop"} | labels))
        batch.scraper = 1
        await fleet.store.scrapers.note(batch)
        await fleet.ingest(batch)
        await skip(fleet, pause)
    assert bool(await firing(fleet)) == is_alarm


async def test_a_prefix_goes_with_markers_and_targets(fleet):
    failures = series("up", *(sample(0, second) for second in range(4)))
    for sent, wanted in [(failures, {"eu/up": ("no_data",)}), (series("up", sample(STALE, 5)), {})]:
        await fleet.ingest(with_prefix(parse(sent), "eu"))
        assert await firing(fleet) == wanted


async def test_up_is_left_out_while_it_is_neither_asked_for_nor_needed(fleet):
    await write(fleet, "up", [1] * 5, include=["node_*"])
    await write(fleet, "up", [0] * 5, 5, exclude=["up"])
    assert (await fleet.catalog.list()).items == []
