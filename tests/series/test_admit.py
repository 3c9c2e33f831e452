import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from service.formats.batch import NO_TIME, Batch
from service.series.admit import Past, admit, arrange

POINTS = st.lists(
    st.tuples(st.integers(0, 8) | st.just(NO_TIME), st.sampled_from([0.0, -0.0, 1.0, math.nan])),
    max_size=12,
)


def columns(points):
    return np.array([time for time, _ in points], np.int64), np.array([v for _, v in points])


def naive(points, newest, stored):
    """One point at a time, in order of time."""
    seen = {(time, str(value + 0.0)) for time, value in stored}
    accepted, times, late, duplicates = [], [], [], 0
    for place in sorted(range(len(points)), key=lambda at: (points[at][0] < 0, points[at][0])):
        time, value = points[place]
        if time == NO_TIME:
            time = max(5000, newest + 1000)
        if time > newest:
            newest = time
            accepted.append(place)
            times.append(time)
        elif (time, str(value + 0.0)) in seen:
            duplicates += 1
        else:
            late.append(place)
        seen.add((time, str(value + 0.0)))
    return accepted, times, late, duplicates


@settings(derandomize=True, deadline=None, max_examples=300)
@given(POINTS, POINTS)
def test_admit_agrees_with_its_naive_twin(before, points):
    stored = [point for point in before if point[0] != NO_TIME]
    newest = max((time for time, _ in stored), default=NO_TIME)
    found = admit(*columns(points), newest=newest, arrival=5999, past=Past(*columns(stored)))
    plain = found.accepted.tolist(), found.times.tolist(), found.late.tolist(), found.duplicates
    assert plain == naive(points, newest, stored)


def test_a_batch_is_arranged_by_series_then_time():
    series, times = np.array([2, 0, 2, 0, 1, 0]), np.array([4, NO_TIME, 3, 7, 99, 7])
    points = arrange(Batch(["a", "b", "c"], series, np.zeros(6), times, np.arange(6)), latest=98)
    assert points.origins.tolist() == [3, 5, 1, 2, 0]
    assert points.bounds.tolist() == [0, 3, 3, 5]
    assert [each.at for each in points.rejected] == [4]
