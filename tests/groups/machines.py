"""A pump whose sensors follow its load."""

import numpy as np
from scipy.signal import lfilter

from detectors.group import Group
from service.groups.backtest import backtest_group
from service.series.backtest import backtest
from tests.support.signals import nanoseconds

NAMES = ("flow", "speed", "current", "pressure")
CURRENT = NAMES.index("current")
FAULT = slice(1500, 1600)


def pump(rows=2000, seed=0):
    random = np.random.default_rng(seed)
    load = np.sin(np.arange(rows) / 17) + lfilter([0.1], [1, -0.9], random.normal(size=rows))
    sensors = load[:, None] * [10, 100, 1, -0.4] + [50, 1400, 4, 2]
    return sensors + random.normal(size=sensors.shape) * [0.4, 4, 0.04, 0.02]


def faulty_pump(rows=2000, fault=FAULT):
    """Its current stops following the load, and stays within its usual range."""
    values = pump(rows)
    values[fault, CURRENT] = pump(rows, seed=1)[:, CURRENT][fault.start - 40 : fault.stop - 40]
    return values


def alarms_in(report):
    """Each as it last stood."""
    return list({finding.raised: finding for finding in report.findings}.values())


def find_alarms(values, **options):
    return alarms_in(Group(NAMES, **options).observe(values))


def as_backtest(name, values):
    """What `detect --together` makes of the members NAME/SENSOR, in the order of their names."""
    columns = sorted(zip(NAMES, values.T, strict=False))
    times = nanoseconds(len(values))
    return backtest_group(name, [backtest(f"{name}/{own}", x, times) for own, x in columns])


def assert_scores_equal(scores, wanted):
    np.testing.assert_array_equal(np.array(scores, np.float32), wanted.scores.astype(np.float32))
