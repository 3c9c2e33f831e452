"""`offbeat detect`: the alarms that a file or a PromQL query would have raised, with no server."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.cli.naming import series_names
from service.cli.options import in_panel, only_given
from service.cli.progress import progress_bar
from service.cli.table_options import load_table, with_table_options
from service.errors import InvalidError
from service.formats.options import TableOptions
from service.text import count, printable

if TYPE_CHECKING:
    from service.alarms.models import Alarm
    from service.formats.tables import Column, Table
    from service.groups.backtest import GroupBacktest
    from service.series.backtest import Backtest
    from service.series.config import SeriesConfig


_tuning = partial(in_panel, "Detection")
_asking = partial(in_panel, "Asking Prometheus")
_FILE = "A table of readings, - for standard input, or the address of a Prometheus API."
_TOGETHER = "Also score the columns together, as one group."
_SCORES = "Write a row of scores for each row of the file."


@with_table_options
def detect(
    file: Annotated[str, typer.Argument(metavar="FILE|URL", help=_FILE)],
    series: Annotated[str | None, typer.Option(help="A name for the series.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Write charts to OUT.html or OUT.png.")
    ] = None,
    top: Annotated[int, typer.Option(min=0, max=32, help="Strongest stretches to list.")] = 5,
    train: Annotated[str | None, _tuning("Points to learn from, or auto.", metavar="N")] = None,
    sigmas: Annotated[float | None, _tuning("A score above this is an alarm (3).")] = None,
    direction: Annotated[str | None, _tuning("Which side.", metavar="both|up|down")] = None,
    min_deviation: Annotated[float | None, _tuning("Least distance from the expected.")] = None,
    valid_min: Annotated[float | None, _tuning("A value below this is an alarm.")] = None,
    valid_max: Annotated[float | None, _tuning("A value above this is an alarm.")] = None,
    no_data_after: Annotated[
        float | None, _tuning("Seconds of missing readings that are an alarm; 0 for never.")
    ] = None,
    counter: Annotated[bool | None, _tuning("Score the rate of increase, or do not.")] = None,
    quiet_routine: Annotated[bool | None, _tuning("Keep routine alarms quiet, or do not.")] = None,
    detector: Annotated[list[str] | None, _tuning("Only this detector; may be repeated.")] = None,
    window: Annotated[int | None, _tuning("Points in one pattern.")] = None,
    history: Annotated[
        int | None, _tuning("Points kept; the ensemble compares with four times as many.")
    ] = None,
    method: Annotated[str | None, _tuning("How to score.", metavar="ensemble|classic")] = None,
    together: Annotated[bool, typer.Option("--together", help=_TOGETHER)] = False,
    scores: Annotated[Path | None, typer.Option(metavar="OUT.csv", help=_SCORES)] = None,
    query: Annotated[str | None, _asking("The expression.", metavar="PROMQL")] = None,
    step: Annotated[str | None, _asking("Time between points (60s).")] = None,
    backfill: Annotated[str | None, _asking("How far back to read (35d).")] = None,
    http_header: Annotated[list[str] | None, _asking("Name: value; may be repeated.")] = None,
    ca_file: Annotated[Path | None, _asking("Certificates to trust.")] = None,
    *,
    table: TableOptions,
) -> None:
    """Find the alarms in a file or a query, exactly as the service would have raised them."""
    from service.cli.score_table import write_scores
    from service.groups.config import check_members
    from service.plots.output import check_plot_path, write_plot
    from service.plots.plotted import plots_of

    if plot:
        check_plot_path(plot)
    config = _config(
        method=method,
        train=int(train) if train and train.isdecimal() else train,
        sigmas=sigmas,
        direction=direction,
        min_deviation=min_deviation,
        valid_range=None if valid_min is None and valid_max is None else (valid_min, valid_max),
        no_data_after=no_data_after,
        counter=counter,
        quiet_routine=quiet_routine,
        detectors=detector,
        window=window,
        history=history,
    )
    asked = only_given(query=query, step=step, backfill=backfill, ca_file=ca_file)
    if asked or http_header or file.lower().startswith(("http://", "https://")):
        from service.cli.query_table import load_query

        if table != TableOptions():
            raise InvalidError("the options for reading a table do not apply to a query")
        loaded = load_query({"name": series or "query", "url": file, **asked}, http_header or [])
        path, names = Path("-"), [column.name for column in loaded.columns]
    else:
        path = Path(file)
        if scores and scores.exists() and path.exists() and scores.samefile(path):
            raise InvalidError(f"--scores would overwrite {path}; give another name")
        loaded = load_table(path, table)
        names = series_names(loaded, path, series)
    if together:
        check_members(names)
    results = _run(loaded, names, config)
    group = _run_group(path, results, config.train if train else None) if together else None
    if as_json:
        groups = {"groups": [_group_document(group)]} if group else {}
        typer.echo(json.dumps({"series": [_document(each, top) for each in results], **groups}))
    else:
        parts = [_describe(result, top) for result in results]
        parts += [_describe_group(group, results[0].is_dated)] if group else []
        typer.echo("\n\n".join(map("\n".join, parts)))
    if scores:
        write_scores(scores, loaded, results, group)
    if plot:
        write_plot(plot, plots_of(results, group))


def _config(**options: object) -> "SeriesConfig":
    """Checked as the service checks a series' configuration."""
    from service.series.config import config_from

    return config_from(only_given(**options))


