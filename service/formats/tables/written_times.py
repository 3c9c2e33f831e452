"""A column of written dates to instants: the order of day and month, and the zone."""

from datetime import datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from service.errors import InvalidError
from service.formats.batch import NO_TIME
from service.formats.dates import DAY, SECOND, Integers, WrittenDates
from service.formats.options import TableOptions, spell
from service.formats.quoting import quote
from service.formats.tables.zones import unknown_zone, zone_of

_Reading = tuple[Integers, NDArray[np.bool_]]
_EPOCH = datetime(1970, 1, 1)


def read_dates(cells: list[str], lines: Integers, heading: str, options: TableOptions) -> Integers:
    """Unix nanoseconds, with NO_TIME for a cell that is not a date."""
    dates = WrittenDates(cells)
    if dates.unknown_zones and not options.timezone:
        raise unknown_zone(min(dates.unknown_zones))
    if options.date_order or not dates.open_order.any():
        walls, real = dates.wall_times(options.date_order or "dmy")
    else:
        walls, real = _settle_order(dates, cells, lines)
    offsets, local = dates.offset, real & ~dates.zoned
    if local.any() and (zone := zone_of(heading, options.timezone)):
        offsets[local] = _zone_offsets(walls[local], zone)
    return np.where(real, walls - offsets, NO_TIME)


def in_zone(walls: Integers, zone: tzinfo | None) -> Integers:
    """The instants at which a zone's clocks show these times."""
    times, real = walls.copy(), walls != NO_TIME
    if zone:
        times[real] -= _zone_offsets(walls[real], zone)
    return times


def runs_backwards(times: Integers) -> bool:
    """Whether the newest comes first, allowing for a few rows out of place."""
    later, earlier = times[1:], times[:-1]
    return bool(np.count_nonzero(later < earlier) > 3 * np.count_nonzero(later > earlier))


def _settle_order(dates: WrittenDates, cells: list[str], lines: Integers) -> _Reading:
    """The only order in which every date exists."""
    readings = {order: dates.wall_times(order) for order in ("dmy", "mdy", "ymd")}
    possible = readings["dmy"][1] | readings["mdy"][1]
    if np.count_nonzero(readings["ymd"][1]) > np.count_nonzero(possible):
        possible = readings["ymd"][1]
    if not possible.any():
        return readings["dmy"]
    fitting = {
        order: walls[possible] for order, (walls, real) in readings.items() if real[possible].all()
    }
    if not fitting:
        row = int(np.argmax(possible & ~readings["dmy"][1]))
        raise _unsettled("some dates have the day first and some the month", cells, lines, row)
    # Nobody writes the month first with dots.
    if "dmy" in fitting and dates.dotted[dates.open_order].all():
        fitting.pop("mdy", None)
    # Read as the year, the day would stretch a month of readings over decades.
    if len(fitting) > 1 and "ymd" in fitting:
        days = {order: np.ptp(walls // DAY) for order, walls in fitting.items()}
        if days.pop("ymd") > min(days.values()):
            del fitting["ymd"]
    (order, walls), *others = fitting.items()
    for other, other_walls in others:
        if (differing := np.flatnonzero(walls != other_walls)).size:
            row = int(np.flatnonzero(possible)[differing[0]])
            what = "the year" if other == "ymd" else "the month"
            raise _unsettled(f"either the day or {what} may come first", cells, lines, row)
    return readings[order]


def _unsettled(cause: str, cells: list[str], lines: Integers, row: int) -> InvalidError:
    return InvalidError(
        f"{cause}, as in {quote(cells[row])} on line {lines[row]}: for day first use "
        f"{spell('date_order', 'dmy')}, for month first mdy, for year first ymd"
    )


def _zone_offsets(walls: Integers, zone: tzinfo) -> Integers:
    """The hour that repeats in autumn is told apart by the order of the rows."""
    if runs_backwards(walls):
        return _zone_offsets(walls[::-1], zone)[::-1]
    days, day_of_row = np.unique(walls // DAY, return_inverse=True)
    starts = np.array([_offset(day * DAY, zone, 0) for day in days.tolist()], np.int64)
    ends = np.array([_offset((day + 1) * DAY - SECOND, zone, 1) for day in days.tolist()], np.int64)
    offsets: Integers = starts[day_of_row]
    latest: dict[int, int] = {}
    repeating = set()
    for row in np.flatnonzero((starts != ends)[day_of_row]).tolist():
        wall, day = int(walls[row]), int(day_of_row[row])
        first, second = _offset(wall, zone, 0), _offset(wall, zone, 1)
        if first > second:
            # The same time twice running is two sensors, unless the readings are hourly.
            hourly = row > 1 and walls[row - 1] == wall and wall - walls[row - 2] == first - second
            if wall < latest.get(day, wall) or hourly:
                repeating.add(day)
            latest[day] = wall
        offsets[row] = second if first > second and day in repeating else first
    return offsets


def _offset(wall: int, zone: tzinfo, fold: int) -> int:
    moment = (_EPOCH + timedelta(seconds=wall // SECOND)).replace(fold=fold)
    return int((zone.utcoffset(moment) or timedelta()).total_seconds()) * SECOND
