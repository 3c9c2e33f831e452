"""A JSON object of several fields, nested or not. Each number or switch in it is a reading."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from service.errors import InvalidError
from service.formats.builder import BatchBuilder
from service.formats.date_layouts import is_clock
from service.formats.json_keys import Role, is_wrapper, role_of, time_rank
from service.formats.json_layouts import first_item, nested_records, uplink_of
from service.formats.json_rows import VALUE, Rows, no_readings
from service.formats.json_text import CONTAINERS, Items
from service.formats.json_times import is_trusted, looks_like_time
from service.formats.options import TableOptions
from service.formats.quoting import quote
from service.formats.readings import BOOLEANS, is_decimal, parse_reading

# Up to this many numbers in a list are channels, as a meter's phases are. More are a history.
_MOST_CHANNELS = 64
_LONGEST_PATH = 1024
_LONGEST_TEXT = 512
_RECORDS_A_FORECAST = 1 << 14


@dataclass(slots=True)
class _Members:
    """What one record holds, by path. `lists` are further records, with the path that they add."""

    at: int
    sources: list[str] = field(default_factory=list)
    readings: list[tuple[str, float]] = field(default_factory=list)
    texts: list[tuple[str, str]] = field(default_factory=list)
    lists: list[tuple[str, Iterator[object], int]] = field(default_factory=list)
    has_faults: bool = False


class RecordReader:
    """Call `add` for each record and then `rows.finish`. A `topic` goes before every name."""

    def __init__(self, points: BatchBuilder, options: TableOptions, topic: str | None) -> None:
        self.rows = Rows(points, options, topic)
        self._points, self._options, self._topic = points, options, topic

    def add(self, record: Mapping[str, object], at: int | None, source: str | None = None) -> None:
        """`at` is None for a whole body, whose inner lists are then told by their positions."""
        source = (self._topic or "") if source is None else source
        if uplink := uplink_of(record):
            # On a topic, which names the device already, a field keeps its whole path.
            owner = _joined(source, uplink.device if self._topic is None else uplink.path)
            if uplink.payload is None:
                self._points.skip()
            else:
                self._add_members(uplink.payload, uplink.stamp, at, owner)
            return
        is_flat = not any(isinstance(raw, CONTAINERS) for raw in record.values())
        if (at is None or not is_flat) and (nested := nested_records(record, _is_time)):
            self._add_list(*nested, at, source)
            return
        stamp, rest = self._split_time(record)
        self._add_members(rest, stamp, at, source, may_name=self._topic is None)

    def forecast(self, position: int, total: int, before: int) -> None:
        """Refuse a long list as soon as its first records show that it holds far too much."""
        if position and not position % _RECORDS_A_FORECAST:
            self._points.check_forecast((len(self.rows) - before) * total // position)

    def _split_time(self, record: Mapping[str, object]) -> tuple[object, Mapping[str, object]]:
        if wanted := self._options.time_column:
            keys = [key for key in record if key.casefold() == wanted.casefold()]
        else:
            keys = [key for key, raw in record.items() if _is_time(key, raw)]
            keys.sort(key=time_rank)
        if not keys:
            return None, record
        stamps = [record[key] for key in keys if record[key] is not None]
        if self._topic is not None and len(stamps) > 1:
            stamps.sort(key=lambda stamp: not is_trusted(stamp))
        if len(stamps) > 1 and isinstance(stamps[0], str) and is_clock(stamps[0]):
            stamps = [f"{stamps[1]} {stamps[0]}"]
        return next(iter(stamps), None), {key: record[key] for key in record if key not in keys}

    def _add_members(
        self,
        record: Mapping[str, object],
        stamp: object,
        at: int | None,
        source: str,
        *,
        may_name: bool = False,
    ) -> None:
        members = _Members(at or 0)
        for key, raw in record.items():
            self._sort_member(members, key, raw, may_name=may_name, is_timed=stamp is not None)
        source = _joined(source, *members.sources)
        # Beside a list of records, a count or a latitude with no time only describes the list.
        if members.lists and stamp is None and (self._topic is None or not members.readings):
            self._points.ignore(len(members.readings) + len(members.texts))
        elif members.readings or members.texts:
            self.rows.add(source, stamp, members.at, members.readings, members.texts)
        elif not (members.lists or members.has_faults):
            self._pass_over(members.at, list(record))
        for path, records, total in members.lists:
            self._add_list(records, total, at, _joined(source, path))

    def _pass_over(self, at: int, keys: list[str]) -> None:
        if self._topic is None:
            self._points.reject(at, no_readings(keys))
        else:
            self._points.skip()

    def _add_list(self, records: Iterator[object], total: int, at: int | None, source: str) -> None:
        before = len(self.rows)
        for position, record in enumerate(records):
            self.forecast(position, total, before)
            origin = position if at is None else at
            try:
                self.add(record if isinstance(record, dict) else {VALUE: record}, origin, source)
            except InvalidError as error:
                self._points.reject(origin, error)

    def _sort_member(
        self, members: _Members, path: str, raw: object, *, may_name: bool, is_timed: bool
    ) -> None:
        if isinstance(raw, CONTAINERS):
            self._sort_container(members, path[:_LONGEST_PATH], raw, may_name, is_timed)
            return
        role = role_of(path)
        if may_name and raw not in (None, "") and self._names_rows(path, role, raw):
            members.sources.append(str(raw).strip())
        elif raw is None:
            members.texts.append((path, ""))
        elif self._is_no_reading(role) or (isinstance(raw, str) and not _is_reading(raw)):
            members.texts.append((path, str(raw)[:_LONGEST_TEXT].strip()))
        else:
            try:
                members.readings.append(
                    (VALUE if self._is_value(path) else path, parse_reading(raw))
                )
            except InvalidError as error:
                members.has_faults = True
                self._points.reject(members.at, f"field {quote(path)}: {error}")
            self.rows.check_field_count(len(members.readings))

    def _sort_container(
        self,
        members: _Members,
        path: str,
        raw: dict[str, object] | Items,
        may_name: bool,
        is_timed: bool,
    ) -> None:
        parts: Iterator[tuple[object, object]]
        outer, _, key = path.rpartition(".")
        try:
            nested = nested_records(raw, _is_time)
        except InvalidError as error:
            members.has_faults = True
            self._points.reject(members.at, f"field {quote(path)}: {error}")
            return
        if nested:
            members.lists.append((outer if is_wrapper(key) else path, *nested))
            return
        if isinstance(raw, dict):
            parts = iter(raw.items())
        elif len(raw) <= _MOST_CHANNELS or is_timed:
            parts = enumerate(raw)
        else:
            is_records = isinstance(first_item(raw), dict) and is_wrapper(key)
            members.lists.append((outer if is_records else path, iter(raw), len(raw)))
            return
        for part, inner in parts:
            self._sort_member(
                members, f"{path}.{part}", inner, may_name=may_name, is_timed=is_timed
            )

    def _names_rows(self, path: str, role: Role, raw: object) -> bool:
        if wanted := self._options.series_column:
            return path.casefold() == wanted.casefold()
        is_text = isinstance(raw, str) and not _is_reading(raw)
        return role is Role.SOURCE_ID or (role is Role.SOURCE and is_text)

    def _is_no_reading(self, role: Role) -> bool:
        # On a topic an id has a series, which would fall silent and alarm if it were dropped.
        is_id = role is Role.NUMBERING or role is Role.SOURCE_ID
        return role is Role.NO_READING or (is_id and self._topic is None)

    def _is_value(self, path: str) -> bool:
        return self._topic is None and path.lower() in (VALUE, "values")


def _is_time(key: str, raw: object) -> bool:
    role = role_of(key)
    if role is Role.TIME:
        return not isinstance(raw, CONTAINERS)
    return role is Role.LIKELY_TIME and looks_like_time(raw)


def _is_reading(text: str) -> bool:
    return is_decimal(text) or text.strip().lower() in BOOLEANS


def _joined(*parts: str) -> str:
    return ".".join(filter(None, parts))
