"""Fits the group detector's numbers by a search along each in turn, from round starting values.

The weights of the lasting channel come first, on one recording of its terms. The rest do not change
what a group learns in training, so each of their trials starts from a snapshot taken after it.
"""

import argparse
import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks._machines import CLEAN_KINDS, Machine, correlated_noise, guilty_named, read_machines
from benchmarks.group_accuracy import TARGETS
from detectors import evaluation
from detectors._base import Floats, Snapshot
from detectors.group import Group, GroupFinding
from detectors.group._channels import term_weights
from detectors.group._fitted import Fitted
from detectors.group._model import BLOCK

FITTED_FILE = Path(__file__).parents[1] / "detectors/group/fitted.json"
# Each number's start, and the factor of a step. Few, coarse steps leave little room to overfit.
WEIGHTS = {
    "relation_weight": (0.9, 1.4),
    "neighbour_weight": (1.0, 1.4),
    "step_weight": (0.6, 1.4),
    "swing_weight": (0.35, 1.4),
    "bias_weight": (0.8, 1.4),
    "unrest_weight": (2.0, 1.4),
}
# These change what training takes as usual, which a snapshot holds.
SUDDEN = {"own_weight": (0.25, 2.0), "sudden_base": (0.1, 2.0)}
LEVELS = {
    "suspect": (1.15, 1.15),
    "lasting_deviations": (4.5, 1.1),
    "lasting_margin": (1.6, 1.15),
    "sudden_deviations": (4.8, 1.1),
    "sudden_margin": (1.5, 1.12),
    "steady_deviations": (8.0, 1.25),
    "steady_margin": (6.0, 1.15),
}
BLAME = {
    "own_blame": (40.0, 2.0),
    "step_blame": (2.0, 2.5),
    "relation_blame": (0.5, 2.5),
    "neighbour_blame": (0.05, 4.0),
}
START = Fitted(**{name: each[0] for name, each in (WEIGHTS | SUDDEN | LEVELS | BLAME).items()})
LEAST_GAIN, FALSE_ALARM_COST = 0.002, 0.005
CLEAN_ROWS = 30_000
# Rows in a day, and the planted offsets in units of a sensor's noise.
DAY, OFFSETS = 1440, (2, 2.5, 3, 3.5, 4, 5, 6, 8)


class Case(NamedTuple):
    """A machine with what its members' own ensembles said, which no step changes."""

    machine: Machine
    scores: Floats
    expected: Floats

    def observe(
        self, group: Group, fitted: Fitted, rows: slice
    ) -> tuple[Floats, list[GroupFinding]]:
        values = self.machine.series.values
        return run(group, fitted, values[rows], self.scores[rows], self.expected[rows])


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/fit-groups", description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with index.csv, and causes.csv if known")
    cases = []
    for machine in read_machines(parser.parse_args().data):
        members = machine.run_members()
        scores = np.column_stack([member.scores for member in members])
        cases.append(Case(machine, scores, np.column_stack([each.expected for each in members])))
    if not any(case.machine.series.labels[case.machine.train :].any() for case in cases):
        parser.error("the folder has no labelled file of several columns")
    FITTED_FILE.write_text(json.dumps(fit(cases)._asdict(), indent=2) + "\n")


def fit(cases: Sequence[Case]) -> Fitted:
    recordings = [each for case in cases if (each := record(case)).labels.any()]
    fitted = search(START, WEIGHTS, lambda trial: ranking_merit(recordings, trial))

    @cache
    def snapshots(trained_with: Fitted) -> list[Snapshot]:
        return [trained(case, trained_with).snapshot() for case in cases]

    def merit(trial: Fitted) -> float:
        labelled = alarm_merit(cases, snapshots(at_start(trial, LEVELS | BLAME)), trial)
        return labelled + generated_merit(at_start(trial, [*BLAME, "own_weight"]))

    return search(fitted, SUDDEN | LEVELS | BLAME, merit)


