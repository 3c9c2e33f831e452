"""JSON and NDJSON, entry by entry: a bad entry is rejected and costs no other."""

from collections.abc import Mapping

from service.errors import InvalidError, TooLargeError, UnreadableError
from service.formats import json_text
from service.formats.batch import NO_TIME, Batch
from service.formats.builder import BatchBuilder
from service.formats.json_columns import read_plain
from service.formats.quoting import quote
from service.formats.readings import parse_labels, parse_reading
from service.formats.senml import add_pack, is_pack
from service.formats.settings import IngestLimits
from service.formats.telegraf import add_metric, is_metric
from service.formats.timestamps import parse_timestamp

TIME_KEYS = ("timestamp", "time", "ts", "t", "datetime", "date", "@timestamp", "_time")
_LIST_OF_TIMES_KEYS = ("timestamps", "times", *TIME_KEYS)
_SERIES_KEYS = ("series", "name", "metric")
_WRAPPER_KEYS = ("points", "metrics", "data")


def parse_json(
    body: bytes, name: str | None, limits: IngestLimits, precision: str | None = None
) -> Batch:
    """Points for the series `name`, or, without one, for the series that the entries name."""
    json_text.check_size(body, limits)
    if not body[:1].isspace():
        plain = json_text.nan_as_null(body)
        batch = read_plain(plain.rstrip(), name, limits, precision)
        # A timestamp of NaN must not pass for one that was left out.
        if batch and (plain is body or b"timestamp" not in body or NO_TIME not in batch.times):
            return batch
    reader = EntryReader(BatchBuilder(limits), name, precision)
    try:
        document = json_text.decode(body, limits)
    except (UnreadableError, TooLargeError):
        if not json_text.is_one_a_line(body):
            raise
        reader.add_lines(body)
    else:
        reader.add_document(document)
    return reader.points.build()


class EntryReader:
    """Adds the points of decoded JSON to a batch."""

    def __init__(self, points: BatchBuilder, name: str | None, precision: str | None) -> None:
        self.points = points
        self._name = name
        self._precision = precision

    def add_lines(self, body: bytes) -> None:
        failure: UnreadableError | None = None
        readable = False
        for number, line in json_text.lines(body):
            try:
                document = json_text.decode(line, self.points.limits)
            except (UnreadableError, TooLargeError) as error:
                failure = failure or UnreadableError(f"line {number}: {error}")
                self.points.reject(number, error)
            else:
                readable = True
                self.add_document(document, number)
        if failure and not readable:
            raise failure

    def add_document(self, document: object, line: int | None = None) -> None:
        """Entries are told by their line if there is one, and otherwise by their position."""
        entries = _unwrap(document)
        if not isinstance(entries, list):
            self._add_entry(entries, line)
        elif self._name is None and is_pack(entries):
            add_pack(self.points, entries, line)
        else:
            for position, entry in enumerate(entries):
                self._add_entry(entry, position if line is None else line)

    def _add_entry(self, entry: object, at: int | None) -> None:
        try:
            if not isinstance(entry, dict):
                self._add_point(self._series({}), _no_list(entry), None, at or 0)
            elif self._name is None and is_metric(entry):
                add_metric(self.points, entry, self._precision, at or 0)
            else:
                self._add_object(fold_keys(entry), at)
        except InvalidError as error:
            self.points.reject(at or 0, error)

    def _add_object(self, entry: Mapping[str, object], at: int | None) -> None:
        if "value" not in entry and "values" not in entry:
            raise InvalidError(
                f'there is no "value" among the keys {quote(list(entry))}: '
                'send {"value": 1.5}, or {"values": [1.5, 2.5]}'
            )
        if "value" in entry and "values" in entry:
            raise InvalidError('there is both "value" and "values": send one of them')
        name = self._series(entry)
        self.points.label(name, parse_labels(first_of(entry, ("labels", "tags"))))
        if "value" in entry:
            stamp = first_of(entry, (*TIME_KEYS, "timestamps"))
            self._add_point(name, entry["value"], stamp, at or 0)
        else:
            self._add_columns(name, entry["values"], first_of(entry, _LIST_OF_TIMES_KEYS), at)

    def _add_columns(self, name: str, values: object, stamps: object, at: int | None) -> None:
        if not isinstance(values, list):
            raise InvalidError(f'"values" is {quote(values)}: make it a list, as in [1.5, 2.5]')
        if stamps is None:
            stamps = [None] * len(values)
        if not isinstance(stamps, list) or len(stamps) != len(values):
            found = len(stamps) if isinstance(stamps, list) else "no list of"
            raise InvalidError(
                f'there are {len(values)} "values" and {found} "timestamps": send one for each'
            )
        for position, (value, stamp) in enumerate(zip(values, stamps, strict=True)):
            origin = position if at is None else at
            try:
                self._add_point(name, value, stamp, origin)
            except InvalidError as error:
                self.points.reject(origin, error)

    def _add_point(self, name: str, value: object, stamp: object, at: int) -> None:
        time = NO_TIME if stamp is None else parse_timestamp(stamp, self._precision)
        self.points.add(name, parse_reading(value), time, at)

    def _series(self, entry: Mapping[str, object]) -> str:
        if self._name is not None:
            if entry.get("series") not in (None, self._name):
                raise InvalidError(
                    f"this point is for the series {quote(entry['series'])}, not the one in the "
                    "address: post points of several series to /v1/points"
                )
            return self._name
        name = first_of(entry, _SERIES_KEYS)
        if not isinstance(name, str):
            raise InvalidError(
                '"series" is missing or not text: send {"series": "boiler", "value": 1.5}'
            )
        return name


def fold_keys(entry: Mapping[str, object]) -> dict[str, object]:
    """Keys are matched in any letter case."""
    return {key.strip().lower(): value for key, value in entry.items()}


def first_of(entry: Mapping[str, object], keys: tuple[str, ...]) -> object:
    for key in keys:
        if (found := entry.get(key)) is not None:
            return found
    return None


def _unwrap(document: object) -> object:
    if isinstance(document, dict) and len(document) <= 2:
        inner = first_of(fold_keys(document), _WRAPPER_KEYS)
        # A page of points, as the service gives it out, has "next" beside them.
        if isinstance(inner, list) and (len(document) == 1 or "next" in document):
            return inner
    return document


def _no_list(entry: object) -> object:
    if isinstance(entry, list):
        raise InvalidError(
            f"{quote(entry)} is a list inside a list: name its parts, "
            'as in {"timestamp": 1700000000, "value": 1.5}'
        )
    return entry
