"""Histograms whose parts come in different requests, through different workers."""

import asyncio
import contextlib
import math
import random
import struct
import time

import numpy as np
import pytest

from service.errors import UnavailableError
from service.formats.renaming import with_prefix
from service.formats.settings import RemoteWriteSettings
from service.series import histogram_assembly
from service.series.scrapes import Scrapes
from tests.formats import test_otlp as otlp
from tests.formats.test_remote_write import STALE, metadata, nested, parse, series, varint
from tests.series.test_scrapes import START, has_ended, names, scraped, stored
from tests.support.waiting import eventually

pytestmark = pytest.mark.anyio

DERIVED = ["t:mean", "t:p50", "t:p90", "t:p99"]
# Of each interval's 1,000 observations, which take 1,500 seconds in all.
SHARES = {"1": 400, "2": 800, "4": 980, "8": 1000, "+Inf": 1000}
EXPECTED = [1.5, 1.25, 2 + 2 * 100 / 180, 6]


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """Seconds by which the wall clock is ahead."""
    real, ahead = time.time, [0]
    monkeypatch.setattr(time, "time", lambda: real() + ahead[0])
    return ahead


@pytest.fixture
def commit(fleet, clock):
    """Each request is the first of its worker, and comes `after` so many seconds."""

    async def commit(batch, after=0, ingest=fleet.ingest):
        clock[0] += after
        async with contextlib.aclosing(Scrapes(fleet, RemoteWriteSettings())) as scrapes:
            batch = await scrapes.prepare(batch)
            async with scrapes.histograms.reduced(batch, time.time_ns(), True) as points:
                return await ingest(points)

    return commit


@pytest.fixture
def write(commit):
    return lambda *parts, **options: commit(parse(*parts), **options)


def scrape(turn, total=None, shares=SHARES, second=None, **labels):
    """The buckets, the sum and the count after `total` intervals."""
    total, second = turn if total is None else total, 15 * turn if second is None else second
    counts = [("t_bucket", share, {"le": le}) for le, share in shares.items()]
    return [
        scraped(name, second, total if total is STALE else share * total, **own, **labels)
        for name, share, own in [*counts, ("t_sum", 1500, {}), ("t_count", 1000, {})]
    ]


async def judged(fleet, labels=""):
    """By turn, the mean and the quantiles, with None for a missing reading."""
    columns = [await stored(fleet, name + labels) for name in DERIVED]
    return {
        row[0][0] / 15: [None if math.isnan(value) else pytest.approx(value) for _, value in row]
        for row in zip(*columns, strict=True)
    }


@pytest.mark.parametrize("seed", range(6))
async def test_however_queues_divide_and_repeat_a_histogram_it_is_judged_alike(
    fleet, write, clock, seed
):
    chance = random.Random(seed)
    places = chance.sample(range(7), 7)
    await write(*scrape(0, job="other"))
    # No two intervals are alike, so that to mix two scrapes would show.
    squares = [scrape(turn, turn**2, job="a") for turn in range(20)]

    async def queue(own):
        turn = 0
        while turn < 20:
            size = chance.randint(1, 5)
            parts = [each[at] for each in squares[turn : turn + size] for at in own]
            for _ in range(chance.choice([1, 1, 2])):
                await write(*parts, after=11 * (len(begun) == 3 and clock[0] < 100))
            begun.add(own[0])
            turn += size

    begun = set()
    await asyncio.gather(*(queue(places[at::3]) for at in range(3)))
    await write(*squares[-1], after=11)
    assert await judged(fleet, '{job="a"}') == dict.fromkeys(range(1, 20), EXPECTED)
    own = [name.partition("{")[0] for name in await names(fleet) if '"a"' in name]
    assert own == [*DERIVED, "t_count"]
    assert (await fleet.describe('t:p99{job="a"}')).config.labels == {
        "job": "a",
        "histogram": "p99",
    }


async def test_a_queue_that_is_far_behind_at_first_is_waited_for(fleet, write):
    await write(*(part for turn in range(50) for part in scrape(turn)[3:]))
    await write(*(part for turn in range(49) for part in scrape(turn)[:3]), after=5)
    await write(*scrape(49)[:3], after=11)
    assert await judged(fleet) == dict.fromkeys(range(1, 50), EXPECTED)


