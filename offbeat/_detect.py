"""The alarms that some data would have raised, with no server."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from offbeat._inputs import Columns, read_columns
from service.alarms.models import Alarm
from service.errors import InvalidError
from service.text import count

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from service.groups.backtest import GroupBacktest
    from service.series.backtest import Backtest

_ROWS = {"start": "start_index", "end": "end_index", "raised_at": "raised_index"}
_FIGURES = dict.fromkeys(("score", "value", "expected"), "float64")
_TABLE = [
    *("series", "kind", "severity", *_ROWS, "state", *_FIGURES),
    *("reason", "silenced", *_ROWS.values(), "id"),
]


class Detection:
    """What `detect` found. For pandas input, each of these is a DataFrame.

    scores, expected: one for each value given, in its place; NaN where there is none.
    alarms: in order of start. Their indexes are positions in the input.

    With `together`, `scores` has a last column, "group", and the group's alarms are among the rest.
    """

    scores: Any
    expected: Any
    alarms: Any

    def __init__(
        self, columns: Columns, results: list["Backtest"], group: "GroupBacktest | None" = None
    ) -> None:
        self._results, self._group = results, group
        self.scores = _in_place(columns, results, "scores")
        self.expected = _in_place(columns, results, "expected")
        found = [(result, alarm) for result in results for alarm in result.alarms]
        if group:
            # The columns share their times, so the group's rows are any member's accepted points.
            self.scores = _with_group(self.scores, group, results[0])
            found += [(results[0], alarm) for alarm in group.alarms]
        found.sort(key=lambda pair: pair[0].times[pair[1].start_index])
        alarms = [_by_position(alarm, result) for result, alarm in found]
        fields = [*_TABLE, "group", "members"] if group else _TABLE
        self.alarms = alarms if columns.frame is None else _alarm_table(alarms, columns, fields)

    def __repr__(self) -> str:
        return f"<Detection: {count(len(self.alarms), 'alarm')} in {len(self._results):,} series>"

    def plot(self, path: str | Path | None = None) -> "Figure | None":
        """A pyplot figure, or with `path` a file instead: a `.png`, or an interactive `.html`."""
        from service.plots.output import check_plot_path, write_plot
        from service.plots.plotted import plots_of

        series = plots_of(self._results, self._group)
        if path is not None:
            try:
                check_plot_path(Path(path))
                write_plot(Path(path), series)
            except InvalidError as error:
                raise ValueError(str(error).replace("--plot ", "")) from None
            return None
        try:
            from matplotlib import pyplot
        except ImportError:
            raise ImportError('a figure needs matplotlib; plot("out.html") does not') from None
        from service.plots.image import as_figure

        return as_figure(series, pyplot.figure)


def detect(data: Any, *, times: Any = None, together: bool = False, **settings: Any) -> Detection:
    """Score an array, Series or DataFrame as the service would have, each column by itself.

    times: a time for each row, or the name of their column. By default a pandas object's dates
        are used; rows that have none are a second apart.
    together: also score the columns as one group.
    settings: those of a series, such as `sigmas=4`, `direction="up"` or `valid_range=(0, 90)`.
    """
    # Imported here, so that a program that only sends never loads numba.
    from service.groups.backtest import backtest_group
    from service.groups.config import check_members
    from service.series.backtest import backtest
    from service.series.config import config_from

    try:
        config = config_from({name: _plain(value) for name, value in settings.items()})
        columns = read_columns(data, times)
        if together:
            check_members(columns.names)
    except InvalidError as error:
        raise ValueError(str(error)) from None
    run = partial(backtest, method=config.method, no_data_after=config.no_data_after)
    results = [
        run(name, values, columns.times, config.to_settings())
        for name, values in zip(columns.names, columns.values.T, strict=True)
    ]
    for result in results:
        for caveat in _caveats(result):
            warnings.warn(f"{result.name}: {caveat}", stacklevel=2)
    if not together:
        return Detection(columns, results)
    group = backtest_group("group", results, config.train if "train" in settings else None)
    if group.rows_needed:
        warnings.warn(f"the group needs {count(group.rows_needed, 'more row')}", stacklevel=2)
    return Detection(columns, results, group)


def _plain(setting: Any) -> Any:
    return setting.tolist() if isinstance(setting, np.generic | np.ndarray) else setting


def _caveats(result: "Backtest") -> Iterator[str]:
    if not result.scored:
        yield "training took every point, so none was scored: give more, or a smaller `train`"
    if result.duplicates:
        rows = count(result.duplicates, "row")
        yield f"there is no score for {rows} with the same time and value as an earlier one"


def _in_place(columns: Columns, results: list["Backtest"], field: str) -> Any:
    table = np.full(columns.values.shape, np.nan)
    for at, result in enumerate(results):
        table[result.positions, at] = getattr(result, field)
    if columns.frame is None:
        return table[:, 0] if columns.is_flat else table
    import pandas as pd

    return pd.DataFrame(table, index=columns.frame.index, columns=columns.frame.columns)


def _with_group(scores: Any, group: "GroupBacktest", member: "Backtest") -> Any:
    column = np.full(len(scores), np.nan)
    column[member.positions] = group.scores[group.rows_of[0]]
    if isinstance(scores, np.ndarray):
        return np.column_stack((scores, column))
    scores.insert(scores.shape[1], "group", column, allow_duplicates=True)
    return scores


def _by_position(alarm: Alarm, result: "Backtest") -> Alarm:
    """The service counts points in order of time, and only those that it accepts."""
    fields = (*_ROWS.values(), "updated_index")
    return alarm.model_copy(
        update={
            name: int(result.positions.take(getattr(alarm, name), mode="clip")) for name in fields
        }
    )


def _alarm_table(alarms: list[Alarm], columns: Columns, fields: list[str]) -> Any:
    import pandas as pd

    rows = [dict(alarm, members=[dict(each) for each in alarm.members]) for alarm in alarms]
    table = pd.DataFrame(rows, columns=fields)
    table = table.astype(_FIGURES | dict.fromkeys(_ROWS.values(), "int64") | {"silenced": "bool"})
    for label, position in _ROWS.items():
        table[label] = columns.row_labels.to_flat_index().take(table[position])
    return table
