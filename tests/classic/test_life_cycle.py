"""How a classic alarm grows and ends."""

import gzip
from pathlib import Path

import numpy as np
import pytest

from detectors.classic import Classic
from service.alarms.findings import alarm_from
from tests.classic.support import TRAIN, classic, eventful, findings
from tests.support.signals import SECOND, START, nanoseconds, sine, with_fault

AT = 1500


def endings(found):
    assert all((each.resolution is None) == (each.change != "resolved") for each in found)
    return [alarm_from(each, "pump", {}).resolution for each in found if each.resolution]


@pytest.mark.parametrize(("length", "ending"), [(10, "recovered"), (1000, "new_normal")])
def test_an_alarm_has_recovered_only_if_the_values_are_back(length, ending):
    values = with_fault(sine(2500), AT, length=length)
    assert endings(findings(values, detectors=("profile",))) == [ending]


def test_an_alarm_that_another_takes_over_from_is_replaced():
    values = with_fault(with_fault(sine(2500), AT, height=1), AT + 70, height=30)
    assert endings(findings(values)) == ["replaced", "recovered"]
    values[AT : AT + 213] = 0.3
    assert endings(findings(values))[-2:] == ["replaced", "recovered"]


@pytest.mark.parametrize(
    ("settings", "ending"), [({}, "new_normal"), ({"valid_range": (-2, 2)}, "replaced")]
)
def test_training_on_a_fault_is_no_recovery(settings, ending):
    values, series = with_fault(sine(3000), AT, length=1500), classic(**settings)
    series.observe(values[:2900])
    series.fit(values[2900 - TRAIN : 2900])
    assert endings(series.observe(values[2900:2901]).findings) == [ending]


@pytest.mark.parametrize(
    ("level", "step", "seconds", "first", "last"),
    [
        (9_468_171, 1, 300, "warning", "warning"),
        (100, -100, 1, "critical", "critical"),
        (100, 5, 1, "warning", "warning"),
        (100, 5, 300, "warning", "critical"),
    ],
)
def test_critical_is_large_or_lasting(level, step, seconds, first, last):
    values = level + np.random.default_rng(0).normal(0, 0.001, AT + 60)
    values[AT:] += step
    found = findings(values, (START + seconds * np.arange(len(values))) * SECOND)
    assert found[0].score > 100
    assert (found[0].severity, found[-1].severity) == (first, last)


def test_the_value_is_a_reading_inside_the_alarm():
    for values, times in (eventful(), (sine(8000), nanoseconds(8000))):
        found = [each for each in findings(values, times, sigmas=3) if each.kind == "anomaly"]
        assert len(found) > 10
        for each in found:
            assert each.start.time <= each.peak_time <= each.end.time
            assert each.value == values[times.searchsorted(each.peak_time)]


def test_an_alarm_goes_on_from_a_snapshot_of_format_2():
    """A sine of period 16 has been 5 too high from point 300 to 319."""
    stored = (Path(__file__).parent / "fixtures/firing-format-2.gz").read_bytes()
    series = Classic.from_bytes(gzip.decompress(stored))
    values = with_fault(sine(300, period=16), 0, length=20)
    found = series.observe(values).findings
    assert {each.raised.index for each in found} == {300}
    assert (endings(found), found[-1].severity) == (["recovered"], "critical")