async def test_a_backfill_is_judged_though_no_request_follows(fleet, monkeypatch):
    monkeypatch.setattr(histogram_assembly, "SETTLE_SECONDS", 0.1)
    batch = with_prefix(parse(*(part for turn in range(4) for part in scrape(turn))), "eu")
    async with contextlib.aclosing(Scrapes(fleet, RemoteWriteSettings())) as scrapes:
        async with scrapes.histograms.reduced(await scrapes.prepare(batch), time.time_ns(), True):
            pass

        async def is_judged():
            return "eu/t:p99" in await names(fleet)

        await eventually(is_judged)
    assert await stored(fleet, "eu/t:p99") == [(15, 6), (30, 6), (45, 6)]


async def test_points_that_failed_to_commit_are_made_again(fleet, write):
    async def fail(_):
        raise UnavailableError("Redis is away")

    await write(*scrape(0), *scrape(1)[:2])
    with pytest.raises(UnavailableError):
        await write(*scrape(1)[2:], after=15, ingest=fail)
    await write(*scrape(1)[2:])
    assert await judged(fleet) == {1: EXPECTED}


async def test_what_cannot_be_told_is_missing_and_no_alarm(fleet, write):
    lacking = {le: share for le, share in SHARES.items() if le != "2"}
    scrapes = [scrape(0, 5), scrape(1, 6), scrape(2, 1), scrape(3, 2)]
    scrapes += [scrape(4, 3, lacking), scrape(5, 4, lacking), scrape(6, 5), scrape(7, 6)]
    scrapes += [scrape(8, 6.05), *(scrape(turn, 6.05) for turn in range(9, 40))]
    results = [await write(*each, after=15) for each in scrapes]
    restart, only_mean = [None] * 4, [1.5, None, None, None]
    assert list((await judged(fleet)).values()) == [
        *(EXPECTED, restart, EXPECTED, only_mean, only_mean, only_mean, EXPECTED),
        [*EXPECTED[:3], None],
        *[[None] * 4] * 31,
    ]
    assert not any(result.events for result in results)


async def test_a_bucket_that_stops_unannounced_is_given_up(fleet, write):
    fewer = {le: share for le, share in SHARES.items() if le != "1"}
    for turn in range(24):
        await write(*scrape(turn, shares=SHARES if turn < 2 else fewer), after=15)
    found = await judged(fleet)
    assert (list(found), found[23]) == (list(range(1, 24)), EXPECTED)


async def test_an_outage_is_no_reason_to_give_a_bucket_up(fleet, write):
    await write(*scrape(0))
    for turn in range(1, 10):
        await write(*scrape(turn)[3:], after=3600 if turn == 8 else 15)
    await write(*(part for turn in range(1, 10) for part in scrape(turn)[:3]))
    assert await judged(fleet) == dict.fromkeys(range(1, 10), EXPECTED)


async def test_stale_markers_end_its_series_and_other_buckets_may_follow(fleet, write):
    await write(*scrape(0))
    await write(*scrape(1), *scrape(2, STALE)[:3], after=15)
    await write(*scrape(2, STALE)[3:])
    assert [await has_ended(fleet, name) for name in await names(fleet)] == [True] * 5
    for turn in (3, 4):
        await write(*scrape(turn, turn - 3, {"10": 1000, "+Inf": 1000}), after=15)
    assert (await judged(fleet))[4] == [1.5, 5, 9, 9.9]


async def test_parts_that_were_series_of_their_own_end(fleet, write):
    await fleet.ingest(parse(*scrape(0)))
    await write(*scrape(1))
    assert [name for name in await names(fleet) if not await has_ended(fleet, name)] == ["t_count"]


async def test_what_only_looks_like_a_histogram_is_stored_as_it_came(fleet, write):
    for turn in range(3):
        sent = [("slo_bucket", {"le": "1"}), ("summary_sum", {}), ("job:t_bucket", {"le": "+Inf"})]
        await write(*(scraped(name, turn, turn, **own) for name, own in sent), after=15)
    assert [await stored(fleet, name) for name in await names(fleet)] == [
        [(0, 0), (1, 1), (2, 2)]
    ] * 3


async def test_a_sample_from_the_future_is_refused_and_spoils_nothing(fleet, write):
    await write(*scrape(0))
    assert len((await write(*scrape(1, second=10**9), after=15)).rejected) == 7
    await write(*scrape(1))
    assert await judged(fleet) == {1: EXPECTED}


async def test_older_scrapes_are_kept_too(write):
    await write(*scrape(8))
    await write(*scrape(9), after=15)
    result = await write(*scrape(1), *scrape(2), *scrape(3))
    assert result.late + result.accepted == 3 + 2 * 4


async def test_a_gauge_histogram_is_judged_as_it_stands(fleet, write):
    await write(metadata("t", "gaugehistogram"), *scrape(0, 2))
    await write(*scrape(1, 1), after=15)
    assert await judged(fleet) == {0: EXPECTED, 1: EXPECTED}


