"""`offbeat evaluate`: accuracy on labelled files, and how little training would do."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, get_args

import typer
from typer.models import OptionInfo

from service.cli.options import in_panel, only_given
from service.cli.progress import progress_bar
from service.cli.table_options import with_table_options
from service.errors import InvalidError, OffbeatError
from service.formats.options import TableOptions
from service.text import printable

if TYPE_CHECKING:
    from service.evaluation.accuracy import Train
    from service.evaluation.files import LabelledFile, Part
    from service.evaluation.report import Report

_Choice = TypeVar("_Choice", bound=str)
_Result = TypeVar("_Result")


def _option(meaning: str, metavar: str, panel: str = "Data efficiency") -> OptionInfo:
    return in_panel(panel, meaning, metavar)


_DETECTOR = "fused, profile, damp, stan or dwt_ttest; may be repeated. All by default."
_METHOD = "ensemble (the default) or classic."
_PART = "all, tuning or set-aside; may be repeated."
_MODEL = "stan, nearest_neighbour, lof, hbos, iforest, ocsvm or module:Class; may be repeated."
_TOGETHER = "Take each file's columns as one group, even if one is called value."
_EFFICIENCY = "Run FastUTS-AD on window models instead."


@with_table_options
def evaluate(
    path: Annotated[Path, typer.Argument(help="A labelled file, or a folder of them.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    jobs: Annotated[int | None, typer.Option(min=1, help="Processes; one a core if unset.")] = None,
    part: Annotated[list[str] | None, _option(_PART, "NAME", "Options")] = None,
    detector: Annotated[list[str] | None, _option(_DETECTOR, "NAME", "Accuracy")] = None,
    train: Annotated[str | None, _option("Points to learn from, or auto.", "N", "Accuracy")] = None,
    data_efficiency: Annotated[bool, typer.Option("--data-efficiency", help=_EFFICIENCY)] = False,
    model: Annotated[list[str] | None, _option(_MODEL, "NAME")] = None,
    sampling: Annotated[str | None, _option("random, latin_hypercube or distance.", "NAME")] = None,
    measure: Annotated[str | None, _option("vus_roc, vus_pr or range_f_score.", "NAME")] = None,
    window: Annotated[int | None, _option("Points in a window (64).", "N")] = None,
    gap: Annotated[int | None, _option("Windows added at each step (256).", "N")] = None,
    alpha: Annotated[float | None, _option("The least gain worth a step (0.001).", "X")] = None,
    method: Annotated[str | None, _option(_METHOD, "NAME", "Accuracy")] = None,
    together: Annotated[bool, typer.Option("--together", help=_TOGETHER)] = False,
    *,
    table: TableOptions,
) -> None:
    """Measure accuracy on labelled files, through the same code as the service."""
    from service.evaluation.files import Part, find_files

    parts = _choose("--part", part or ["all"], get_args(Part))
    files = [file for file in find_files(path) if any(map(file.belongs_to, parts))]
    if not files:
        raise InvalidError(f"No file of {path} is in the {parts[0]} part; leave out --part")
    procedure = only_given(sampling=sampling, measure=measure, window=window, gap=gap, alpha=alpha)
    if data_efficiency:
        _refuse(
            only_given(detector=detector, train=train, method=method, together=together or None),
            "does not go with --data-efficiency",
        )
        report = _data_efficiency(files, parts, jobs, model, procedure, table)
    else:
        _refuse(only_given(model=model) | procedure, "needs --data-efficiency")
        report = _accuracy(
            files, parts, jobs, detector, _parse_train(train), method, together, table
        )
    _show(report, as_json)


def _accuracy(
    files: Sequence["LabelledFile"],
    parts: Sequence["Part"],
    jobs: int | None,
    detectors: Sequence[str] | None,
    train: "Train | None",
    method: str | None,
    together: bool,
    table: TableOptions,
) -> "Report":
    from service.evaluation import accuracy
    from service.evaluation.report import build_report
    from service.series.methods import DEFAULT_METHOD, METHODS

    (method,) = _choose("--method", [method or DEFAULT_METHOD], list(METHODS))
    scorers = _choose("--detector", detectors or accuracy.SCORERS, accuracy.SCORERS)
    # Compile once here, and not in every worker.
    METHODS[method].warm_up()
    job = partial(
        accuracy.measure_file,
        scorers=scorers,
        train=train,
        options=table,
        method=method,
        together=together,
    )
    return build_report("detector", _run(job, files, jobs), accuracy.summarise, parts)


def _data_efficiency(
    files: Sequence["LabelledFile"],
    parts: Sequence["Part"],
    jobs: int | None,
    models: Sequence[str] | None,
    options: dict[str, Any],
    table: TableOptions,
) -> "Report":
    from detectors.sampling import Procedure
    from service.evaluation import efficiency
    from service.evaluation.report import build_report

    try:
        procedure = Procedure(**options)
    except ValueError as error:
        raise InvalidError(f"--{error}") from None
    models = list(dict.fromkeys(models or efficiency.installed_models()))
    for name in models:
        # A wrong name fails once, before any work.
        efficiency.model_maker(name)
    job = partial(efficiency.measure_file, models=models, procedure=procedure, options=table)
    return build_report("model", _run(job, files, jobs), efficiency.summarise, parts)


def _run(
    job: Callable[["LabelledFile"], _Result], files: Sequence["LabelledFile"], jobs: int | None
) -> Iterable[tuple["LabelledFile", _Result | OffbeatError]]:
    from service.evaluation.workers import for_each_file

    with progress_bar("Evaluating", len(files)) as advance:
        for outcome in for_each_file(job, files, jobs):
            yield outcome
            advance(1)


def _show(report: "Report", as_json: bool) -> None:
    from rich.console import Console

    for name, reason in report.skipped.items():
        typer.secho(printable(f"Skipped {name}: {reason}"), err=True, fg="yellow")
    if not report.files:
        raise InvalidError("No file could be evaluated")
    if as_json:
        typer.echo(report.to_json())
        return
    console = Console()
    Console(width=console.width if console.is_terminal else 160).print(*report.tables())


def _choose(option: str, given: Iterable[str], choices: Sequence[_Choice]) -> list[_Choice]:
    if unknown := sorted(set(given).difference(choices)):
        raise InvalidError(f"{option} must be one of {', '.join(choices)}, not {unknown[0]!r}")
    return [choice for choice in choices if choice in given]


def _parse_train(text: str | None) -> "Train | None":
    from detectors.ensemble import MIN_TRAIN

    if text is None:
        return None
    if text == "auto":
        return "auto"
    if not text.isdecimal() or int(text) < MIN_TRAIN:
        raise InvalidError(f"--train must be auto or a number of points, at least {MIN_TRAIN}")
    return int(text)


def _refuse(options: dict[str, object], why: str) -> None:
    if options:
        raise InvalidError(f"--{next(iter(options))} {why}")
