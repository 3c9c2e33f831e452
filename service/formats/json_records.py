"""A JSON object of several fields, nested or not. Each number or switch in it is a reading."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from service.errors import InvalidError, UnreadableError
from service.formats.builder import BatchBuilder
from service.formats.date_layouts import is_clock
from service.formats.json_keys import Role, is_wrapper, role_of, time_rank
from service.formats.json_layouts import Nested, Uplink, first_item, nested_records, uplink_of
from service.formats.json_rows import VALUE, Rows, no_readings
from service.formats.json_text import CONTAINERS, Items
from service.formats.json_times import is_trusted, looks_like_time
from service.formats.options import TableOptions
from service.formats.quoting import quote
from service.formats.readings import BOOLEANS, is_decimal, parse_reading

# Up to this many numbers in a list are channels, as a meter's phases are. More are a history.
_MOST_CHANNELS = 64
_HEADERS = ("header", "meta", "metadata")
_SCALARS = frozenset({int, float, str, bool, type(None)})
_LONGEST_PATH = 1024
_LONGEST_TEXT = 512
_RECORDS_A_FORECAST = 1 << 14


@dataclass(slots=True)
class _Members:
    """What one record holds, by path. `lists` are further records, with the path that they add."""

    at: int
    stamp: object
    may_name: bool
    sources: list[str] = field(default_factory=list)
    readings: list[tuple[str, float]] = field(default_factory=list)
    texts: list[tuple[str, str]] = field(default_factory=list)
    lists: list[tuple[str, Nested]] = field(default_factory=list)
    inner_stamps: list[tuple[str, object]] = field(default_factory=list)
    has_faults: bool = False

    def inner_stamp(self) -> object:
        """A nested time counts only if it heads the record, or stands with all the readings."""
        for path, stamp in self.inner_stamps:
            if path.lower() in _HEADERS or all(
                name.startswith(f"{path}.") for name, _ in self.readings
            ):
                return stamp
        return None


class RecordReader:
    """Call `add` for each record and then `rows.finish`. A `topic` goes before every name."""

    def __init__(self, points: BatchBuilder, options: TableOptions, topic: str | None) -> None:
        self.rows = Rows(points, options, topic)
        self._points, self._options, self._topic = points, options, topic

    def add(self, record: Mapping[str, object], at: int | None) -> None:
        """`at` is None for a whole body, whose inner lists are then told by their positions."""
        # A topic names its device already.
        self._add(record, at, self._topic or "", None, may_name=self._topic is None)

    def forecast(self, position: int, total: int, before: int) -> None:
        """Refuse a long list as soon as its first records show that it will be refused."""
        if position and not position % _RECORDS_A_FORECAST:
            self._points.check_forecast((len(self.rows) - before) * total // position)
            if not (len(self.rows) or self._points.has_usable_input):
                cause = self._points.first_reason or self.rows.lack_of_readings()
                raise UnreadableError(
                    f"the first {position:,} entries hold no usable point: {cause}"
                )

    def _add(
        self,
        record: Mapping[str, object],
        at: int | None,
        source: str,
        outer_stamp: object,
        *,
        may_name: bool,
    ) -> None:
        if uplink := uplink_of(record):
            self._add_uplink(uplink, at, source)
            return
        is_flat = _SCALARS.issuperset(map(type, record.values()))
        may_be_table = not is_flat or next(iter(record), "")[:1].isdigit()
        if may_be_table and (nested := nested_records(record, _is_time)):
            self._add_list(nested, at, source, None)
            return
        stamp, rest = self._split_time(record)
        members = _Members(at or 0, outer_stamp if stamp is None else stamp, may_name)
        self._add_members(rest, members, at, source)

    def _add_uplink(self, uplink: Uplink, at: int | None, source: str) -> None:
        if uplink.payload is None:
            self._points.skip()
            return
        # On a topic, a field keeps its whole path.
        owner = _joined(source, uplink.device if self._topic is None else uplink.path)
        self._add_members(uplink.payload, _Members(at or 0, uplink.stamp, False), at, owner)

    def _split_time(self, record: Mapping[str, object]) -> tuple[object, Mapping[str, object]]:
        if wanted := self._options.time_column:
            keys = [key for key in record if key.casefold() == wanted.casefold()]
        else:
            keys = [key for key, raw in record.items() if _is_time(key, raw)]
            if len(keys) > 1:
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
        self, record: Mapping[str, object], members: _Members, at: int | None, source: str
    ) -> None:
        for key, raw in record.items():
            self._sort_member(members, key, raw)
        if members.stamp is None:
            members.stamp = members.inner_stamp()
        if members.sources:
            source = _joined(source, *members.sources)
        # Beside a list of records, a count or a latitude with no time only describes the list.
        describes = members.stamp is None and self._topic is None
        if members.lists and (describes or not members.readings):
            self._points.ignore(len(members.readings) + len(members.texts))
        elif members.readings or members.texts:
            self.rows.add(source, members.stamp, members.at, members.readings, members.texts)
        elif self._topic is not None:
            self._points.ignore(not members.has_faults)
        elif not members.has_faults:
            self._points.reject(members.at, no_readings(list(record)))
        for path, nested in members.lists:
            self._add_list(nested, at, _joined(source, path), members.stamp)

    def _add_list(self, nested: Nested, at: int | None, source: str, stamp: object) -> None:
        before = len(self.rows)
        for position, record in enumerate(nested.records):
            self.forecast(position, nested.total, before)
            origin = position if at is None else at
            fields = record if isinstance(record, dict) else {VALUE: record}
            try:
                self._add(fields, origin, source, stamp, may_name=True)
            except InvalidError as error:
                self._points.reject(origin, error)

    def _sort_member(self, members: _Members, path: str, raw: object) -> None:
        if isinstance(raw, CONTAINERS):
            self._sort_container(members, path[:_LONGEST_PATH], raw)
            return
        role = role_of(path)
        is_special = role is not Role.READING or self._options.series_column
        if is_special and members.may_name and self._names_rows(path, role, raw):
            members.sources.append(str(raw).strip()[:_LONGEST_TEXT])
        elif raw is None:
            members.texts.append((path, ""))
        elif (is_special and self._is_no_reading(role)) or (
            isinstance(raw, str) and not _is_reading(raw)
        ):
            members.texts.append((path, str(raw)[:_LONGEST_TEXT].strip()))
        else:
            is_value = members.may_name and path.lower() in (VALUE, "values")
            try:
                members.readings.append((VALUE if is_value else path, parse_reading(raw)))
            except InvalidError as error:
                self._reject_field(members, path, error)

    def _sort_container(self, members: _Members, path: str, raw: dict[str, object] | Items) -> None:
        outer, _, key = path.rpartition(".")
        try:
            nested = nested_records(raw, _is_time) or _untimed_records(key, raw, members.stamp)
        except InvalidError as error:
            self._reject_field(members, path, error)
            return
        if nested:
            members.lists.append((outer if is_wrapper(key) else path, nested))
            return
        for part, inner in raw.items() if isinstance(raw, dict) else enumerate(raw):
            if role_of(str(part)) is Role.TIME and looks_like_time(inner):
                members.inner_stamps.append((path, inner))
            else:
                self._sort_member(members, f"{path}.{part}", inner)
                self.rows.check_field_count(len(members.readings))

    def _reject_field(self, members: _Members, path: str, error: InvalidError) -> None:
        members.has_faults = True
        self._points.reject(members.at, f"field {quote(path)}: {error}")

    def _names_rows(self, path: str, role: Role, raw: object) -> bool:
        if raw in (None, ""):
            return False
        if wanted := self._options.series_column:
            return path.casefold() == wanted.casefold()
        is_text = isinstance(raw, str) and not _is_reading(raw)
        return role is Role.SOURCE_ID or (role is Role.SOURCE and is_text)

    def _is_no_reading(self, role: Role) -> bool:
        # On a topic an id has a series, which would fall silent and alarm if it were dropped.
        is_id = role is Role.NUMBERING or role is Role.SOURCE_ID
        return role is Role.NO_READING or (is_id and self._topic is None)


def _is_time(key: str, raw: object) -> bool:
    role = role_of(key)
    if role is Role.TIME:
        return not isinstance(raw, CONTAINERS)
    return role is Role.LIKELY_TIME and looks_like_time(raw)


def _untimed_records(key: str, raw: dict[str, object] | Items, stamp: object) -> Nested | None:
    """A list whose items follow one another or say whose they are, and so are no channels."""
    if isinstance(raw, dict):
        return None
    if isinstance(first := first_item(raw), dict):
        is_named = any(
            role_of(name) is Role.SOURCE_ID
            or (role_of(name) is Role.SOURCE and isinstance(text, str))
            for name, text in first.items()
        )
        if is_named or (is_wrapper(key) and stamp is None):
            return Nested(iter(raw), len(raw))
    return Nested(iter(raw), len(raw)) if len(raw) > _MOST_CHANNELS and stamp is None else None


def _is_reading(text: str) -> bool:
    return is_decimal(text) or text.strip().lower() in BOOLEANS


def _joined(*parts: str) -> str:
    return ".".join(filter(None, parts))
