"""How a group's alarm grows and ends."""

import numpy as np
import pytest

from detectors.group import Group
from detectors.group._alarms import LATER_FIELDS
from service.alarms.groups import observe_group
from service.alarms.state import NO_ALARMS
from tests.groups.machines import CURRENT, NAMES, alarms_in, faulty_pump, find_alarms, pump
from tests.support.signals import SECOND, START


def loose(rows=2000, seed=0):
    """Members that imply nothing for one another."""
    values = np.random.default_rng(seed).normal(3, 0.05, (rows, 4))
    values[:, CURRENT] += 0.3 * np.sin(np.arange(rows) / 23)
    return values


def told(values, times=None):
    findings = Group(NAMES).observe(values, times).findings
    return [event.alarm for event in observe_group(NO_ALARMS, "pump", {}, findings).events]


@pytest.mark.parametrize("machine", [pump, loose])
@pytest.mark.parametrize(
    ("length", "ending"), [(1, "recovered"), (200, "recovered"), (3000, "new_normal")]
)
def test_an_alarm_has_recovered_only_if_the_values_are_back(machine, length, ending):
    values = machine(4000)
    values[1000 : 1000 + length, CURRENT] += 1.2
    assert [alarm.resolution for alarm in told(values) if alarm.resolution] == [ending]


def test_a_stop_of_all_members_that_is_learned_is_a_new_normal():
    values = pump(4000)
    values[1000:] = np.random.default_rng(0).normal(0, 0.01, (3000, 4))
    first = find_alarms(values)[0]
    assert (first.resolution, first.severity) == ("new_normal", "critical")


def test_an_alarm_that_a_separate_fault_ends_is_replaced():
    values = pump()
    values[1000:1600, 0] += 4
    values[1400:1450, CURRENT] += 3
    assert find_alarms(values)[0].resolution == "replaced"


@pytest.mark.parametrize(
    ("level", "step", "seconds", "severity"),
    [
        (9_468_171, 1, 300, "warning"),
        (100, -100, 1, "critical"),
        (100, 5, 1, "warning"),
        (100, 5, 300, "critical"),
    ],
)
def test_critical_is_large_or_lasting(level, step, seconds, severity):
    values = loose(1060)
    values[:, CURRENT] = level
    values[1000:, CURRENT] += step
    last = told(values, (START + seconds * np.arange(1060)) * SECOND)[-1]
    assert last.score > 5
    assert last.severity == severity


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("length", [1, 5, 40])
@pytest.mark.parametrize("step", [1.2, -1.2])
def test_the_way_back_is_not_told_as_the_fault(seed, length, step):
    values, fault = loose(1200, seed), slice(1000, 1000 + length)
    values[fault, CURRENT] += step
    alarms = told(values)
    assert alarms[-1].state == "resolved"
    for alarm in alarms:
        assert (alarm.value - alarm.expected) * step > 0
        assert alarm.value in values[fault, CURRENT]


def test_an_alarm_goes_on_from_a_snapshot_of_format_2():
    values, group = faulty_pump(), Group(NAMES)
    (firing,) = alarms_in(group.observe(values[:1580]))
    snapshot = group.snapshot()
    for name in LATER_FIELDS:
        del snapshot[f"alarm.{name}"]
    (alarm,) = alarms_in(Group.restore(snapshot).observe(values[1580:]))
    assert (alarm.raised, alarm.resolution) == (firing.raised, "recovered")


def test_a_worse_fault_on_the_other_side_is_told():
    values = loose(1200)
    values[1000:1005, CURRENT] += 1
    values[1015:1020, CURRENT] -= 3
    assert told(values)[-1].value in values[1015:1020, CURRENT]
