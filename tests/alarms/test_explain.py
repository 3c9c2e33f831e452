import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.alarms.explain import explain, explain_no_data
from tests.alarms.makers import finding


@pytest.mark.parametrize(
    ("fields", "sentence"),
    [
        ({"value": 6.0312}, "The value rose to 6.03 where about 1 was expected."),
        (
            {"value": 2.08, "expected": 85.31, "length": 30, "change": "resolved"},
            "The value fell to 2.08 where about 85.3 was expected, and was unusual for 30 points.",
        ),
        (
            {"value": 1000000.53, "expected": 1000000.12},
            "The value rose to 1,000,000.53 where about 1,000,000.12 was expected.",
        ),
        (
            {"value": 1520.4, "expected": 310.2, "is_rate": True},
            "The rate rose to 1,520 a second where about 310 a second was expected.",
        ),
        (
            {"value": 3e-9, "expected": -0.0, "noise": 0.0},
            "The value rose to 3e-09 where about 0 was expected.",
        ),
        (
            {"value": 1.01, "statistic": "pattern", "length": 50},
            "The value followed a pattern unlike any seen before over 50 points.",
        ),
        (
            {"value": 1.12, "length": 200},
            "The value ran higher than usual over 200 points, reading 1.12 where about 1 was "
            "expected.",
        ),
        (
            {"expected": math.nan, "statistic": "one of the user's own", "length": 8},
            "The value behaved unusually over 8 points.",
        ),
        (
            {"kind": "stuck", "value": 21.0625, "length": 40},
            "The value has stayed at exactly 21.0625 for 40 points, though it normally varies.",
        ),
        (
            {"kind": "out_of_range", "value": 100.004, "expected": 100},
            "The value rose to 100.004, above its valid maximum of 100.",
        ),
        (
            {"kind": "out_of_range", "value": -127, "expected": -40.25},
            "The value fell to -127, below its valid minimum of -40.25.",
        ),
    ],
)
def test_sentences(fields, sentence):
    assert explain(finding(**fields)) == sentence


@pytest.mark.parametrize(
    ("seconds", "words"),
    [
        (0.25, "0.25 seconds"),
        (1, "1 second"),
        (90, "90 seconds"),
        (310, "5 minutes"),
        (3600, "60 minutes"),
    ],
)
def test_no_data_says_for_how_long(seconds, words):
    assert explain_no_data(int(seconds * 1e9)) == f"No data arrived for at least {words}."


@settings(derandomize=True, max_examples=300, deadline=None)
@given(
    kind=st.sampled_from(["anomaly", "stuck", "out_of_range"]),
    value=st.floats(),
    expected=st.floats(),
    noise=st.floats(),
)
def test_any_numbers_give_one_short_sentence(**fields):
    sentence = explain(finding(**fields))
    assert sentence.endswith(".")
    assert ". " not in sentence
    assert len(sentence) < 200
