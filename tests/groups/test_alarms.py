"""What a group's findings become."""

from dataclasses import replace

import pytest

from detectors.group import Group
from service.alarms.explain import explain_group
from service.alarms.groups import observe_group
from service.alarms.state import NO_ALARMS
from tests.groups.machines import CURRENT, NAMES, faulty_pump, find_alarms, pump


def test_expected_quiets_a_repeat_but_not_the_like_in_another_member():
    values, group = pump(3500), Group(NAMES)
    values[1500:1540, CURRENT] += 1
    values[2200:2240, CURRENT] += 1
    values[3000:3040, NAMES.index("pressure")] += 1
    state, events = observe_group(NO_ALARMS, "pump", {}, group.observe(values[:2000]).findings)
    state, _ = state.give_feedback(events[-1].alarm, "expected")
    _, events = observe_group(state, "pump", {}, group.observe(values[2000:]).findings)
    told = {(event.alarm.members[0].series, event.alarm.silenced) for event in events}
    assert told == {("current", True), ("pressure", False)}


@pytest.mark.parametrize(
    ("shares", "implied_by", "reason"),
    [
        ({"p/3/amps": 0.9, "p/3/flow": 0.1}, ["p/3/flow"], "amps is 4.1 where flow implies 3.2."),
        (
            {'cpu.user{host="a"}': 0.6, 'mem.used{host="a"}': 0.4},
            [],
            "cpu.user is 4.1 where about 3.2 was expected; mem.used is off too.",
        ),
        (
            dict.fromkeys("abcde", 0.2),
            ["d", "e"],
            "a is 4.1 where d and e imply 3.2; b, c and 2 more are off too.",
        ),
    ],
)
def test_the_reason_names_members_without_what_their_names_share(shares, implied_by, reason):
    (finding,) = find_alarms(faulty_pump())
    told = {"change": "raised", "value": 4.1, "expected": 3.2, "implied_by": tuple(implied_by)}
    assert explain_group(replace(finding, members=tuple(shares.items()), **told)) == reason
