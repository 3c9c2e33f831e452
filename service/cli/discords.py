"""`offbeat discords`: the strangest stretch of every length in a file."""

from collections.abc import Iterator
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.cli.naming import series_names
from service.cli.progress import progress_display
from service.cli.table_options import load_table, with_table_options
from service.errors import InvalidError
from service.formats.options import TableOptions
from service.text import count, printable

if TYPE_CHECKING:
    from detectors.profile import MadridResult
    from service.series.discords import Discords

_ANOMALIES_SHOWN = 10


class _Rank(StrEnum):
    balanced = "balanced"
    score = "score"
    cluster = "cluster"


@with_table_options
def discords(
    file: Annotated[Path, typer.Argument(help="A table of readings; - is standard input.")],
    min_length: Annotated[
        int | None, typer.Option(help="By default a third of the period.")
    ] = None,
    max_length: Annotated[int | None, typer.Option(help="By default three periods.")] = None,
    step: Annotated[int, typer.Option(help="From one length to the next.")] = 1,
    train: Annotated[
        int | None, typer.Option(metavar="N", help="Leading normal points; by default a tenth.")
    ] = None,
    sigmas: Annotated[float, typer.Option(help="An anomaly is this far above training.")] = 3.0,
    budget: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Then give the best so far.")
    ] = None,
    rank: Annotated[_Rank, typer.Option(help="How to order anomalies.")] = _Rank.balanced,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Write charts to OUT.html or OUT.png.")
    ] = None,
    *,
    table: TableOptions,
) -> None:
    """Find the strangest stretch of every length (MADRID). Ctrl-C gives the best so far."""
    import numpy as np

    from detectors.profile import madrid
    from service.formats.timestamps import are_dates
    from service.plots.output import check_plot_path, write_plot
    from service.plots.plotted import Plotted
    from service.series.discords import Discords

    if plot:
        check_plot_path(plot)
    read = load_table(file, table, file_order=False)
    column = read.only()
    (name,) = series_names(replace(read, columns=[column], garbled=False), file, None)
    with progress_display() as bar:
        task = bar.add_task("Preparing", total=None)

        def show(so_far: "MadridResult") -> None:
            done = sum(row.exact for row in so_far.lengths)
            bar.update(
                task, description=_headline(so_far), completed=done, total=len(so_far.lengths)
            )

        try:
            result = madrid(
                column.values,
                min_length,
                max_length,
                step,
                train=train,
                sigmas=sigmas,
                budget=budget,
                progress=show,
            )
        except ValueError as error:
            raise InvalidError(_as_flags(str(error))) from None

    times = column.times if column.times is not None and are_dates(column.times) else None
    answer = Discords.describing(result, rank.value, np.arange(len(column.values)), times)
    for note in _notes(answer):
        typer.secho(f"Note: {note}", err=True, fg="yellow")
    typer.echo(answer.model_dump_json() if as_json else "\n".join(_describe(name, answer)))
    if plot:
        write_plot(plot, [Plotted.of_search(name, column.values, times, answer)])


def _as_flags(message: str) -> str:
    return message.replace("min_length", "--min-length").replace("max_length", "--max-length")


def _headline(so_far: "MadridResult") -> str:
    best = max(so_far.lengths, key=lambda row: row.score)
    return "Searching" if best.index is None else f"Searching; best at point {best.index:,}"


def _notes(answer: "Discords") -> Iterator[str]:
    if not answer.exact:
        why = "The budget ran out" if answer.stopped == "budget" else "Interrupted"
        done = sum(row.exact for row in answer.lengths)
        yield f"{why} with {done:,} of {len(answer.lengths):,} lengths exact."
    if answer.threshold is None:
        fix = "time" if answer.stopped else "--train points"
        yield f"With no threshold, every discord is listed. Learning one takes more {fix}."


def _describe(name: str, answer: "Discords") -> Iterator[str]:
    yield (
        f"{typer.style(printable(name), bold=True)}: {count(answer.points, 'point')}, "
        f"{answer.train:,} for training, "
        f"lengths {answer.lengths[0].length:,} to {answer.lengths[-1].length:,}"
    )
    above = "" if answer.threshold is None else f" above the threshold of {answer.threshold:.3f}"
    found = len(answer.anomalies)
    yield f"{found or 'No'} {'anomaly' if found == 1 else 'anomalies'}{above}"
    for one in answer.anomalies[:_ANOMALIES_SHOWN]:
        when = f"{one.timestamp}  " if one.timestamp else ""
        span = f" from {one.min_length:,} to {one.max_length:,}" if one.count > 1 else ""
        yield (
            f"  score {one.score:.3f}  {when}points {one.index:,} to "
            f"{one.index + one.length - 1:,}, the discord at {count(one.count, 'length')}{span}"
        )
    best = max(answer.lengths, key=lambda row: row.score)
    if not found and best.index is not None:
        last = best.index + best.length - 1
        yield f"  The strangest stretch, points {best.index:,} to {last:,}, scores {best.score:.3f}"
    if found > _ANOMALIES_SHOWN:
        yield f"  and {found - _ANOMALIES_SHOWN:,} more; --json lists them all"