def _run(table: "Table", names: list[str], config: "SeriesConfig") -> list["Backtest"]:
    from service.series.backtest import backtest

    with progress_bar("Scoring", sum(column.values.size for column in table.columns)) as advance:
        results = [
            backtest(
                name,
                c.values,
                c.times,
                config.to_settings(),
                method=config.method,
                no_data_after=config.no_data_after,
                progress=advance,
            )
            for name, c in zip(names, table.columns, strict=True)
        ]
    for result, column in zip(results, table.columns, strict=True):
        for caveat in _caveats(result, column):
            typer.secho(f"Note: {printable(result.name)}: {caveat}", err=True, fg="yellow")
    return results


def _run_group(file: Path, members: list["Backtest"], train: int | str | None) -> "GroupBacktest":
    from service.groups.backtest import backtest_group

    name = "group" if str(file) == "-" else file.name.partition(".")[0] or "group"
    with progress_bar("Scoring together", sum(each.values.size for each in members)) as advance:
        group = backtest_group(name, members, train, progress=advance)
    if group.rows_needed:
        note = f"the group needs {count(group.rows_needed, 'more row')} to train on"
        typer.secho(f"Note: {note}, so it scored nothing.", err=True, fg="yellow")
    return group


def _caveats(result: "Backtest", column: "Column") -> Iterator[str]:
    if not result.status.ready:
        yield (
            f"too short to train on: it has {count(result.values.size, 'point')} and needs "
            f"{result.status.points_needed:,} more, so nothing was scored. "
            "Use a longer file or a smaller --train."
        )
    elif not result.scored:
        yield "training took every point, so none was scored. Use a smaller --train."
    lines = column.lines[result.positions]
    if (lines[1:] < lines[:-1]).any() and (lines[1:] > lines[:-1]).any():
        yield (
            "the rows were out of time order and have been sorted. "
            "Sent one by one as written, some would have been late."
        )
    if result.duplicates:
        yield f"left out {count(result.duplicates, 'duplicate point')} (same time, same value)."
    if shared := int((result.times[1:] - result.times[:-1] == 1).sum()):
        yield (
            f"scored {count(shared, 'row')} with the time of the row before. If the file holds "
            "several series, name the column that tells them apart with --series-column; if the "
            "clocks went back, give --timezone."
        )


def _document(result: "Backtest", top: int) -> dict[str, object]:
    from service.formats.timestamps import format_timestamp

    peaks = [asdict(peak) for peak in result.top[:top]]
    for peak in peaks:
        peak["timestamp"] = format_timestamp(peak.pop("time"))
    return {
        "name": result.name,
        "points": result.values.size,
        "status": "ready" if result.status.ready else "warming",
        "points_needed": result.status.points_needed,
        "duplicates": result.duplicates,
        "late": 0,
        "alarms": [alarm.model_dump() for alarm in result.alarms],
        "top": peaks,
    }


def _group_document(group: "GroupBacktest") -> dict[str, object]:
    return {
        "name": group.name,
        "members": group.members,
        "rows": group.times.size,
        "status": "warming" if group.rows_needed else "ready",
        "rows_needed": group.rows_needed,
        "alarms": [alarm.model_dump() for alarm in group.alarms],
    }


def _describe_group(group: "GroupBacktest", is_dated: bool) -> Iterator[str]:
    size = f", all {len(group.members)} together: {count(group.times.size, 'row')}"
    return _describe_alarms(group, size, not group.rows_needed, is_dated)


def _describe(result: "Backtest", top: int) -> Iterator[str]:
    size = f": {count(result.values.size, 'point')}"
    yield from _describe_alarms(result, size, bool(result.scored), result.is_dated)
    if peaks := result.top[:top]:
        yield "\n  Strongest stretches, alarmed or not:"
        for peak in peaks:
            where = f"{_when(result, peak.index)}around point {peak.index:,}"
            yield f"    score {peak.score:6.1f}  {where}, {count(peak.length, 'point')} long"


def _describe_alarms(
    result: "Backtest | GroupBacktest", size: str, is_scored: bool, is_dated: bool
) -> Iterator[str]:
    nothing = "no alarms" if is_scored else "none scored"
    found = count(len(result.alarms), "alarm") if result.alarms else nothing
    yield f"{typer.style(printable(result.name), bold=True)}{size}, {found}"
    for alarm in result.alarms:
        yield ""
        yield from _describe_alarm(alarm, is_dated)


def _describe_alarm(alarm: "Alarm", is_dated: bool) -> Iterator[str]:
    from service.alarms.routine import is_routine

    first, last = alarm.start_index, alarm.end_index
    unit = "row" if alarm.group else "point"
    facts = [f"{unit} {first:,}" if first == last else f"{unit}s {first:,} to {last:,}"]
    if alarm.kind == "anomaly":
        facts.append(f"score {alarm.score:.1f}")
    facts.append("routine, so not notified" if is_routine(alarm) else alarm.severity)
    if alarm.state == "firing":
        facts.append("still firing")
    when = f"{alarm.start}  " if is_dated else ""
    kind = typer.style(alarm.kind, fg="red", bold=True)
    yield f"  {when}{kind}  {', '.join(facts)}"
    yield f"    {printable(alarm.reason)}"
    if shares := [f"{printable(each.series)} {each.share:.0%}" for each in alarm.members[:5]]:
        yield f"    Shares: {', '.join(shares)}"


def _when(result: "Backtest", index: int) -> str:
    """A point's time and a gap, or nothing if the file only numbers its rows."""
    from service.formats.timestamps import format_timestamp

    return f"{format_timestamp(int(result.times[index]))}  " if result.is_dated else ""
