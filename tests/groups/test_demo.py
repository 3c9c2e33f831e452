import numpy as np
import pytest

from service.demo.sensors import MACHINE, SENSORS
from service.groups.backtest import backtest_group
from service.series.backtest import backtest


@pytest.mark.parametrize("began", [1_700_000_000, 1_750_012_345, 1_800_054_321])
def test_only_its_group_sees_the_fault_of_the_demos_machine(began):
    seconds = np.arange(began - 3600, began)
    members = [
        backtest(
            each.name,
            each.read(seconds, fails_at=began, healthy_until=began - 2100),
            seconds * 10**9,
        )
        for each in SENSORS
        if each.name.startswith(MACHINE)
    ]
    alarms = backtest_group(MACHINE, members).alarms
    assert {alarm.members[0].series for alarm in alarms} == {f"{MACHINE}/current"}
    assert [member.alarms for member in members] == [[], [], []]
