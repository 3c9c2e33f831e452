"""How little training each window model needs on labelled files, by FastUTS-AD."""

import importlib.util
import os
import sys
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from detectors import sampling
from detectors.sampling import Procedure, WindowModel
from service.errors import InvalidError
from service.evaluation.files import LabelledFile
from service.evaluation.labelled import read_labelled
from service.formats.options import DEFAULT_OPTIONS, TableOptions

_OWN: dict[str, Callable[[], WindowModel]] = {
    "stan": sampling.StanModel,
    "nearest_neighbour": sampling.NearestNeighbourModel,
}
# The class in pyod.models.<name>, and its arguments.
_PYOD: dict[str, tuple[str, dict[str, object]]] = {
    "lof": ("LOF", {"novelty": True}),
    "hbos": ("HBOS", {}),
    "iforest": ("IForest", {"random_state": 0}),
    "ocsvm": ("OCSVM", {}),
}


class Cost(NamedTuple):
    """A `Trained` without its models, which may not survive the trip between processes."""

    accuracy: float
    windows: int
    training_seconds: float
    sampling_seconds: float


class Efficiency(NamedTuple):
    sampled: Cost
    full: Cost


def installed_models() -> list[str]:
    return [*_OWN, *(_PYOD if importlib.util.find_spec("pyod") else ())]


def model_maker(name: str) -> Callable[[], WindowModel]:
    """A built-in model, or the user's as `module:Class`."""
    if name in _OWN:
        return _OWN[name]
    if name in _PYOD:
        return _pyod_maker(name)
    if ":" in name:
        return _user_maker(name)
    raise InvalidError(
        f"There is no model {name!r}. Choose from {', '.join([*_OWN, *_PYOD])}, "
        "or name your own as module:Class"
    )


def measure_file(
    file: LabelledFile,
    models: Sequence[str],
    procedure: Procedure,
    options: TableOptions = DEFAULT_OPTIONS,
) -> dict[str, Efficiency]:
    series = read_labelled(file, options)
    results = {}
    for name in models:
        make_model = model_maker(name)
        try:
            _load_code(make_model, procedure)
            sampled, full = (
                _cost(train(series.values, series.labels, make_model, procedure))
                for train in (sampling.fast_uts_ad, sampling.train_on_everything)
            )
        except ValueError as error:
            raise InvalidError(f"{name}: {error}") from None
        results[name] = Efficiency(sampled, full)
    return results


def summarise(results: Sequence[Efficiency]) -> dict[str, float]:
    """Accuracies are means over the series; shares are of the totals."""
    sampled, full = (Cost(*np.sum(costs, axis=0).tolist()) for costs in zip(*results, strict=True))
    accuracies = [[cost.accuracy for cost in costs] for costs in zip(*results, strict=True)]
    # A clock may be too coarse to see a fast model train.
    full_seconds = full.training_seconds or np.nan
    return {
        "series": len(results),
        "accuracy_sampled": fmean(accuracies[0]),
        "accuracy_full": fmean(accuracies[1]),
        "p_value": sampling.welch_p_value(*accuracies),
        "window_share": sampled.windows / full.windows,
        "time_share": (sampled.training_seconds + sampled.sampling_seconds) / full_seconds,
        "full_seconds": full.training_seconds,
    }


def _cost(trained: sampling.Trained) -> Cost:
    return Cost(
        trained.accuracy, trained.windows, trained.training_seconds, trained.sampling_seconds
    )


def _load_code(make_model: Callable[[], WindowModel], procedure: Procedure) -> None:
    """Train once off the clock, as a first call may import or compile."""
    make_model().fit(np.random.default_rng(0).normal(size=(procedure.gap, procedure.window)))


def _pyod_maker(name: str) -> Callable[[], WindowModel]:
    class_name, arguments = _PYOD[name]
    try:
        detector = getattr(importlib.import_module(f"pyod.models.{name}"), class_name)
    except ImportError:
        raise InvalidError(
            f"The model {name} needs PyOD. In Offbeat's folder, run: pip install '.[pyod]'"
        ) from None
    return lambda: sampling.PyodModel(detector(**arguments), unsupervised=name != "ocsvm")


def _user_maker(name: str) -> Callable[[], WindowModel]:
    module, _, attribute = name.partition(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        make_model: Callable[[], WindowModel] = getattr(importlib.import_module(module), attribute)
        model = make_model()
    except (AttributeError, ImportError, TypeError, ValueError) as error:
        raise InvalidError(
            f"Cannot make the model {name}: {error}. Name an importable module and, after the "
            "colon, a class or function that needs no arguments"
        ) from None
    if not all(callable(getattr(model, method, None)) for method in ("fit", "score")):
        raise InvalidError(f"The model {name} needs the methods fit(windows) and score(windows)")
    return make_model
