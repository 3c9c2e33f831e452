"""Refits every number in the ensemble's weights.json, from neutral weights.

Votes are fitted to the series that have dates, and to generated signals. The ranking is fitted to
the series that have none, and one anomaly each. A third of the files is set aside by name, and is
looked at only for the report at the end.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from detectors.ensemble._fusion import weights as shipped
from detectors.ensemble._fusion.weights import Weights
from fitting import signals
from fitting.examples import UNLABELLED, Example, read_examples
from fitting.levels import set_alarm_votes
from fitting.planted import plant
from fitting.ranking import find_candidates, fit_ranking, has_one_anomaly
from fitting.stretches import cut
from fitting.votes import fit_votes
from fitting.weights_file import format_weights, neutral_weights
from service.errors import OffbeatError
from service.evaluation.files import LabelledFile, find_files

_FILE = Path(shipped.__file__).with_name("weights.json")
# What a channel learns depends on the alarms, so the series are traced again under the new weights.
_ROUNDS = 2


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/fit", description=__doc__)
    parser.add_argument("data", type=Path, nargs="+", help="as for offbeat evaluate")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-report", action="store_true", help="do not evaluate at the end")
    arguments = parser.parse_args()
    try:
        found = {path: find_files(path) for path in arguments.data}
        examples = {path: list(read_examples(_tuning(files))) for path, files in found.items()}
    except OffbeatError as error:
        parser.error(str(error))
    weights = fit([each for some in examples.values() for each in some], arguments.seed)
    _FILE.write_text(format_weights(weights))
    _say(f"Wrote {_FILE}")
    for path, some in examples.items():
        if not arguments.no_report and any(each.collection != UNLABELLED for each in some):
            parts = ["--part", "tuning", "--part", "set-aside", "--detector", "fused"]
            subprocess.run([sys.executable, "-m", "service.cli", "evaluate", path, *parts])


def fit(examples: list[Example], seed: int) -> Weights:
    random, weights = np.random.default_rng(seed), neutral_weights()
    clean, faulty = list(signals.clean(random)), list(signals.faulty(random))
    voting = [*clean, *signals.young(random), *signals.long_tailed(random), *faulty]
    voting += [*signals.sudden(random), *(each for each in examples if each.is_dated)]
    voting += [
        each for one in examples if one.collection == UNLABELLED for each in plant(random, one)
    ]
    for number in range(1, _ROUNDS + 1):
        _say(f"Votes, round {number} of {_ROUNDS}: {len(voting)} series")
        fit_votes(weights, [cut(each, weights) for each in voting], random)
    _say("Each detector alone")
    set_alarm_votes(weights, [cut(each, weights, with_damp=True) for each in clean])
    ranked = [each for each in examples if not each.is_dated and has_one_anomaly(each)]
    if not ranked:
        sys.exit("The ranking needs series without dates that have one labelled anomaly each.")
    _say(f"Ranking: {len(ranked)} series")
    fit_ranking(weights, [find_candidates(each, weights) for each in ranked], seed)
    return weights


def _tuning(files: list[LabelledFile]) -> list[LabelledFile]:
    return [file for file in files if file.part == "tuning"]


def _say(news: str) -> None:
    print(time.strftime("%H:%M:%S"), news, file=sys.stderr, flush=True)


if __name__ == "__main__":
    main()
