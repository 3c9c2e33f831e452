"""Seeded signals."""

import numpy as np

WARM = 3000
START = 1_700_000_000
SECOND = 1_000_000_000


def sine(count=WARM, *, period=50, amplitude=1.0, noise=0.05, seed=0):
    """A noisy sine. A longer one with the same seed begins with the shorter one."""
    wave = amplitude * np.sin(2 * np.pi * np.arange(count) / period)
    return wave + np.random.default_rng(seed).normal(0, noise, count)


def warm(then=0, *, seed=0):
    """Enough of a sine for a series to be well trained, and `then` more points of it."""
    return sine(WARM + then, seed=seed)


def with_fault(values, at, *, length=1, height=5.0):
    """A copy with `height` added to `length` points."""
    faulty = np.array(values, dtype=np.float64)
    faulty[at : at + length] += height
    return faulty


def seconds(count, *, first=0):
    """Unix seconds, one a second and long past, for points `first` onwards."""
    return START + np.arange(first, first + count, dtype=np.int64)


def nanoseconds(count, *, first=0):
    return seconds(count, first=first) * SECOND
