"""The steps of a fit, and how much each source of examples counts."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from detectors.ensemble import warm_up
from detectors.ensemble._decision.weights import Weights
from fitting.bags import Bags, join_bags, pick_bags
from fitting.calibration import set_detector_scales, set_threshold
from fitting.network import Source, fit_network
from fitting.parallel import in_parallel
from fitting.ranking import find_candidates, fit_ranking
from fitting.real import PLANTED, Real, as_labelled, read_real, vary_labelled, vary_unlabelled
from fitting.simulator import SIMULATED, simulate
from service.errors import InvalidError
from service.evaluation.files import find_files

# Each round draws new examples, keeps what the last network finds hard, and fits a new one to all.
# The figures are its simulated signals, and its steps of Adam.
ROUNDS = ((400, 1500), (2000, 5000), (5000, 12_000), (9000, 60_000))


class _Share(NamedTuple):
    """examples: for each simulated one. healthy, faults: the weight of all such bags."""

    examples: float
    healthy: float
    faults: float
    doubt: float


_SOURCES = {
    SIMULATED: _Share(1.0, 100.0, 1.0, 0.15),
    PLANTED: _Share(0.28, 20.0, 0.45, 0.6),
    "dated": _Share(0.04, 7.0, 0.3, 0.5),
    "undated": _Share(0.008, 2.0, 0.01, 0.4),
}

Series = dict[str, list[list[Real]]]


def read_tuning_part(paths: Iterable[Path]) -> Series:
    """The real series that a fit may see, by source and then by collection."""
    found: dict[str, dict[str, list[Real]]] = defaultdict(lambda: defaultdict(list))
    files = [file for path in paths for file in find_files(path)]
    for file, reals in zip(files, in_parallel(read_real, files), strict=True):
        for real in reals:
            if real.labels is None and not is_set_aside(real.collection):
                found[PLANTED][real.collection].append(real)
            elif real.labels is not None and file.part == "tuning":
                found["dated" if real.is_dated else "undated"][real.collection].append(real)
    if missing := _SOURCES.keys() - found.keys() - {SIMULATED}:
        kind = "unlabelled series" if PLANTED in missing else f"{min(missing)} series with labels"
        raise InvalidError(f"the fit needs some {kind} that are not set aside")
    return {source: list(collections.values()) for source, collections in found.items()}


def is_set_aside(collection: str) -> bool:
    """Series of one collection move together, so it is set aside whole."""
    return zlib.crc32(collection.encode()) % 3 == 0


def fit(series: Series, seed: int, effort: float, say: Callable[[str], None]) -> Weights:
    warm_up()
    weights, bags = Weights.zeros(), defaultdict[str, list[Bags]](list)
    # So that in the first round nothing alarms.
    weights.threshold = 20.0
    for number, (signals, steps) in enumerate(ROUNDS):
        say(f"Round {number + 1} of {len(ROUNDS)}: examples")
        for at, (source, share) in enumerate(_SOURCES.items()):
            seeds = [
                (seed, number, at, each)
                for each in range(int(signals * share.examples * effort) + 2)
            ]
            bags[source] += in_parallel(partial(_draw, source, series, weights), seeds)
        say(f"Round {number + 1} of {len(ROUNDS)}: the network")
        random = np.random.default_rng((seed, number))
        fit_network(weights, weigh(bags), int(steps * effort) + 1, random)
    say("The threshold, and each detector's scale")
    set_threshold(weights, seed, effort)
    set_detector_scales(weights, seed, effort)
    ranked = [as_labelled(real) for each in series["undated"] for real in each]
    ranked = [each for each in ranked if sum(f.first >= each.train for f in each.faults) == 1]
    if not ranked:
        raise InvalidError("the ranking needs undated series that have one labelled anomaly each")
    say(f"The ranking, on {len(ranked)} series")
    fit_ranking(weights, in_parallel(partial(find_candidates, weights), ranked), seed)
    return weights


def weigh(bags: dict[str, list[Bags]]) -> list[Source]:
    for each in bags.values():
        each[:] = [join_bags(each)]
    sources = []
    for source, share in _SOURCES.items():
        own = bags[source][0]
        healthy, faults = (
            share.healthy / max(own.weights.sum(), 1),
            share.faults / max(len(own.faulty), 1),
        )
        sources.append(Source(own, healthy, faults, share.doubt))
    return sources


def _draw(source: str, series: Series, weights: Weights, seed: Sequence[int]) -> Bags:
    random = np.random.default_rng(seed)
    if source == SIMULATED:
        return pick_bags(random, simulate(random), weights)
    # A large collection counts for more, but not in proportion.
    roots = np.sqrt([min(len(collection), 40) for collection in series[source]])
    collection = series[source][random.choice(len(roots), p=roots / roots.sum())]
    vary = vary_unlabelled if source == PLANTED else vary_labelled
    return pick_bags(random, vary(random, collection[random.integers(len(collection))]), weights)
