"""Seeded series that have broken distance kernels before."""

import numpy as np

from tests.support.signals import sine, with_fault


def _walk(count):
    return np.random.default_rng(1).normal(size=count).cumsum()


def _flat_stretches(count):
    values = sine(count)
    for start in range(count // 7, count, count // 4):
        values[start : start + 70] = 0.25
    return values


def _wild(count):
    values = sine(count)
    values[[count // 5, count // 2, count // 2 + 3]] = 1e15, -1e9, 1e5
    return values


SHAPES = {
    "sine": lambda count: with_fault(sine(count), count * 3 // 4, length=12, height=1.0),
    "walk": _walk,
    "noise": lambda count: np.random.default_rng(2).normal(size=count),
    "sparse counts": lambda count: np.random.default_rng(3).poisson(0.04, count).astype(float),
    "flat stretches": _flat_stretches,
    "wild values": _wild,
    "fading": lambda count: sine(count) * np.exp(-np.arange(count) / 40),
    "large offset": lambda count: 1e6 + _walk(count),
}
