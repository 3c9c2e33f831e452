import math
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.formats.batch import NO_TIME
from service.store.encoding import DamagedError, Head, SenderNotes, indexed_by, late_rows
from service.store.summary import HOUR, MINUTE, MOST_BUCKETS, HourlySummary, buckets_of

POINTS = st.lists(
    st.tuples(
        st.integers(-2 * HOUR, 3 * HOUR),
        st.sampled_from([math.nan, 1.7e308, 0.0]) | st.floats(-100, 100),
    ),
    max_size=30,
)


def rows(points):
    return late_rows(np.array([t for t, _ in points], np.int64), np.array([v for _, v in points]))


def five_weeks(values_of):
    times = np.arange(0, MOST_BUCKETS * HOUR, 5 * MINUTE)
    return HourlySummary().plus(buckets_of(late_rows(times, values_of(times.size))))


@settings(derandomize=True, deadline=None, max_examples=150)
@given(POINTS, POINTS)
def test_buckets_agree_with_their_naive_twin(first, second):
    summary = HourlySummary().plus(buckets_of(rows(first))).plus(buckets_of(rows(second)))
    hours = defaultdict(list)
    for time, value in first + second:
        hours[time // HOUR] += [] if math.isnan(value) else [value]
    assert summary.buckets["hour"].tolist() == sorted(hours)
    for bucket in summary.buckets:
        values = hours[bucket["hour"]]
        assert bucket["count"] == len(values)
        if values:
            assert (bucket["min"], bucket["max"]) == (min(values), max(values))
            mean = sum(value / len(values) for value in values)
            assert bucket["mean"] == pytest.approx(min(mean, max(values)), rel=1e-9, abs=1e-9)
    sent = rows(first + second)
    stored = HourlySummary.decode(summary.encode())
    assert stored.may_hold(sent["time"], sent["value"]).all()


def test_five_noisy_weeks_take_about_ten_kilobytes():
    summary = five_weeks(lambda size: np.random.default_rng(0).normal(20, 3, size))
    assert len(summary.encode()) < 11_000
    decoded = HourlySummary.decode(summary.encode())
    np.testing.assert_allclose(decoded.buckets["mean"], summary.buckets["mean"], rtol=1e-7)


def test_a_large_counter_keeps_its_digits():
    summary = five_weeks(lambda size: 1e13 + np.arange(size))
    assert HourlySummary.decode(summary.encode()).buckets.tolist() == summary.buckets.tolist()


def test_a_wrong_time_takes_one_bucket_and_no_more():
    summary = five_weeks(np.ones).plus(buckets_of(rows([(10**18, 1)])))
    assert summary.buckets["hour"].tolist() == [*range(1, MOST_BUCKETS), 10**18 // HOUR]
    assert (five_weeks(np.ones).complete_from, summary.complete_from) == (NO_TIME, HOUR)


@pytest.mark.parametrize("damage", [lambda b: b[:-1], lambda b: b + b"x", lambda b: b[40:]])
def test_damage_is_noticed(damage):
    with pytest.raises(DamagedError):
        HourlySummary.decode(damage(five_weeks(np.ones).encode()))


@pytest.mark.parametrize("notes", [{}, {"notes": SenderNotes(latest=5, has_ended=True)}])
def test_a_head_ends_with_its_deadline_whatever_it_notes(notes):
    head = Head(ready=True, value=1, score=2, expected=3, band=4, deadline=77, **notes)
    encoded = head.encode(bytes(8))
    assert (Head.decode(encoded), indexed_by(encoded)) == (head, (True, 77))
