"""Constants here were computed with prts 1.0.0.3, vus 0.0.6 and TimeEval 1.5.0."""

import math

import numpy as np
import pytest
from sklearn.metrics import average_precision_score, roc_auc_score

from detectors import evaluation as measures


def digits(text):
    return np.array(list(text), dtype=int)


def labelled(points, *spans):
    labels = np.zeros(points, dtype=bool)
    for start, end in spans:
        labels[start : end + 1] = True
    return labels


LABELS = digits("0011100000000110000100000000001111000001")
SCORES = digits("0127410302100586201230010420139572100032")
FLAGGED = digits("0101110000011110111110000110001101100000")


@pytest.mark.parametrize("decimals", [0, 1, 8])
def test_point_curves_agree_with_scikit_learn(decimals):
    random = np.random.default_rng(decimals)
    labels = random.random(2000) < 0.05
    scores = (random.normal(size=2000) + labels).round(decimals)
    assert measures.auc_roc(labels, scores) == pytest.approx(roc_auc_score(labels, scores))
    assert measures.auc_pr(labels, scores) == pytest.approx(average_precision_score(labels, scores))


@pytest.mark.parametrize(
    ("bias", "cardinality", "precision", "recall", "f_score"),
    [
        ("flat", "one", 0.4095238095, 0.7416666667, 0.5276801103),
        ("flat", "reciprocal", 0.4095238095, 0.7041666667, 0.5178692321),
        ("front", "one", 0.419047619, 0.73, 0.5324492333),
        ("front", "reciprocal", 0.419047619, 0.69, 0.5214255045),
        ("middle", "one", 0.4246031746, 0.7416666667, 0.5400362935),
        ("middle", "reciprocal", 0.4246031746, 0.7083333333, 0.5309398716),
        ("back", "one", 0.4, 0.7533333333, 0.5225433526),
        ("back", "reciprocal", 0.4, 0.7183333333, 0.5138599106),
    ],
)
def test_range_measures_agree_with_prts(bias, cardinality, precision, recall, f_score):
    options = {"bias": bias, "cardinality": cardinality}
    assert measures.range_precision(LABELS, FLAGGED, **options) == pytest.approx(precision)
    assert measures.range_recall(LABELS, FLAGGED, **options) == pytest.approx(recall)
    assert measures.range_f_score(LABELS, FLAGGED, **options) == pytest.approx(f_score)


def test_auc_ptrt_agrees_with_timeeval():
    assert measures.auc_ptrt(LABELS, SCORES) == pytest.approx(0.6961020171957671)


@pytest.mark.parametrize(
    ("buffer", "roc", "pr"),
    [
        (0, 0.8335423197492163, 0.6941125541125541),
        (4, 0.8971582073065589, 0.7869626279770587),
        (7, 0.9233697572728959, 0.8363162588623401),
        (12, 0.9492893632134671, 0.8906899025024455),
    ],
)
def test_volumes_agree_with_the_authors_package(buffer, roc, pr):
    assert measures.vus(LABELS, SCORES, buffer=buffer) == pytest.approx((roc, pr))


@pytest.mark.parametrize("measure", [measures.auc_roc, measures.auc_pr, measures.auc_ptrt])
def test_a_scoring_that_separates_the_classes_is_perfect(measure):
    labels = labelled(20_000, (500, 536), (9000, 9002))
    assert measure(labels, np.random.default_rng(0).random(20_000) + labels) == pytest.approx(1)


@pytest.mark.parametrize(
    "measure", [measures.auc_roc, measures.auc_pr, measures.auc_ptrt, measures.vus]
)
def test_missing_scores_rank_lowest_and_no_labels_give_no_figure(measure):
    assert measure(LABELS, np.where(SCORES == 0, np.nan, SCORES)) == measure(LABELS, SCORES)
    assert np.isnan(measure(np.zeros(40), SCORES)).all()
    assert np.isnan(measure([], [])).all()


def test_flagging_nothing_has_no_precision_and_no_recall():
    nothing = np.zeros(40)
    assert math.isnan(measures.range_precision(LABELS, nothing))
    assert measures.range_recall(LABELS, nothing) == measures.range_f_score(LABELS, nothing) == 0


def test_close_spans_are_one_event_and_a_repeated_alarm_is_false():
    labels = labelled(1000, (100, 110), (140, 150), (181, 190), (600, 610))
    alarms = [99, 145, 150, 220, 641]
    assert measures.detection_delays(labels, alarms).tolist() == [45, 39]
    assert measures.event_f1(labels, alarms) == pytest.approx(2 * 2 / (3 + 5))


def test_event_f1_without_events_or_alarms():
    assert measures.event_f1(labelled(50, (45, 49)), []) == 0
    assert measures.event_f1(labelled(50), [3]) == 0
    assert math.isnan(measures.event_f1(labelled(50), []))


@pytest.mark.parametrize(
    ("span", "first", "last"), [((1000, 1009), 900, 1109), ((1000, 1299), 700, 1599)]
)
def test_top_hit_allows_the_longer_of_100_points_and_the_anomaly(span, first, last):
    hits = [measures.top_hit(labelled(2000, span), at) for at in (first - 1, first, last, last + 1)]
    assert hits == [False, True, True, False]


def sigmoid(y):
    return 2 / (1 + math.exp(5 * y)) - 1


@pytest.mark.parametrize(
    ("alarms", "raw"),
    [
        ([], -1),
        ([200], 1),
        ([200, 250], 1),
        ([275], sigmoid(-0.25) / sigmoid(-1)),
        ([49], -1),
        ([50], -1.11),
        ([200, 332], 1 + 0.11 * sigmoid(33 / 99)),
        ([200, 900], 0.89),
    ],
)
def test_nab_tally_follows_the_standard_profile(alarms, raw):
    tally = measures.nab_tally(labelled(1000, (200, 299)), alarms, probation=50)
    assert tally == pytest.approx((raw, 1))


def test_nab_score_pools_the_windows_of_a_collection():
    found = measures.nab_tally(labelled(100, (10, 19), (50, 59)), [10, 50])
    missed = measures.nab_tally(labelled(100, (2, 4), (50, 59)), [], probation=5)
    clean = measures.nab_tally(labelled(100), [70])
    assert measures.nab_score([found]) == pytest.approx(100)
    assert measures.nab_score([missed]) == 0
    assert measures.nab_score([found, missed, clean]) == pytest.approx(100 * (0.89 + 3) / 6)
    assert math.isnan(measures.nab_score([clean]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: measures.auc_roc(SCORES, LABELS), "labels must be one row of 0 and 1"),
        (lambda: measures.vus(LABELS, SCORES[1:]), "as many scores"),
        (lambda: measures.vus(LABELS, SCORES, buffer=-1), "buffer must be 0 or more"),
        (lambda: measures.range_recall(LABELS, FLAGGED[1:]), "as many flags"),
        (lambda: measures.range_recall(LABELS, FLAGGED, bias="rear"), "bias must be one of"),
        (lambda: measures.event_f1(LABELS, [40]), "positions from 0 to 39"),
        (lambda: measures.nab_tally(LABELS, LABELS == 1), "list of positions"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
