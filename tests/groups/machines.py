"""A pump whose sensors follow its load."""

import numpy as np
from scipy.signal import lfilter

from detectors.group import Group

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
