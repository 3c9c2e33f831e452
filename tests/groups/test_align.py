"""How members' points become rows."""

import numpy as np
from numpy.testing import assert_array_equal

from service.formats.batch import NO_TIME
from service.groups.align import FOR_EVER, align, as_points, new_cursors

nan = np.nan


def points(times):
    """Each has its time as its value."""
    times = np.array(times, np.int64)
    return as_points(times, times, times, times)


def complete(*members):
    cursors = new_cursors(len(members))
    cursors["excused_until"] = FOR_EVER
    return align(cursors, [points(times) for times in members], NO_TIME, 1000)


def test_a_missing_point_is_missing_and_moves_no_other():
    rows = complete([100, 200, 300, 400, 500], [100, 200, 300, 500])
    assert_array_equal(rows.values.T, [[100, 200, 300, 400, 500], [100, 200, 300, nan, 500]])


def test_points_that_are_stamped_a_little_apart_share_a_row():
    rows = complete(range(0, 1000, 100), [3, 104, 198, 302, 397, 603, 699, 805, 901])
    assert_array_equal(rows.values[:, 1], [3, 104, 198, 302, 397, nan, 603, 699, 805, 901])
    assert_array_equal(rows.values[:, 0], range(0, 1000, 100))


def test_a_slow_member_is_held_until_its_next_point_is_due():
    rows = complete(range(0, 150, 10), [0, 30, 60, 90])
    assert_array_equal(rows.values[6:, 1], [60, 60, 60, 90, 90, 90, nan, nan, nan])


def test_a_row_waits_for_every_member_and_a_point_that_missed_its_row_is_passed_over():
    cursors = new_cursors(2)
    rows = align(cursors, [points([10, 20, 30]), points([10])], NO_TIME, 100)
    assert (rows.times.tolist(), rows.awaited.tolist(), rows.next_time) == ([10], [False, True], 20)
    rows = align(cursors, [points([40]), points([20, 30, 40])], 30, 100)
    assert (rows.values.tolist(), rows.used.tolist()) == ([[40, 40]], [1, 3])


def test_rows_follow_a_clock_that_is_set_back():
    times = [10, 20, 30, 9000, 40, 50]
    assert complete(times, times).times.tolist() == times


def test_the_order_of_arrival_changes_no_row():
    random = np.random.default_rng(0)
    members = [
        np.flatnonzero(random.random(3000 // step) > 0.1) * step * 100 for step in (10, 10, 70)
    ]
    members = [np.append(each + random.integers(0, 300, each.size), 10**6) for each in members]
    cursors, used, arrived = new_cursors(3), np.zeros(3, int), np.zeros(3, int)
    newest, parts = NO_TIME, []
    while newest < 10**6:
        arrived[random.integers(3)] += random.integers(20)
        some = [points(each[a:b]) for each, a, b in zip(members, used, arrived, strict=True)]
        rows = align(cursors, some, newest, 50)
        used, newest = used + rows.used, rows.times.max(initial=newest)
        parts.append(rows.values)
    assert_array_equal(np.concatenate(parts), complete(*members).values)
