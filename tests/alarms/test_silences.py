import pytest
from pydantic import ValidationError

from service.alarms.models import Quiet
from service.alarms.silences import SilenceRequest, apply_silences
from service.errors import InvalidError
from tests.alarms.makers import alarm
from tests.support.signals import SECOND

NOW = 1_700_000_000 * SECOND  # 2023-11-14 22:13:20 UTC


def silence(**fields):
    return SilenceRequest.model_validate({"duration": 60} | fields).to_silence(NOW)


@pytest.mark.parametrize(
    ("fields", "silenced"),
    [
        ({"series": "pump/*"}, True),
        ({"series": "fan/*"}, False),
        ({"labels": {"site": "no*"}}, True),
        ({"labels": {"site": "south"}}, False),
        ({"labels": {"rack": "*"}}, False),
        ({"kinds": ["anomaly", "stuck"]}, True),
        ({"series": "pump/*", "kinds": ["no_data"]}, False),
    ],
)
def test_every_condition_must_hold(fields, silenced):
    raised = alarm("pump/3", labels={"site": "north"})
    assert apply_silences(raised, [silence(**fields)], NOW).silenced is silenced


@pytest.mark.parametrize(("after", "silenced"), [(39, False), (40, True), (99, True), (100, False)])
def test_holds_from_its_start_until_its_end(after, silenced):
    later = silence(start="2023-11-14T23:14:00+01:00")
    assert apply_silences(alarm(), [later], NOW + after * SECOND).silenced is silenced


def test_says_why_and_is_lifted_afterwards():
    longer = silence(duration=100, comment="Pump service")
    quiet = apply_silences(alarm(), [silence(), longer], NOW)
    assert quiet.quiet == Quiet(
        cause="silence", id=longer.id, reason="Silenced until 2023-11-14 22:15:00 UTC: Pump service"
    )
    assert apply_silences(quiet, [], NOW) == alarm()


def test_leaves_an_expected_alarm_quiet():
    expected = alarm().with_quiet(Quiet(cause="expected", id="1", reason="Marked as expected."))
    assert apply_silences(expected, [], NOW) == expected
    assert apply_silences(expected, [silence()], NOW) == expected


@pytest.mark.parametrize(
    "fields",
    [
        {"duration": None},
        {"end": "2030-01-01T00:00:00Z"},
        {"duration": None, "end": "2020-01-01T00:00:00Z"},
        {"duration": None, "start": "2031-01-01T00:00:00Z", "end": "2030-01-01T00:00:00Z"},
        {"start": "2200-12-31T23:59:59Z"},
    ],
)
def test_needs_one_end_in_the_future(fields):
    with pytest.raises(InvalidError, match="silence"):
        silence(**fields)


@pytest.mark.parametrize(
    "fields",
    [
        {"serie": "pump"},
        {"series": ""},
        {"series": "\ud800"},
        {"comment": "\ud800"},
        {"duration": float("nan")},
        {"start": "2030-01-01T00:00:00"},
        {"start": "0001-01-01T00:00:00+14:00"},
    ],
)
def test_refuses_what_it_could_misread(fields):
    with pytest.raises(ValidationError):
        silence(**fields)
