"""A small plant and a web shop. Readings are worked out from the Unix second."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from detectors._base import Floats

Seconds: TypeAlias = NDArray[np.int64]
# (time, standard normal noise) -> readings
Signal: TypeAlias = Callable[[Floats, Floats], Floats]
# (normal readings, the signal, time, progress through the fault from 0 to 1) -> readings
Fault: TypeAlias = Callable[[Floats, Signal, Floats, Floats], Floats]

# Its current rises too gently to look wrong alone, so only its group sees the fault.
MACHINE = "plant/compressor"

_BLOCK_SECONDS = 64


@dataclass(frozen=True, slots=True)
class Sensor:
    """Fails for `lasts` seconds once in `every`. A reading of NaN is not sent."""

    name: str
    unit: str
    signal: Signal
    fault: Fault | None = None
    every: int = 1500
    lasts: int = 30
    decimals: int = 2

    def read(self, seconds: Seconds, *, fails_at: int, healthy_until: int) -> Floats:
        seed = zlib.crc32(self.name.encode())
        time = seconds.astype(np.float64)
        values = self.signal(time, _noise(seed, seconds))
        if self.fault is not None:
            turn, into = np.divmod(seconds - fails_at, self.every)
            # Evenly spaced faults would soon be learned as a scheduled job.
            into -= turn**2 * seed % (self.every // 2)
            failing = (into >= 0) & (into < self.lasts) & (seconds - into >= healthy_until)
            faulty = self.fault(values, self.signal, time, into / self.lasts)
            values = np.where(failing, faulty, values)
        return np.round(values, self.decimals)


def _noise(seed: int, seconds: Seconds) -> Floats:
    blocks, block_of = np.unique(seconds // _BLOCK_SECONDS, return_inverse=True)
    drawn = [np.random.default_rng([seed, block]).normal(size=_BLOCK_SECONDS) for block in blocks]
    return np.array(drawn)[block_of, seconds % _BLOCK_SECONDS]


def _wave(time: Floats, period: float, shift: float = 0) -> Floats:
    return np.sin(2 * np.pi * (time % period / period + shift))


def _pulse(time: Floats, period: float, at: float, width: float) -> Floats:
    return np.exp(-(((time % period - at) / width) ** 2))


def _cycle(mean: float, swing: float, period: float, noise: float) -> Signal:
    def signal(time: Floats, jitter: Floats) -> Floats:
        shape = _wave(time, period) + 0.3 * _wave(time, period / 2, 0.15)
        return mean + swing * shape + noise * jitter

    return signal


def _steady(mean: float, noise: float) -> Signal:
    return lambda time, jitter: mean + noise * jitter


def _press_stroke(time: Floats, jitter: Floats) -> Floats:
    stroke = 310 * _pulse(time, 40, 14, 3.5) + 120 * _pulse(time, 40, 23, 5)
    return 18 + stroke + 3 * jitter


def _thermostat(time: Floats, jitter: Floats) -> Floats:
    return np.interp(time % 90, [0, 25, 45, 90], [-17.5, -20.5, -19.2, -17.5]) + 0.06 * jitter


def _tank(time: Floats, jitter: Floats) -> Floats:
    return np.interp(time % 120, [0, 30, 40, 120], [35, 85, 85, 35]) + 0.5 * jitter


def _belt(time: Floats, jitter: Floats) -> Floats:
    return np.where(time % 60 < 38, 11.5, 3.2) + 5 * _pulse(time, 60, 1, 2) + 0.15 * jitter


def _latency(time: Floats, jitter: Floats) -> Floats:
    return (84 + 9 * _wave(time, 100)) * np.exp(0.04 * jitter)


def _loaded(mean: float, swing: float, noise: float) -> Signal:
    """Follows the compressor's load, which wanders too much for any one sensor to foresee."""

    def signal(time: Floats, jitter: Floats) -> Floats:
        load = sum(_wave(time, period) for period in (67, 109, 173, 283)) / 4
        return mean + swing * load + noise * jitter

    return signal


def _bump(height: float) -> Fault:
    return lambda values, signal, time, progress: values + height * np.sin(np.pi * progress) ** 2


def _step(height: float) -> Fault:
    return lambda values, signal, time, progress: values + height


def _ramp(height: float) -> Fault:
    return lambda values, signal, time, progress: values + height * progress


def _shudder(size: float) -> Fault:
    return lambda values, signal, time, progress: values + size * _wave(time, 3.3)


def _frozen(at: float) -> Fault:
    return lambda values, signal, time, progress: np.full_like(values, at)


def _racing(values: Floats, signal: Signal, time: Floats, progress: Floats) -> Floats:
    calm = np.zeros_like(time)
    return values - signal(time, calm) + signal(3 * time, calm)


SENSORS = (
    Sensor("plant/boiler/temperature", "°C", _cycle(182, 4, 100, 0.3), _ramp(16), 1130, 45),
    Sensor("plant/boiler/pressure", "bar", _cycle(9.6, 0.4, 50, 0.03), _bump(-1.6), 1370, 24),
    Sensor("plant/pump-1/vibration", "mm/s", _steady(2.8, 0.12), _shudder(1.5), 610, 25),
    Sensor("plant/pump-1/flow", "m³/h", _cycle(48, 5, 60, 0.4), _racing, 890, 60),
    Sensor("plant/pump-2/vibration", "mm/s", _steady(2.4, 0.1)),
    Sensor("plant/pump-2/flow", "m³/h", _cycle(44, 4, 72, 0.4)),
    Sensor("plant/press/force", "kN", _press_stroke, _bump(210), 730, 14, decimals=1),
    Sensor("plant/conveyor/current", "A", _belt, _step(6), 1270, 20),
    Sensor("plant/tank/level", "%", _tank, _frozen(61.4), 1490, 80, decimals=1),
    Sensor("warehouse/freezer/temperature", "°C", _thermostat, _bump(7), 1010, 70),
    Sensor("warehouse/dock/humidity", "%", _cycle(54, 3, 120, 0.3), _frozen(np.nan), 1610, 150),
    Sensor("shop/api/requests", "1/s", _cycle(940, 180, 120, 16), _step(-560), 1190, 35, 0),
    Sensor("shop/api/latency", "ms", _latency, _bump(140), 470, 20, decimals=1),
    Sensor("shop/database/cpu", "%", _cycle(38, 9, 80, 1.1), _step(37), 1730, 40, decimals=1),
    Sensor(f"{MACHINE}/current", "A", _loaded(32, 12, 0.25), _bump(3.5), 830, 110),
    Sensor(f"{MACHINE}/flow", "m³/h", _loaded(410, 160, 3), decimals=0),
    Sensor(f"{MACHINE}/speed", "1/min", _loaded(2100, 650, 12), decimals=0),
)
