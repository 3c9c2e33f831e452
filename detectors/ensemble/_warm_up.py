"""Compiles the kernels ahead of need, in two halves that two processes may do at once."""

import numpy as np

from detectors._dispatcher import load_separate_kernels
from detectors.ensemble._ensemble import Ensemble
from detectors.ensemble._settings import Settings
from detectors.sampling import GAP, assess_warm_up, sample_training


def warm_up() -> None:
    """Compile every kernel, or load it from the cache, so that no later call waits for that."""
    warm_up_scoring()
    warm_up_others()


def warm_up_scoring() -> None:
    """The kernel that scores, which then needs the separate ones from the other half."""
    ensemble = Ensemble(Settings(history=GAP))
    ensemble.update(np.sin(np.arange(2 * GAP)))
    ensemble.status()
    ensemble.reconfigure(Settings(history=2 * GAP))


def warm_up_others() -> None:
    """The kernels of alarms, the calendar, snapshots, the ranking and automatic training."""
    load_separate_kernels()
    ensemble = Ensemble.from_bytes(Ensemble().to_bytes())
    ensemble.top()
    ensemble.reconfigure(Settings(history=GAP))
    values = np.sin(np.arange(8 * GAP))
    assess_warm_up(values[:GAP])
    sample_training(values)
