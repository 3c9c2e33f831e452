"""What a series costs in memory and in a snapshot, and what it gives up for that."""

import numpy as np
import pytest

from detectors.ensemble import Ensemble, Settings, observe_many
from detectors.ensemble._packing import LENGTHS, PACKED_WORDS, pack_words, unpack_words
from detectors.ensemble._readings.coarse import BLOCK
from detectors.ensemble._readings.storage import rounded
from tests.ensemble.support import SECOND, noise, plus, wave


def minutes(count):
    jitter = np.random.default_rng(0).integers(0, SECOND // 100, count)
    return (1_700_000_000 + 60 * np.arange(count)) * SECOND + jitter


def held_values(ensemble):
    history = ensemble._memory.state.model.history
    return history.centre + history.unit * ensemble._memory.values.astype(float)


def test_a_series_with_one_point_is_small():
    ensemble = Ensemble()
    ensemble.observe([0.1], minutes(1))
    data = ensemble.to_bytes()
    assert ensemble.status().points == 1
    assert len(data) < 3500
    assert Ensemble.from_bytes(data).nbytes == ensemble.nbytes < 3500


def test_a_series_with_five_weeks_of_noisy_values_keeps_to_its_budget():
    ensemble = Ensemble()
    ensemble.observe(wave(52_000) + wave(52_000, 1440), minutes(52_000))
    assert ensemble.nbytes < 92 * 1024
    assert len(ensemble.to_bytes()) < 56 * 1024


def test_a_young_series_answers_the_same_packed_or_not():
    values, times = plus(wave(300), 5, 2, 20), minutes(300)
    values[[3, 20]] = np.nan
    settings = Settings(train=32, valid_range=(-9, 9))
    whole, singly = Ensemble(settings), Ensemble(settings)
    whole._unpack()
    report, reports, sizes = whole.observe(values, times), [], set()
    for at in range(len(values)):
        reports.append(singly.observe(values[at : at + 1], times[at : at + 1]))
        sizes.add(singly.nbytes)
        if at % 3 == 0:
            singly = Ensemble.from_bytes(singly.to_bytes())
    assert len(sizes) == len(LENGTHS) + 1
    assert np.array_equal([each.scores[0] for each in reports], report.scores, equal_nan=True)
    steps = [(found.change, found.at) for each in reports for found in each.findings]
    assert steps == [(found.change, found.at) for found in report.findings] != []
    assert singly.to_bytes() == whole.to_bytes()


def test_a_series_that_outgrows_its_memory_may_come_twice_in_a_call():
    twice, once = Ensemble(), Ensemble()
    observe_many([twice, twice], np.array([100, 200]), wave(300), minutes(300))
    once.observe(wave(300), minutes(300))
    assert twice.to_bytes() == once.to_bytes()


def test_many_findings_of_young_series_are_all_reported():
    ensembles = [Ensemble(Settings(valid_range=(0, 1))) for _ in range(100)]
    report = observe_many(ensembles, np.ones(100, int), np.arange(2.0, 102), minutes(100))
    assert [(each.series, each.value) for each in report.findings] == [
        (at, at + 2) for at in range(100)
    ]
    assert {each.status().points for each in ensembles} == {1}
    assert max(each.nbytes for each in ensembles) < 3500


@pytest.mark.parametrize("runs", [1, 7, 900])
def test_packing_gives_back_every_word(runs):
    random = np.random.default_rng(runs)
    ends = np.sort(random.choice(PACKED_WORDS - 1, runs - 1, replace=False)) + 1
    lengths = np.diff([0, *ends, PACKED_WORDS])
    words = np.repeat(random.integers(-(2**31), 2**31, runs, np.int32), lengths)
    packed, back = np.zeros(LENGTHS[-1], np.int32), np.empty_like(words)
    assert pack_words(words, packed) == 1 + 2 * runs
    unpack_words(packed, back)
    assert np.array_equal(back, words)


@pytest.mark.parametrize("history", [4096, 1100])
def test_old_values_are_within_half_a_step_of_their_block(history):
    values, ensemble = plus(wave(20_480), 18_000, 1, 1e6), Ensemble(Settings(history=history))
    ensemble.update(values)
    held = held_values(ensemble)
    assert len(held) >= 4 * history
    blocks = values[-len(held) :].reshape(-1, BLOCK)
    errors = np.abs(held.reshape(-1, BLOCK) - blocks)
    assert (errors.max(axis=1) < np.ptp(blocks, axis=1) / 400).all()
    # A wild value costs its neighbours nothing while it is among the latest quarter.
    assert np.sort(errors.ravel()[-4096:])[-2] < 1e-3


def test_old_values_keep_their_meaning_when_the_series_moves_far_away():
    values, ensemble = np.concatenate([wave(8000), 1e4 + wave(192)]), Ensemble()
    ensemble.update(values)
    assert ensemble._memory.state.model.history.centre > 9000
    assert held_values(ensemble) == pytest.approx(values, abs=0.02)


def test_old_values_survive_a_change_of_history():
    values, ensemble = wave(12_000), Ensemble()
    ensemble.update(values)
    ensemble.reconfigure(Settings(history=2000))
    held = held_values(Ensemble.from_bytes(ensemble.to_bytes()))
    assert held == pytest.approx(values[-8000:], abs=0.02)


def test_rounding_is_far_below_the_nearest_step_and_spares_flat_values():
    for before, value, after in noise(600).reshape(-1, 3):
        step = min(abs(value - before), abs(value - after))
        assert 0 < abs(rounded(before, value, after) - value) <= step / 1024
    assert rounded(0.1, 0.1, 1e9) == rounded(np.nan, 0.1, 1e9) == 0.1


def test_a_short_window_is_sought_in_old_history_only_when_it_looks_new():
    values, burst = wave(12_000), noise(24, seed=1)
    values[2000:2024] += burst
    values[11_000:11_024] += burst
    ensemble, lags = Ensemble(), []
    ensemble.update(values[:10_000])
    for first in range(10_000, 11_020, 4):
        ensemble.update(values[first : first + 4])
        lags.append(ensemble._memory.state.model.profiles.lags[0])
    assert lags[-1] == 9000
    assert np.mean(np.array(lags[:250]) > 4400) < 0.2
