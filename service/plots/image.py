"""The report's charts as a matplotlib figure, and as one PNG image. Needs the plot extra."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from detectors._base import Floats, Integers
from service.plots.plotted import Plotted
from service.text import count

_MOST_SERIES = 16
_MOST_POINTS = 20_000
_LONGEST_NAME, _LONGEST_MEMBER = 90, 20
_DAY = 86400e9
# As in the dashboard, a step is a gap if it is this many times as long as nine steps in ten.
_GAP_RATIO = 2.5
_COLOURS = {
    "value": "#3056d3",
    "expected": "#e8a33d",
    "score": "#39425a",
    "profile": "#0e8a9c",
    "damp": "#b04a94",
    "stan": "#578a1c",
    "dwt_ttest": "#6b5bd6",
}
_ALARM, _DISCORD = "#c22533", "#8a3ed6"
_STYLE: dict[Any, Any] = {"font.size": 9, "date.converter": "concise", "text.parse_math": False}


def as_png(series: Sequence[Plotted]) -> bytes:
    content = io.BytesIO()
    with rc_context(_STYLE), warnings.catch_warnings():
        # A name may be in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph")
        as_figure(series).savefig(content, format="png")
    return content.getvalue()


def as_figure(series: Sequence[Plotted], new_figure: Callable[..., Figure] = Figure) -> Figure:
    shown = series
    if len(series) > _MOST_SERIES:
        shown = sorted(series, key=lambda each: (not each.members, -len(each.alarms)))[
            :_MOST_SERIES
        ]
    with rc_context(_STYLE):
        figure = new_figure(figsize=(13, 4.6 * len(shown)), dpi=110, layout="constrained")
        if len(shown) < len(series):
            figure.suptitle(f"The {len(shown)} of {len(series):,} series with the most alarms")
        grid = figure.add_gridspec(2 * len(shown), height_ratios=[3, 2] * len(shown))
        for at, each in enumerate(shown):
            upper = figure.add_subplot(grid[2 * at])
            lower = figure.add_subplot(grid[2 * at + 1], sharex=upper)
            _draw(each.thinned(_MOST_POINTS), upper, lower)
    return figure


def _draw(series: Plotted, upper: Axes, lower: Axes) -> None:
    upper.set_title(_title(series), loc="left", fontweight="bold")
    upper.tick_params(labelbottom=False)
    lower.set_xlabel("point" if series.times is None else "time (UTC)")
    if series.times is not None:
        upper.xaxis.axis_date("UTC")
    if series.members:
        _draw_members(upper, series)
    else:
        upper.set_ylabel("rate of increase" if series.counter else "value")
        _draw_lines(upper, series, ["expected", "value"])
    if series.discords:
        _draw_discords(lower, series)
    else:
        _draw_scores(lower, series)
    for axes in (upper, lower):
        for first, last in series.stretches:
            start, end = _places(series, np.array([first, last]))
            shade = _DISCORD if series.discords else _ALARM
            axes.axvspan(start, end, color=shade, alpha=0.18, linewidth=1.5)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#eef0f5")
        axes.set_axisbelow(True)
        axes.margins(x=0)


def _title(series: Plotted) -> str:
    name = series.name[:_LONGEST_NAME] + "…" * (len(series.name) > _LONGEST_NAME)
    found = count(len(series.stretches), "distinct discord" if series.discords else "alarm")
    if series.members:
        return f"{name}, together: {count(series.points, 'row')}, {found}"
    return f"{name}: {count(series.points, 'point')}, {found}"


def _draw_lines(axes: Axes, series: Plotted, names: Sequence[str]) -> None:
    gaps = _gaps(series)
    places = np.insert(_places(series, series.indexes), gaps, np.nan)
    for name in names:
        if name in series.columns:
            heights = np.insert(series.columns[name], gaps, np.nan)
            axes.plot(places, heights, color=_COLOURS[name], linewidth=0.7, label=name)
    if len(axes.lines) > 1:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, frameon=False, borderpad=0)


def _draw_members(axes: Axes, group: Plotted) -> None:
    """One above another, each over its own range, since their units differ."""
    gaps = _gaps(group)
    places = np.insert(_places(group, group.indexes), gaps, np.nan)
    for at, values in enumerate(group.members.values()):
        above = values - np.fmin.reduce(values, initial=np.inf)
        heights = 0.9 * above / (np.fmax.reduce(above, initial=0) or 1) - at - 0.45
        axes.plot(places, np.insert(heights, gaps, np.nan), color=_COLOURS["value"], linewidth=0.7)
    names = [name[-_LONGEST_MEMBER:] for name in group.members]
    axes.set_yticks(-np.arange(len(names)), names)


def _draw_scores(axes: Axes, series: Plotted) -> None:
    threshold = series.threshold or 1
    axes.axhline(threshold, color=_ALARM, linewidth=0.8, linestyle="--", label="threshold")
    _draw_lines(
        axes, series, [name for name in _COLOURS if name not in ("value", "expected")][::-1]
    )
    axes.set_yscale("asinh", linear_width=threshold)
    top = max(axes.dataLim.y1 * 1.2, 2 * threshold)
    powers = [10.0**power for power in range(1, 13) if 2 * threshold < 10**power < top]
    ticks = [0, threshold, *powers]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_yticks([], minor=True)
    axes.set(ylim=(-1.5, top), ylabel="score in sigmas")


def _draw_discords(axes: Axes, series: Plotted) -> None:
    """Each length's discord at its centre, hollow if the search did not finish that length."""
    assert series.discords
    rows = [row for row in series.discords.lengths if row.index is not None]
    centres = np.array([(row.index or 0) + row.length // 2 for row in rows], np.int64)
    scores = np.array([row.score for row in rows])
    scale = ScalarMappable(Normalize(0, scores.max(initial=0) or 1), "plasma_r")
    edges = scale.to_rgba(scores).reshape(-1, 4).tolist()
    faces = [edge if row.exact else "none" for row, edge in zip(rows, edges, strict=True)]
    lengths = [row.length for row in rows]
    axes.scatter(_places(series, centres), lengths, s=14, facecolors=faces, edgecolors=edges)
    axes.set_ylabel("discord's length")
    axes.figure.colorbar(scale, cax=axes.inset_axes((1.01, 0, 0.012, 1)), label="score")


def _places(series: Plotted, indexes: Integers) -> Floats:
    """On the x axis, where matplotlib counts days from 1970."""
    if series.times is None:
        return indexes.astype(np.float64)
    return np.asarray(np.interp(indexes, series.indexes, series.times / _DAY))


def _gaps(series: Plotted) -> Integers:
    """The places of the points that follow a gap in time."""
    if series.times is None or series.times.size < 2:
        return np.zeros(0, np.int64)
    skips = np.diff(series.indexes)
    steps = np.diff(series.times) / skips
    limit = _GAP_RATIO * np.quantile(steps, 0.9, method="lower")
    return np.flatnonzero((skips == 1) & (steps > limit)) + 1