def search(
    fitted: Fitted, steps: Mapping[str, tuple[float, float]], merit: Callable[[Fitted], float]
) -> Fitted:
    best = merit(fitted)
    print(f"{best:.4f} at the start", flush=True)
    for name, (_, step) in steps.items():
        for factor in (step, 1 / step):
            value = float(f"{getattr(fitted, name) * factor:.3g}")
            found = merit(trial := fitted._replace(**{name: value}))
            print(f"{found:.4f} with {name} = {value}", flush=True)
            if found > best + LEAST_GAIN:
                fitted, best = trial, found
                break
    return fitted


def at_start(fitted: Fitted, names: Iterable[str]) -> Fitted:
    """For work that those numbers hardly affect, so that it is done once."""
    return fitted._replace(**{name: getattr(START, name) for name in names})


def trained(case: Case, fitted: Fitted) -> Group:
    group = Group(case.machine.series.members, train=case.machine.train)
    case.observe(group, fitted, slice(case.machine.train))
    return group


class Recording(NamedTuple):
    """By block, the lasting channel's terms in each row and the blocks learned before it."""

    collection: str
    terms: list[Floats]
    ages: list[float]
    labels: NDArray[np.bool_]


def record(case: Case) -> Recording:
    group, series, row = trained(case, START), case.machine.series, case.machine.train
    terms, ages, labels = [], [], []
    while row < len(series.values):
        scorer = group._scorer
        rows, first = slice(row, row + scorer.room), BLOCK - scorer.room
        age = scorer.calibration.blocks[0]
        is_scored = np.isfinite(case.observe(group, START, rows)[0])
        terms.append(scorer.evidence.levels[first : first + is_scored.sum()].copy())
        ages.append(age)
        labels.append(series.labels[rows][is_scored])
        row = rows.stop
    return Recording(case.machine.collection, terms, ages, np.concatenate(labels))


def ranking_merit(recordings: Sequence[Recording], fitted: Fitted) -> float:
    areas = defaultdict[str, list[float]](list)
    for collection, terms, ages, labels in recordings:
        lasting = [each @ term_weights(fitted, age) for each, age in zip(terms, ages, strict=True)]
        areas[collection].append(evaluation.auc_pr(labels, np.concatenate(lasting)))
    return overall(areas)


def alarm_merit(cases: Sequence[Case], snapshots: Sequence[Snapshot], fitted: Fitted) -> float:
    areas, events, named = (defaultdict[str, list[float]](list) for _ in range(3))
    false_alarms = 0
    for case, snapshot in zip(cases, snapshots, strict=True):
        machine, train, collection = case.machine, case.machine.train, case.machine.collection
        scores, alarms = case.observe(Group.restore(snapshot), fitted, slice(train, None))
        if (labels := machine.series.labels[train:]).any():
            raised = np.array([alarm.raised.index - train for alarm in alarms], np.int64)
            areas[collection].append(evaluation.auc_pr(labels, scores))
            events[collection].append(evaluation.event_f1(labels, raised))
        else:
            false_alarms += len(alarms)
        told = [(a.raised.index, a.end.index, a.score, [*dict(a.members)]) for a in alarms]
        named[collection] += guilty_named(machine.causes, told)
    area, event, blame = map(overall, (areas, events, named))
    print(f"  AUC-PR {area:.3f}, event F1 {event:.3f}, named {blame:.3f}, false {false_alarms}")
    pairs = zip(TARGETS.values(), (area, event, blame), strict=True)
    shortfall = sum(max(target - figure, 0) for target, figure in pairs if figure)
    return area + 0.2 * (event + blame) - 3 * shortfall - FALSE_ALARM_COST * false_alarms


def overall(figures: Mapping[str, list[float]]) -> float:
    """Each collection counts alike."""
    return float(np.mean([np.mean(each) for each in figures.values() if each] or [0]))


@cache
def generated_merit(fitted: Fitted) -> float:
    false_alarms, found = zip(*(try_generated(fitted, kind) for kind in CLEAN_KINDS), strict=True)
    print(f"  planted {np.mean(found):.2f}, false {false_alarms}")
    return float(0.1 * np.mean(found) - FALSE_ALARM_COST * sum(false_alarms))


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
