"""The library's group detector, on several members. The conformance suite tries it on one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks._machines import CLEAN_KINDS, correlated_noise
from detectors import SnapshotError
from detectors.group import MAX_MEMBERS, Group
from detectors.group._fitted import FITTED
from tests.groups import naive
from tests.groups.machines import CURRENT, FAULT, NAMES, alarms_in, faulty_pump, find_alarms, pump


def assert_only_the_current_is_blamed(alarms, fault=FAULT):
    (alarm,) = alarms
    assert fault.start <= alarm.raised.index < fault.start + 20
    assert alarm.change == "resolved"
    assert fault.stop - 20 < alarm.at.index < fault.stop + 60
    assert alarm.members[0][0] == "current"
    return alarm


def test_scores_equal_the_naive_twins():
    values = correlated_noise(256, (5, 2, 0.5, 0.5), seed=3)
    own = np.random.default_rng(0).normal(size=values.shape)
    scores = Group(train=128).observe(values, scores=own).scores
    assert_allclose(scores[128:], naive.scores(values, own, FITTED)[128:], atol=1e-6)


def test_a_member_that_leaves_the_rest_is_named_with_what_they_imply():
    values = faulty_pump()
    alarm = assert_only_the_current_is_blamed(find_alarms(values))
    assert sum(share for _, share in alarm.members) == pytest.approx(1)
    assert set(alarm.implied_by) <= {"flow", "speed", "pressure"}
    assert alarm.implied_by
    (row,) = np.flatnonzero(values[:, CURRENT] == alarm.value)
    assert alarm.expected == pytest.approx(pump()[row, CURRENT], abs=0.3)


def test_one_member_among_two_hundred_is_found():
    values = correlated_noise(1200, (200, 2, 0.5, 0.2), seed=0)
    values[1000:1100, 77] += 1.5
    (alarm,) = alarms_in(Group().observe(values))
    assert (alarm.raised.index // 50, alarm.members[0][0]) == (20, "77")


@pytest.mark.parametrize(("kind", "seed"), [*zip(CLEAN_KINDS, (7, 1, 7), strict=False)])
def test_clean_correlated_noise_seldom_alarms(kind, seed):
    assert len(alarms_in(Group().observe(correlated_noise(100_000, kind, seed)))) <= 3


def test_a_young_group_that_wanders_to_new_corners_of_its_range_seldom_alarms():
    runs = (correlated_noise(2500, CLEAN_KINDS[2], seed) for seed in range(1, 13))
    assert sum(len(alarms_in(Group().observe(values))) for values in runs) <= 2


def test_a_restart_that_unsettles_the_score_is_still_learned():
    values = correlated_noise(14_400, CLEAN_KINDS[0], seed=0) + 10
    values[np.arange(14_400) % 1440 > 960] = 0
    assert 0 < max(alarm.raised.index // 1440 for alarm in alarms_in(Group().observe(values))) < 6


def test_a_fault_is_not_learned_however_often_it_comes():
    values, starts = pump(6000), range(1500, 6000, 700)
    for start in starts:
        values[start : start + 100, CURRENT] += 1
    assert [alarm.raised.index // 100 for alarm in find_alarms(values)] == [
        s // 100 for s in starts
    ]


def test_a_change_that_lasts_becomes_normal_and_hides_no_later_fault():
    values = pump(7000)
    values[1000:, 0] += 15
    values[6000:6100, CURRENT] += 1
    change, *later = find_alarms(values)
    assert (change.members[0][0], change.change) == ("flow", "resolved")
    assert change.at.index > 2000
    assert_only_the_current_is_blamed(later, slice(6000, 6100))


def test_a_separate_fault_during_an_alarm_is_a_new_alarm():
    values = pump()
    values[1000:1600, 0] += 4
    values[1400:1450, CURRENT] += 3
    alarms = find_alarms(values)
    assert [alarm.members[0][0] for alarm in alarms[:2]] == ["flow", "current"]
    assert alarms[1].raised.index == 1400


def test_switching_between_modes_is_normal_and_a_fault_within_one_is_not():
    values = pump(4000)
    is_off = np.arange(4000) % 300 > 200
    values[is_off] = np.random.default_rng(0).normal(0, 0.01, (is_off.sum(), 4))
    values[3320:3420, CURRENT] += 1.5
    first = find_alarms(values, train=700)[0]
    assert (first.raised.index // 10, first.members[0][0]) == (332, "current")


def test_a_nightly_stop_that_training_never_saw_ceases_to_alarm():
    values = pump(14_400)
    is_off = np.arange(14_400) % 1440 > 960
    values[is_off] = np.random.default_rng(0).normal(0, 0.01, (is_off.sum(), 4))
    days = [alarm.raised.index // 1440 for alarm in find_alarms(values)]
    assert min(days) == 0
    assert max(days) < 7


def test_a_member_that_lags_is_held_to_its_lag():
    random = np.random.default_rng(0)
    values = random.normal(size=(2000, 4))
    values[:, CURRENT] = np.roll(values[:, 0], 12) + random.normal(0, 0.1, 2000)
    values[FAULT, CURRENT] = random.normal(size=100)
    assert_only_the_current_is_blamed(find_alarms(values))


def test_constant_members_and_counters_do_no_harm():
    values = faulty_pump()
    values[:, 0] = values[:, 0].cumsum()
    values[900:, 0] -= values[899, 0]
    values[:, 3] = 7.0
    assert_only_the_current_is_blamed(find_alarms(values))


def test_missing_values_raise_nothing_and_hide_nothing():
    values = faulty_pump()
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    values[600:900, 0] = values[1000:1050, 1:] = values[1200] = np.nan
    assert np.isnan(Group().update(values)[1200])
    assert_only_the_current_is_blamed(find_alarms(values))


def test_members_join_and_leave_and_what_was_learned_stays():
    values, group = faulty_pump(), Group(["flow", "speed", "pressure"])
    group.observe(values[:800, [0, 1, 3]])
    group.set_members(["current", "speed", "flow"])
    early = group.observe(values[800:1000, [2, 1, 0]])
    assert np.isfinite(early.scores).all()
    assert (early.findings, group.learned_members) == ([], ("flow", "speed"))
    assert_only_the_current_is_blamed(alarms_in(group.observe(values[1000:, [2, 1, 0]])))


@pytest.mark.parametrize(
    "starts", [(0, 1000, 1000, 1000), (0, 1000, 1100, 1230), (0, 230, 230, 230), (0, 0, 0, 230)]
)
def test_a_head_start_raises_no_alarm_and_hides_none(starts):
    for seed in range(3):
        values = pump(3000, seed)
        values[2800:2850, CURRENT] += 1
        values[np.arange(3000)[:, None] < starts] = np.nan
        [alarm] = find_alarms(values)
        assert 2800 <= alarm.raised.index < 2810


def test_a_cycle_goes_on_unbroken_where_the_late_members_are_taken_in():
    cycle = np.sin(np.arange(2000) * np.pi / 10)
    values = cycle[:, None] + np.random.default_rng(0).normal(0, 0.04, (2000, 4))
    values[:1000, 1:] = np.nan
    assert find_alarms(values) == []


def test_a_member_that_is_forgotten_is_learned_afresh_across_a_restore():
    values, group = faulty_pump(), Group(NAMES)
    values[:800, CURRENT] *= -1
    group.observe(values[:800])
    group.forget("current")
    assert_only_the_current_is_blamed(
        alarms_in(Group.restore(group.snapshot()).observe(values[800:]))
    )


def test_any_chunking_and_restoring_gives_the_same_answers():
    values = faulty_pump()
    values[:700, 3] = values[900:950, 0] = values[1000] = np.nan
    own = np.random.default_rng(0).normal(size=values.shape)
    whole = Group(NAMES, train=300).observe(values, scores=own, expected=pump())
    group, parts = Group(NAMES, train=300), []
    for rows in np.split(np.arange(2000), np.sort(np.random.default_rng(1).integers(0, 2000, 150))):
        parts.append(group.observe(values[rows], scores=own[rows], expected=pump()[rows]))
        group = Group.restore(group.snapshot())
    assert_array_equal(np.concatenate([part.scores for part in parts]), whole.scores)
    assert_array_equal(np.concatenate([part.shares for part in parts]), whole.shares)
    assert [finding for part in parts for finding in part.findings] == whole.findings != []


def test_a_loud_member_is_relayed_only_if_asked():
    own = np.zeros((2000, 4))
    own[1500, CURRENT] = 2.5
    assert not Group(NAMES).observe(pump(), scores=own).findings
    own[1500, CURRENT] = 3.5
    (alarm,) = alarms_in(Group(NAMES, relay_above=3).observe(pump(), scores=own))
    assert (alarm.raised.index, alarm.score, alarm.members[0][0]) == (1500, 3.5, "current")


def test_what_cannot_be_scored_is_refused():
    with pytest.raises(ValueError, match="at most 256 members, not 257"):
        Group().update(np.zeros((1, MAX_MEMBERS + 1)))
    with pytest.raises(ValueError, match="4 columns"):
        Group(NAMES).update(np.zeros((5, 3)))
    with pytest.raises(ValueError, match="each given once"):
        Group(["a", "a"])
    snapshot = Group(NAMES).fit(pump()).snapshot()
    with pytest.raises(SnapshotError):
        Group.restore(snapshot | {"scorer.model.precision": np.eye(3)})
