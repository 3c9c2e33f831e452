"""Fits every number in the ensemble's weights.npy, from nothing. One seed gives one file.

The network learns from simulated signals, from faults planted in the unlabelled series, and from
the labelled ones. A third of the labelled files and of the unlabelled collections is set aside.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

from detectors.ensemble._decision import weights as shipped
from fitting.fit import fit, read_tuning_part
from service.errors import OffbeatError

_FILE = Path(shipped.__file__).with_name("weights.npy")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/fit", description=__doc__)
    parser.add_argument("data", type=Path, nargs="+", help="as for offbeat evaluate")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--effort", type=float, default=1, help="less is quicker, and worse")
    parser.add_argument("--output", type=Path, default=_FILE)
    arguments = parser.parse_args()
    try:
        series = read_tuning_part(arguments.data)
        weights = fit(series, arguments.seed, arguments.effort, _say)
    except OffbeatError as error:
        parser.error(str(error))
    np.save(arguments.output, np.array([weights.raw]))
    _say(f"Wrote {arguments.output}")


def _say(news: str) -> None:
    print(time.strftime("%H:%M:%S"), news, file=sys.stderr, flush=True)


if __name__ == "__main__":
    main()