async def test_all_parts_follow_the_same_server_of_a_pair(fleet, write):
    for turn in range(4):
        a, b = (scrape(turn, second=15 * turn + at, __replica__=str(at)) for at in (0, 1))
        await write(*a[:3], *b[3:], after=15)
        await write(*b[:3], *a[3:])
    assert await judged(fleet) == dict.fromkeys([1, 2, 3], EXPECTED)


def native(turn, counts, total, schema=0, bounds=(), spans=None):
    def signed(number):
        return varint(2 * number if number >= 0 else -2 * number - 1)

    fields = [
        b"\x08" + varint(sum(counts)),
        b"\x19" + (total if total is STALE else struct.pack("<d", total)),
        b"\x20" + signed(schema),
        *(nested(11, b"\x08" + signed(at) + b"\x10" + varint(n)) for at, n in spans or [(0, 4)]),
        nested(12, b"".join(map(signed, np.diff(counts, prepend=0).tolist()))),
        b"\x78" + varint((START + 15 * turn) * 1000),
        nested(16, struct.pack(f"<{len(bounds)}d", *bounds)),
    ]
    return series("t", nested(4, b"".join(fields)))


@pytest.mark.parametrize("layout", [{}, {"schema": -53, "bounds": [1, 2, 4, 8]}])
async def test_a_native_histogram_is_judged_and_wins_over_its_classic_twin(fleet, write, layout):
    for turn in range(3):
        counts = [turn * each for each in (400, 400, 180, 20)]
        await write(
            *scrape(turn, shares={"+Inf": 1000}), native(turn, counts, 1500 * turn, **layout)
        )
    assert await judged(fleet) == {1: EXPECTED, 2: EXPECTED}
    assert await stored(fleet, "t_count") == [(0, 0), (15, 1000), (30, 2000)]
    (refused,) = (await write(native(3, [1, 1], 1, spans=[(0, 2**32 - 1)]))).rejected
    assert "spans" in refused.reason
    await write(native(3, [0] * 4, STALE))
    assert [await has_ended(fleet, name) for name in await names(fleet)] == [True] * 5


async def test_an_exponential_histogram_may_change_its_scale_and_start_again(fleet, commit):
    async def export(turn, scale, offset, counts, total, start=0):
        members = {"scale": scale, "positive": {"offset": offset, "bucket_counts": counts}}
        members |= {"start_time_unix_nano": otlp.NOW + start * 10**9, "sum": total}
        sent = otlp.point(15 * turn, count=sum(counts), **members)
        kind, temporality = "exponential_histogram", {"aggregation_temporality": otlp.CUMULATIVE}
        await commit(otlp.parse(otlp.resource(otlp.metric("t", kind, sent, **temporality))))

    await export(0, 1, 0, [30, 70, 5], 200)
    await export(1, 0, -1, [400, 500, 185, 20], 1700)
    await export(2, 0, -1, [9000] * 4, 99_000, start=20)
    assert await judged(fleet) == {1: EXPECTED, 2: [None] * 4}


async def test_counts_may_add_up_to_more_than_64_bits(commit):
    sent = otlp.point(count=1, explicit_bounds=[1, 2], bucket_counts=[2**64 - 1] * 3)
    whole = otlp.metric("t", "histogram", sent, aggregation_temporality=otlp.CUMULATIVE)
    assert (await commit(otlp.parse(otlp.resource(whole)))).accepted == 1


async def test_slower_requests_are_a_few_alarms_and_more_requests_are_one(fleet, write):
    chance, totals, parts = np.random.default_rng(0), np.zeros(13), []
    bounds = [*(0.01 * 2.0 ** np.arange(10)), math.inf]
    for turn in range(900):
        count, slowness = (10_000 if 700 <= turn < 710 else 1000), (8 if turn >= 880 else 1)
        taken = slowness * chance.lognormal(-3, 0.7, chance.poisson(count))
        totals += [*((taken <= bound).sum() for bound in bounds), taken.sum(), taken.size]
        sent = [*(("t_bucket", {"le": str(le)}) for le in bounds), ("t_sum", {}), ("t_count", {})]
        parts += [scraped(n, 15 * turn, v, **le) for (n, le), v in zip(sent, totals, strict=True)]
    await write(metadata("t", "histogram"), *parts[:13])
    alarms = [
        each.alarm for each in (await write(*parts[13:], after=15)).events if each.type == "raised"
    ]
    turns = [(each.series, each.start_index) for each in alarms]
    assert {name for name, turn in turns if 690 < turn < 720} == {"t_count"}
    assert {name for name, turn in turns if turn > 870} == set(DERIVED)
