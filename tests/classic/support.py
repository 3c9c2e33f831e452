"""A classic series over the shared signals."""

import numpy as np

from detectors.classic import Classic
from detectors.ensemble import Settings
from tests.support.signals import nanoseconds, sine, with_fault

TRAIN = 1024
# High enough that the normal part of a short signal is quiet, so that each alarm has a cause.
QUIET = 8


def classic(**settings):
    return Classic(Settings(**{"train": TRAIN, "history": 1024, "sigmas": QUIET} | settings))


def findings(values, times=None, change=None, **settings):
    found = classic(**settings).observe(values, times).findings
    return [each for each in found if change in (None, each.change)]


def eventful():
    """Values and times that take every path: faults, gaps, nulls, a stuck and a wild value."""
    values = with_fault(sine(4000), 1300, length=20)
    values[1700:1900] = 0.5
    values[[0, 1, 500, 2100, 2101]] = np.nan
    values[2400] = 1e12
    values[3200:] += 2
    kept = np.delete(np.arange(4000), np.r_[700:703, 2600:2604, 2800:2870])
    return values[kept], nanoseconds(4000)[kept]
