"""Groups on labelled many-sensor files, beside scikit-learn's PCA. It needs --data."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import mean

import numpy as np
from sklearn.decomposition import PCA
from sklearn.preprocessing import StandardScaler

from benchmarks._machines import Machine, guilty_named, read_machines
from benchmarks._measure import Row
from detectors import evaluation
from detectors._base import Floats, Integers
from service.groups.backtest import backtest_group

TARGETS = {"AUC-PR": 0.78, "Event F1": 0.6, "Guilty columns named": 0.8}
# PCA keeps this share of the variance. It alarms on passing its highest error in training, if it
# has not done so for this many rows.
KEPT_VARIANCE, CALM_ROWS = 0.9, 20


def run(data: Path | None) -> Iterator[Row]:
    ours: dict[str, dict[str, list[float]]] = {measure: defaultdict(list) for measure in TARGETS}
    peers: dict[str, dict[str, list[float]]] = {measure: defaultdict(list) for measure in TARGETS}
    counts: dict[str, list[int]] = defaultdict(lambda: [0, 0])
    for machine in read_machines(data) if data else ():
        group = backtest_group(machine.name, machine.run_members(), machine.train)
        labels, collection = machine.series.labels[machine.train :], machine.collection
        raised = np.array([alarm.raised_index - machine.train for alarm in group.alarms], np.int64)
        errors, peer_raised = _pca(machine)
        if not labels.any():
            work, detail = f"Alarms on {machine.name}, which is clean", f"PCA {peer_raised.size}"
            yield Row(work, raised.size, "", at_most=1, detail=detail)
            continue
        for figures, scores, alarms in (
            (ours, group.scores[machine.train :], raised),
            (peers, errors, peer_raised),
        ):
            figures["AUC-PR"][collection].append(evaluation.auc_pr(labels, scores))
            figures["Event F1"][collection].append(evaluation.event_f1(labels, alarms))
        told = [
            (a.start_index, a.end_index, a.score, [m.series for m in a.members])
            for a in group.alarms
        ]
        if named := guilty_named(machine.causes, told):
            ours["Guilty columns named"][collection] += named
        counts[collection][0] += raised.size
        counts[collection][1] += peer_raised.size
    for measure, collections in ours.items():
        peer = {name: mean(each) for name, each in peers[measure].items()}
        for name, each in collections.items():
            detail = f"PCA {peer[name]:.3f}" if peer else f"{len(each)} events with an alarm"
            yield Row(f"{measure}, {name}", mean(each), "", detail=detail)
        if collections:
            overall = mean(map(mean, collections.values()))
            detail = f"PCA {mean(peer.values()):.3f}" if peer else ""
            yield Row(f"{measure}, mean", overall, "", at_least=TARGETS[measure], detail=detail)
    for name, (own, peer_count) in counts.items():
        yield Row(f"Alarms, {name}", own, "", detail=f"PCA {peer_count}")


def _pca(machine: Machine) -> tuple[Floats, Integers]:
    """Reconstruction errors after training, and where they raise alarms."""
    values, train = machine.series.values, machine.train
    standard = np.nan_to_num(StandardScaler().fit(values[:train]).transform(values))
    pca = PCA(KEPT_VARIANCE).fit(standard[:train])
    errors = np.square(standard - pca.inverse_transform(pca.transform(standard))).sum(axis=1)
    above = np.flatnonzero(errors[train:] > errors[:train].max())
    return errors[train:], above[np.diff(above, prepend=-CALM_ROWS - 1) > CALM_ROWS]
