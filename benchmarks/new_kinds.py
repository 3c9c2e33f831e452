"""Everyday faults of kinds that were written without sight of the ensemble or its simulator."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks._measure import Row
from benchmarks._new_kinds import first_dozen, second_dozen
from benchmarks._new_kinds.making import Case
from detectors.ensemble import Ensemble

SEEDS = 4


def run(data: Path | None) -> Iterator[Row]:
    yield from judge("First dozen", first_dozen.CASES)
    yield from judge("Second dozen", second_dozen.CASES)


def judge(title: str, kinds: Sequence[Callable[[np.random.Generator], Case]]) -> Iterator[Row]:
    missed, noisy, failed = [], [], 0
    for kind in kinds:
        for seed in range(SEEDS):
            case = kind(np.random.default_rng(seed))
            in_time = [(case.first <= each) & (each <= case.due) for each in _told(case)]
            is_missed = not any(each.any() for each in in_time)
            is_noisy = sum(not each[0] for each in in_time) > case.spare
            missed += [kind.__name__] * is_missed
            noisy += [kind.__name__] * is_noisy
            failed += is_missed or is_noisy
    runs = SEEDS * len(kinds)
    yield Row(
        f"{title}: runs passed", 100 - 100 * failed / runs, "%", 85, detail=_list("noisy", noisy)
    )
    told = 100 - 100 * len(missed) / runs
    yield Row(f"{title}: faults told in time", told, "%", 95, detail=_list("missed", missed))


def _told(case: Case) -> list[np.ndarray]:
    """For each alarm that was told, the indexes at which it was first told and then escalated."""
    times = (case.seconds * 1000).round().astype(np.int64) * 10**6
    alarms: dict[object, dict[str, int]] = {}
    for each in Ensemble().observe(case.values, times).findings:
        if each.change != "resolved" and not each.routine:
            alarms.setdefault((each.kind, each.raised), {}).setdefault(each.severity, each.at.index)
    return [np.array(list(steps.values())) for steps in alarms.values()]


def _list(what: str, names: list[str]) -> str:
    counts = [f"{name} {names.count(name)}" for name in dict.fromkeys(names)]
    return f"{what}: {', '.join(counts)}" if counts else ""
