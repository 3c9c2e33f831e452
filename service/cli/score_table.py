"""`offbeat detect --scores`: a row of scores for each row of the file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from detectors._base import Integers
from service.errors import InvalidError
from service.formats.batch import NO_TIME
from service.formats.export import write_csv
from service.formats.tables import Table
from service.formats.timestamps import are_dates, format_timestamp
from service.groups.backtest import GroupBacktest
from service.series.backtest import Backtest

_OWN_COLUMNS = ("timestamp", "group")


def write_scores(
    path: Path, table: Table, results: Sequence[Backtest], group: GroupBacktest | None
) -> None:
    """In the file's order. A cell is blank where there is no score, as in a row not read."""
    keys = [_row_keys(column.lines) for column in table.columns]
    unread = np.array([line for line, _ in table.rejected], np.int64) << 32
    rows = np.unique(np.concatenate([*keys, unread]))
    times, scores = np.full(rows.size, NO_TIME), np.full((rows.size, len(results) + 1), np.nan)
    for at, (column, result) in enumerate(zip(table.columns, results, strict=True)):
        places = rows.searchsorted(keys[at])
        times[places] = np.arange(places.size) * 10**9 if column.times is None else column.times
        scores[places[result.positions], at] = result.scores
        if group:
            scores[places[result.positions], -1] = group.scores[group.rows_of[at]]
    is_dated = are_dates(times[times != NO_TIME])
    stamps = (_stamp(time, is_dated) for time in times.tolist())
    names = [
        f"{each.name} (series)" if each.name in _OWN_COLUMNS else each.name for each in results
    ]
    body = ([stamp, *row] for stamp, row in zip(stamps, scores.round(6).tolist(), strict=True))
    try:
        path.write_text(write_csv(["timestamp", *names, "group"], body), "utf-8", newline="")
    except OSError as error:
        raise InvalidError(f"Cannot write {path}: {error.strerror}") from None


def _row_keys(lines: Integers) -> Integers:
    """Each point's line, and its place among those that share it, as in JSON on one line."""
    order = np.argsort(lines, kind="stable")
    keys = np.empty_like(lines)
    keys[order] = (
        (lines[order] << 32) + np.arange(lines.size) - lines[order].searchsorted(lines[order])
    )
    return keys


def _stamp(time: int, is_dated: bool) -> str | float | None:
    if time == NO_TIME:
        return None
    if is_dated:
        return format_timestamp(time)
    return time / 10**9 if time % 10**9 else time // 10**9
