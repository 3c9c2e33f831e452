"""Fits the group detector's numbers by a search along each in turn, from round starting values."""

import argparse
import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks._machines import CLEAN_KINDS, Machine, correlated_noise, guilty_named, read_machines
from detectors import evaluation
from detectors._base import Floats
from detectors.group import Group, GroupFinding
from detectors.group._fitted import Fitted

FITTED_FILE = Path(__file__).parents[1] / "detectors/group/fitted.json"
# Each number's start, and the factor of a step. Few, coarse steps leave little room to overfit.
SEARCH = {
    "neighbour_weight": (0.6, 1.4),
    "relation_weight": (0.6, 1.6),
    "slow_weight": (0.3, 1.5),
    "worst_weight": (0.02, 2.0),
    "forecast_ridge": (0.02, 2.0),
    "relation_ridge": (0.01, 2.5),
    "floor": (0.03, 1.6),
    "suspect": (1.1, 1.25),
    "lasting_deviations": (5.2, 1.08),
    "lasting_margin": (1.9, 1.15),
    "sudden_deviations": (4.8, 1.1),
    "sudden_margin": (1.5, 1.12),
    "sudden_base": (0.1, 2.0),
    "own_weight": (0.5, 2.5),
    "steady_deviations": (8.0, 1.25),
    "steady_margin": (4.0, 1.3),
    "own_blame": (16.0, 2.5),
    "relation_blame": (0.5, 2.5),
    "neighbour_blame": (0.05, 3.0),
}
LEAST_GAIN = 0.003
CLEAN_ROWS, MOST_FALSE_ALARMS = 40_000, 1
# Rows in a day, and the planted offsets in units of a sensor's noise.
DAY, OFFSETS = 1440, (2, 2.5, 3, 3.5, 4, 5, 6, 8)


class Case(NamedTuple):
    """A machine with what its members' own ensembles said, which no step changes."""

    machine: Machine
    scores: Floats
    expected: Floats


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/fit-groups", description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with index.csv, and causes.csv if known")
    cases = []
    for machine in read_machines(parser.parse_args().data):
        members = machine.run_members()
        scores = np.column_stack([member.scores for member in members])
        cases.append(Case(machine, scores, np.column_stack([each.expected for each in members])))
    if not cases:
        parser.error("the folder has no labelled file of several columns")
    FITTED_FILE.write_text(json.dumps(search(cases)._asdict(), indent=2) + "\n")


def search(cases: Sequence[Case]) -> Fitted:
    fitted = Fitted(**{name: start for name, (start, _) in SEARCH.items()})
    best = merit(cases, fitted, "start")
    for name, (_, step) in SEARCH.items():
        for factor in (step, 1 / step):
            value = float(f"{getattr(fitted, name) * factor:.3g}")
            trial = fitted._replace(**{name: value})
            if (found := merit(cases, trial, f"{name} = {value}")) > best + LEAST_GAIN:
                fitted, best = trial, found
                break
    return fitted


def merit(cases: Sequence[Case], fitted: Fitted, title: str) -> float:
    """Each collection counts alike."""
    areas, events, named = (defaultdict[str, list[float]](list) for _ in range(3))
    for machine, own_scores, expected in cases:
        series, train, collection = machine.series, machine.train, machine.collection
        group = Group(series.members, train=train)
        scores, alarms = run(group, fitted, series.values, own_scores, expected)
        if (labels := series.labels[train:]).any():
            raised = np.array([alarm.raised.index - train for alarm in alarms], np.int64)
            areas[collection].append(evaluation.auc_pr(labels, scores[train:]))
            events[collection].append(evaluation.event_f1(labels, raised))
        told = [(a.raised.index, a.end.index, a.score, [*dict(a.members)]) for a in alarms]
        named[collection] += guilty_named(machine.causes, told)
    means = [[np.mean(each) for each in part.values() if each] for part in (areas, events, named)]
    area, event, blame = (float(np.mean(each or [0])) for each in means)
    false_alarms, found = zip(*(try_generated(fitted, kind) for kind in CLEAN_KINDS), strict=True)
    excess = sum(max(count - MOST_FALSE_ALARMS, 0) for count in false_alarms)
    total = area + 0.4 * (event + blame) + 0.1 * float(np.mean(found)) - 0.01 * excess
    figures = f"AUC-PR {area:.3f}, event F1 {event:.3f}, named {blame:.3f}"
    print(
        f"{title:26} {total:.3f}: {figures}, planted {np.mean(found):.2f}, false {false_alarms}",
        flush=True,
    )
    return total


def try_generated(fitted: Fitted, kind: tuple[int, int, float, float]) -> tuple[int, float]:
    """False alarms on clean rows and on a nightly stop, and the share of planted offsets found.

    The labelled files have few faults that stay in range, and no machine that is switched off.
    """
    values, noise = correlated_noise(CLEAN_ROWS + DAY * len(OFFSETS), kind, seed=0), kind[3]
    starts = CLEAN_ROWS + DAY * np.arange(len(OFFSETS))
    for day, (start, offset) in enumerate(zip(starts, OFFSETS, strict=True)):
        values[start : start + 100, day % values.shape[1]] += offset * noise
    raised = np.array([alarm.raised.index for alarm in run(Group(), fitted, values)[1]])
    found = np.mean([((raised >= start) & (raised < start + 100)).any() for start in starts])
    stopping = correlated_noise(10 * DAY, kind, seed=0) + 10
    stopping[np.arange(len(stopping)) % DAY > 2 * DAY // 3] = 0
    late = sum(alarm.raised.index > 6 * DAY for alarm in run(Group(), fitted, stopping)[1])
    return int((raised < CLEAN_ROWS).sum() + late), float(found)


def run(
    group: Group,
    fitted: Fitted,
    values: Floats,
    scores: Floats | None = None,
    expected: Floats | None = None,
) -> tuple[Floats, list[GroupFinding]]:
    """The scores, and each alarm as it last stood."""
    group._fitted = fitted
    report = group.observe(values, scores=scores, expected=expected)
    return report.scores, list({each.raised: each for each in report.findings}.values())


if __name__ == "__main__":
    main()
