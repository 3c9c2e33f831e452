"""Plants faults in simulated and real signals, and labels those that anyone would see."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from detectors._base import Flags, Floats
from fitting.examples import Example, Fault, Trial, nanoseconds
from fitting.parts import DAY, HOUR, Setting, lag
from fitting.plainness import Plainness

_KINDS = {
    "spike": 1.5,
    "shift": 1.6,
    "ramp": 1.0,
    "drift": 1.1,
    "outage": 2.0,
    "stuck": 0.8,
    "sag": 1.2,
    "gain": 1.1,
    "noise": 0.5,
    "untimely": 0.9,
    "floor": 0.7,
    "part": 5.0,
}
# Points after a fault in which an alarm is still that fault's.
_GRACE = 6
_FIRST, _TRIALS = 260, 13
_OF_RHYTHM = ("outage", "sag", "untimely", "drift")


class Machine(NamedTuple):
    parts: dict[str, Floats]
    base: Floats
    gain: Floats

    def level(self, **changed: Floats) -> Floats:
        return np.asarray((self.base + sum((self.parts | changed).values())) * self.gain)


class _Change(NamedTuple):
    """The readings from `first` on. due: for a fault that is plain by its nature, when to tell."""

    first: int
    values: Floats
    due: int = 0
    is_for_good: bool = False


class Planter:
    """Of faults in one healthy signal. `read` gives the readings of a `machine` at any level."""

    def __init__(
        self,
        setting: Setting,
        healthy: Floats,
        machine: Machine | None = None,
        read: Callable[[Floats], Floats] | None = None,
    ) -> None:
        self._setting, self._healthy, self._machine, self._read = setting, healthy, machine, read
        self._plainness = Plainness(healthy, setting.times, machine is None)

    def example(self, collection: str) -> Example:
        """With a few faults in its past, and many more to try from one moment or another."""
        values, faults = self._plant()
        is_free, trials = np.ones(len(values), bool), list[Trial]()
        for first, _, end in faults:
            is_free[first : end + 1] = False
        random, size = self._setting.random, len(values)
        earliest = min(_FIRST, size // 2)
        for at in (earliest + (size - 2 - earliest) * random.random(_TRIALS) ** 0.8).astype(int):
            found = self._draw(int(random.integers(1 << 30)), at)
            if found and is_free[found.first : found.due + 1].all():
                trials += self._trials_of(found, is_free)
        return Example(collection, values, nanoseconds(self._setting.times), faults, trials)

    def _trials_of(self, fault: _Change, is_free: Flags) -> Iterator[Trial]:
        """As it is, and if it lasts also without its start, which alone would teach only jumps."""
        first, values, setting = fault.first, fault.values, self._setting
        yield Trial(
            first, np.r_[values, self._healthy[first + len(values) :][:2]][: fault.due - first + 1]
        )
        skipped = int(setting.between(3, 12) * min(max(HOUR / 4 / setting.step, 1), 10))
        due = self._plainness.due(first, values, skipped) if len(values) > skipped + 2 else None
        if (
            due
            and due > fault.due > 0
            and fault.due < first + 4 * skipped
            and is_free[first:due].all()
            and setting.chance(0.6)
        ):
            yield Trial(first, values[: due - first + 1], skipped)

    def _plant(self) -> tuple[Floats, list[Fault]]:
        setting, values, faults = self._setting, self._healthy.copy(), list[Fault]()
        random, size, step = setting.random, setting.size, setting.step
        is_slow, apart = size * step > 2 * DAY, size * setting.between(0.2, 2)
        at, repeats, seed = min(_FIRST, size // 2) + int(random.exponential(apart)), 0, 0
        while at < size - 4:
            # A fault that returns is drawn from the same random numbers.
            seed = seed if repeats else int(random.integers(1 << 30))
            found = self._draw(seed, at)
            if found is None:
                at, repeats = at + int(random.integers(1, size // 12 + 2)), 0
                continue
            first, end = found.first, found.first + len(found.values)
            values[first:end] = found.values
            accepted = found.due + max(int(1.5 * DAY / step) * is_slow, 400)
            faults.append(Fault(first, found.due, accepted if found.is_for_good else end + _GRACE))
            repeats = repeats - 1 if repeats else int(random.integers(2, 10)) * setting.chance(0.25)
            wait = random.exponential(apart)
            if repeats:
                wait = random.uniform(3, 7) * DAY / step if is_slow else random.uniform(100, 700)
            at = end + min(end - first, 500) + 30 + int(wait)
        return values, faults

    def _draw(self, seed: int, at: int) -> _Change | None:
        """A fault at or soon after `at`, unless it turns out not to be plain."""
        setting = self._setting._replace(random=np.random.default_rng(seed))
        machine, read, shares = self._machine, self._read, np.array(list(_KINDS.values()))
        kind = str(setting.random.choice(list(_KINDS), p=shares / shares.sum()))
        if kind == "part" and machine and read and machine.parts:
            change = _break_part(setting, at, machine, read)
        else:
            kind = str(setting.random.choice(_OF_RHYTHM)) if kind == "part" else kind
            change = _disturb(setting, kind, at, self._healthy, self._plainness, machine, read)
        differs = change.values != self._healthy[change.first :][: len(change.values)]
        if not differs.any():
            return None
        first, values = change.first + int(differs.argmax()), change.values[differs.argmax() :]
        due = change.due or self._plainness.due(first, values)
        if due is None or due < first:
            return None
        return change._replace(first=first, values=values, due=min(due, first + len(values) + 1))


def _points(setting: Setting, fewest: float, shortest: float, longest: float) -> int:
    """A length: of these hours if the series knows days, and otherwise of as many five minutes."""
    per_hour = HOUR / setting.step if setting.size * setting.step > 2 * DAY else 12
    return int(max(setting.between(shortest, longest) * per_hour, fewest * setting.between(1, 3)))


def _disturb(
    setting: Setting,
    kind: str,
    at: int,
    healthy: Floats,
    plainness: Plainness,
    machine: Machine | None,
    read: Callable[[Floats], Floats] | None,
) -> _Change:
    """What any signal may suffer, whatever it is made of."""
    random, low, width = setting.random, plainness.low, plainness.width
    points = {
        "spike": random.choice([1, 1, 1, 2, 3, 5]),
        "drift": _points(setting, 8, 30, 150),
        "sag": _points(setting, 4, 6, 48),
        "floor": _points(setting, 8, 24, 100),
        "stuck": _points(setting, 12, 3, 40),
        "outage": _points(setting, 2, 1, 30),
    }.get(kind, _points(setting, 2, 0.4, 16))
    if kind in ("shift", "gain", "noise", "outage") and setting.chance(0.15):
        points = setting.size if kind != "outage" else _points(setting, 8, 24, 150)
    old = healthy[at : at + points]
    side = 1 if setting.chance(0.65) else -1
    sudden = setting.between(2, 30) * plainness.jump
    size = side * (setting.between(0.25, 4) * width if setting.chance(0.7) else sudden)
    rise = np.arange(1, len(old) + 1) / points
    onset = (
        np.minimum(rise * setting.between(1.5, 20), 1)
        if setting.chance(0.35)
        else np.ones(len(old))
    )
    if kind == "spike":
        new = old + size * setting.between(1, 4)
    elif kind in ("ramp", "drift"):
        new = old + side * setting.between(0.8, 6) * width * rise ** random.choice([1, 1, 2])
    elif kind == "sag" or (kind == "outage" and setting.chance(0.6)):
        # The noise stays, so that only the level tells.
        lost = onset * (random.uniform(0.45, 0.9) if kind == "sag" else 1)
        if machine and read:
            level = machine.level()
            level[at : at + points] -= lost * (level[at : at + points] - np.quantile(level, 0.02))
            new = read(level)[at : at + points]
        else:
            new = old - lost * (
                (lag(old, 2) if setting.chance(0.5) else 0.9 * old + 0.1 * low) - low
            )
    elif kind == "outage":
        bottom = low if setting.chance(0.3) else min(low, 0.0)
        new = bottom + random.choice([0, 0, 0.02, 0.1]) * np.abs(old - old.mean())
    elif kind == "stuck":
        new = np.full(len(old), healthy[at - 1])
    elif kind == "noise":
        new = old + random.normal(size=len(old)) * max(sudden / 3, width / 12)
    elif kind == "untimely":
        source = int(random.integers(max(setting.size - len(old), 1)))
        new = healthy[source : source + len(old)]
    elif kind in ("gain", "floor"):
        gain, more = np.ones(setting.size), np.zeros(setting.size)
        if kind == "gain":
            gain[at : at + points] = setting.between(1.4, 20) ** (side * onset)
        else:
            more[at : at + points] = setting.between(0.03, 0.5)
        if machine and read:
            level = machine.level()
            new = read(level * gain + more * level.mean())[at : at + points]
        else:
            new = (healthy * gain + more * width)[at : at + points]
    else:
        new = old + size * onset
    new = new.clip(0) if healthy.min() >= 0 and setting.chance(0.9) else new
    return _Change(at, new, is_for_good=points == setting.size)


def _break_part(
    setting: Setting, at: int, machine: Machine, read: Callable[[Floats], Floats]
) -> _Change:
    """One part stops, stays on, races, comes at the wrong time, or fails to turn back."""
    random, size = setting.random, setting.size
    names = [name for name in machine.parts if name not in ("drifting", "stairs")]
    name = str(random.choice(names or list(machine.parts)))
    part = machine.parts[name]
    low, middle, high = np.quantile(part, [0.002, 0.5, 0.998])
    is_high = part > (low + high) / 2
    is_active = is_high ^ (middle > (low + high) / 2)
    onsets = np.flatnonzero(is_active[1:] & ~is_active[:-1]) + 1
    cycle = size // max(len(onsets), 2)
    end = min(at + max(_points(setting, 6, 2, 24), min(3 * cycle, size // 8)), size)
    broken, due, way = part.copy(), 0, random.integers(6)
    later = onsets[onsets > at + 3]
    is_main = high - low > 0.5 * np.ptp(np.quantile(machine.level(), [0.002, 0.998]))
    if (
        name == "sawtooth"
        and way < 4
        and len(turns := np.flatnonzero(abs(np.diff(part[at:])) > (high - low) / 2))
    ):
        at += turns[0] + 1
        end = min(at + int(cycle * random.uniform(0.4, 2)) + 2, size)
        broken[at:end] = part[at - 1] + np.median(np.diff(part)) * np.arange(1, end - at + 1)
    elif name == "batches" and way < 3 and len(later) and (onsets < at).sum() > 4:
        at = later[0] + int(random.integers(cycle // 12 + 1))
        at = min(at, size - 1)
        end = min(at + cycle // 2, size)
        run = int(np.argmin(np.r_[is_active[at:end], False]))
        broken[at:end] = lag(
            np.r_[part[at - 1], np.zeros(end - at)], run * setting.between(0.02, 0.6)
        )[1:]
        is_plain = is_main and _is_smooth(read(machine.level()), high - low) and run > 8
        due = at + run // 2 + 2 if is_plain else 0
    elif way == 0 or (name == "job" and way < 3):
        at = later[0] - 3 if len(later) else at
        end = min(at + min(cycle // 2 if name == "job" else 3 * cycle, size // 8) + 6, size)
        broken[at:end] = middle if name in ("job", "events") else low
    elif way == 1:
        broken[at:end] = high
    elif way == 2:
        positions = at + np.arange(end - at) * setting.between(2, 25) ** (
            1 if setting.chance(0.8) else -1
        )
        broken[at:end] = part[positions.astype(int) % size]
    elif way == 3 and len(onsets):
        source = max(random.choice(onsets) - 1, 0)
        end = min(at + min(cycle // 3 + 2, size - source), size)
        broken[at:end] = part[source : source + end - at]
    else:
        end = min(at + _points(setting, 3, 0.5, 12), size)
        broken[at:end] = middle + (part[at:end] - middle) * setting.between(2, 6) ** random.choice(
            [1, -1]
        )
    return _Change(at, read(machine.level(**{name: broken}))[at:end], due)


def _is_smooth(values: Floats, height: float) -> bool:
    return bool(np.abs(np.diff(values)).mean() < 0.03 * min(height, np.ptp(values)))
