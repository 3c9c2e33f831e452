import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from service.formats.batch import NO_TIME, Batch
from service.series.admit import Past, admit, arrange

POINTS = st.lists(
    st.tuples(
        st.sampled_from([NO_TIME, 0, 100, 200, 300]), st.sampled_from([0.0, -0.0, 1.0, math.nan])
    ),
    max_size=12,
)


def columns(points):
    return np.array([time for time, _ in points], np.int64), np.array([v for _, v in points])


def naive(points, stored):
    """One point at a time, in order of time. `stored` are as they were sent, with their times."""
    readings = [(stamp, str(value + 0.0)) for stamp, value in points]
    unmatched = [(stamp, str(value + 0.0)) for stamp, value, _ in stored]
    last_stamp, _, newest = stored[-1] if stored else (NO_TIME, 0, NO_TIME)
    accepted, times, late, duplicates = [], [], [], 0
    for place in sorted(range(len(points)), key=lambda at: (points[at][0] < 0, points[at][0])):
        stamp, first = points[place][0], readings.index(readings[place])
        if stamp == NO_TIME:
            accepted.append(place)
            times.append(newest := max(5000, newest + 1000))
        elif any(other != stamp for other, _ in points[first:place]):
            duplicates += 1
        elif readings[place] in unmatched:
            unmatched.remove(readings[place])
            duplicates += 1
        elif stamp >= last_stamp:
            accepted.append(place)
            times.append(newest := max(stamp, newest + 1))
        else:
            late.append(place)
    return accepted, times, late, duplicates


@settings(derandomize=True, deadline=None, max_examples=300)
@given(POINTS, POINTS)
def test_admit_agrees_with_its_naive_twin(before, points):
    before = [point for point in before if point[0] != NO_TIME]
    places, times, _, _ = naive(before, [])
    stored = [(*before[place], time) for place, time in zip(places, times, strict=True)]
    past = Past(*columns([(time, value) for _, value, time in stored]))
    found = admit(*columns(points), newest=max(times, default=NO_TIME), arrival=5999, past=past)
    plain = found.accepted.tolist(), found.times.tolist(), found.late.tolist(), found.duplicates
    assert plain == naive(points, stored)


def test_shared_stamps_are_spread_within_each_series():
    series, stamps = np.array([0, 1, 0, 1, 0, 0, 1, 1]), np.array([5, 6, 5, 6, 5, 6, 90, 6])
    points = arrange(Batch(["a", "b"], series, np.zeros(8), stamps, np.arange(8)), latest=98)
    assert (points.times.tolist(), points.repeats) == ([5, 6, 7, 8, 6, 7, 90], 1)


def test_a_batch_is_arranged_by_series_then_time():
    series, times = np.array([2, 0, 2, 0, 1, 0]), np.array([4, NO_TIME, 3, 7, 99, 7])
    points = arrange(Batch(["a", "b", "c"], series, np.zeros(6), times, np.arange(6)), latest=98)
    assert points.origins.tolist() == [3, 5, 1, 2, 0]
    assert points.bounds.tolist() == [0, 3, 3, 5]
    assert [each.at for each in points.rejected] == [4]
