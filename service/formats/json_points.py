"""JSON and NDJSON, entry by entry: a bad entry is rejected and costs no other."""

from collections.abc import Mapping
from itertools import islice

from service.errors import InvalidError, TooLargeError, UnreadableError
from service.formats import json_text
from service.formats.batch import NO_TIME, Batch
from service.formats.builder import BatchBuilder
from service.formats.json_columns import read_plain
from service.formats.json_records import RecordReader
from service.formats.json_rows import NO_FIELD, VALUE, no_readings, no_series
from service.formats.json_text import CONTAINERS, LISTS
from service.formats.options import TableOptions
from service.formats.query_results import add_query_result
from service.formats.quoting import quote
from service.formats.readings import is_decimal, is_missing, parse_labels, parse_reading
from service.formats.renaming import as_one_series, chosen
from service.formats.senml import add_pack, is_pack
from service.formats.settings import IngestLimits
from service.formats.telegraf import add_metric, is_metric
from service.formats.timestamps import parse_timestamp

TIME_KEYS = ("timestamp", "time", "ts", "t", "datetime", "date", "@timestamp", "_time")
_LIST_OF_TIMES_KEYS = ("timestamps", "times", *TIME_KEYS)
_SERIES_KEYS = ("series", "name", "metric")
_WRAPPER_KEYS = ("points", "metrics", "data")
_ENTRIES_JUDGED = 8


def parse_json(
    body: bytes, name: str | None, limits: IngestLimits, precision: str | None = None
) -> Batch:
    """Points for the series `name`, or, without one, for the series that the entries name."""
    return read_json(body, name, limits, TableOptions(precision=precision))


def read_json(
    body: bytes,
    name: str | None,
    limits: IngestLimits,
    options: TableOptions,
    *,
    may_be_unnamed: bool = False,
) -> Batch:
    """`parse_json` with every option. If `may_be_unnamed`, a point with no series is `value`."""
    json_text.check_size(body, limits)
    if not (body[:1].isspace() or _reads_times_as_told(options)):
        plain = json_text.nan_as_null(body)
        batch = read_plain(plain.rstrip(), name, limits, options.precision)
        # A timestamp of NaN must not pass for one that was left out.
        if batch and (plain is body or b"timestamp" not in body or NO_TIME not in batch.times):
            return batch
    reader = EntryReader(BatchBuilder(limits), name, options, may_be_unnamed=may_be_unnamed)
    reader.add_text(body)
    return reader.build()


class EntryReader:
    """Adds the points of decoded JSON to a batch.

    An entry is a point, which has a `value` or `values`, or else a record of fields. Points are for
    the series `name`, or for the MQTT `topic`, or for the series that they name.
    """

    def __init__(
        self,
        points: BatchBuilder,
        name: str | None,
        options: TableOptions,
        *,
        topic: str | None = None,
        may_be_unnamed: bool = False,
    ) -> None:
        self.points = points
        self._name, self._options, self._topic = name, options, topic
        self._may_be_unnamed = may_be_unnamed or name is not None
        self._records = RecordReader(points, options, topic)
        # Set if a body for one series turns out to hold fields, of which one must be chosen.
        self._final_name: str | None = None

    def build(self) -> Batch:
        self._records.rows.finish(may_be_unnamed=self._may_be_unnamed)
        batch = self.points.build()
        if self._final_name is None:
            return batch
        return as_one_series(chosen(batch, self._options.column), self._final_name)

    def add_text(self, body: bytes) -> None:
        """One document, or one on each line."""
        try:
            document = json_text.decode(body, self.points.limits)
        except (UnreadableError, TooLargeError):
            if not json_text.is_one_a_line(body):
                raise
            self._add_lines(body)
        else:
            self._expect([document])
            self.add_document(document)

    def add_document(self, document: object, line: int | None = None) -> None:
        """Entries are told by their line if there is one, and otherwise by their position."""
        entries = self._unwrap(document)
        if self._name is None and add_query_result(
            self.points, entries, self._options.precision, line
        ):
            return
        if not isinstance(entries, LISTS):
            self._add_entry(entries, line)
        elif self._name is None and is_pack(entries):
            based = self._topic is None or any(isinstance(r, dict) and "bn" in r for r in entries)
            add_pack(self.points, entries, line, prefix="" if based else f"{self._topic}.")
        else:
            before = len(self._records.rows)
            for position, entry in enumerate(entries):
                self._records.forecast(position, len(entries), before)
                self._add_entry(entry, position if line is None else line)

    def _add_lines(self, body: bytes) -> None:
        self._expect(
            [self._decode_line(line) for _, line in islice(json_text.lines(body), _ENTRIES_JUDGED)]
        )
        failure: UnreadableError | None = None
        readable, total = False, body.count(b"\n")
        for number, line in json_text.lines(body):
            document = self._decode_line(line)
            if isinstance(document, Exception):
                failure = failure or UnreadableError(f"line {number}: {document}")
                self.points.reject(number, document)
            else:
                readable = True
                self._records.forecast(number, total, 0)
                self.add_document(document, number)
        if failure and not readable:
            raise failure

    def _decode_line(self, line: bytes) -> object:
        try:
            return json_text.decode(line, self.points.limits)
        except (UnreadableError, TooLargeError) as error:
            return error

    def _expect(self, documents: list[object]) -> None:
        """A body for one series holds points, unless its first entries all hold fields."""
        if self._name is None:
            return
        for document in map(self._unwrap, documents):
            for entry in (
                islice(document, _ENTRIES_JUDGED) if isinstance(document, LISTS) else [document]
            ):
                if not isinstance(entry, dict | Exception):
                    return
                if isinstance(entry, dict) and not self._holds_fields(fold_keys(entry)):
                    return
        self._name, self._final_name = None, self._name

    def _holds_fields(self, keys: Mapping[str, object]) -> bool:
        if self._options.time_column or self._options.series_column:
            return "series" not in keys
        return (
            VALUE not in keys and isinstance(keys.get("values", {}), dict) and "series" not in keys
        )

    def _unwrap(self, document: object) -> object:
        if not isinstance(document, dict):
            return document
        if self._topic is not None:
            inner = document.get("metrics")
            return inner if isinstance(inner, LISTS) else document
        inner = first_of(fold_keys(document), _WRAPPER_KEYS) if len(document) <= 2 else None
        # A page of points, as the service gives it out, has "next" beside them.
        is_alone = len(document) == 1 or "next" in document
        return inner if isinstance(inner, LISTS) and is_alone else document

    def _add_entry(self, entry: object, at: int | None) -> None:
        try:
            if not isinstance(entry, dict):
                self._add_bare(entry, at or 0)
            elif self._name is None and self._is_metric(entry):
                add_metric(self.points, entry, self._options.precision, at or 0)
            elif (name := self._series(keys := fold_keys(entry))) is not None:
                self._add_object(name, keys, at)
            else:
                self._records.add(entry, at)
        except InvalidError as error:
            self.points.reject(at or 0, error)

    def _is_metric(self, entry: Mapping[str, object]) -> bool:
        return is_metric(entry) and (
            "name" in entry or (self._topic is None and "measurement" in entry)
        )

    def _add_bare(self, entry: object, at: int) -> None:
        if self._topic is not None and not _is_plain_reading(entry):
            self.points.skip()
        elif (name := self._name or self._topic) or self._may_be_unnamed:
            self._add_point(name or VALUE, _no_list(entry), None, at)
        else:
            raise no_series()

    def _series(self, entry: Mapping[str, object]) -> str | None:
        """The series of a point, or None for a record of fields."""
        if self._name is not None:
            if entry.get("series") not in (None, self._name):
                raise InvalidError(
                    f"this point is for the series {quote(entry['series'])}, not the one in the "
                    "address: post points of several series to /v1/points"
                )
            return self._name
        has_list = isinstance(entry.get("values"), LISTS)
        if self._topic is not None:
            if isinstance(name := entry.get("series"), str) and (VALUE in entry or has_list):
                return name
            return self._topic if has_list or _is_plain_reading(entry.get(VALUE, {})) else None
        if (
            not (VALUE in entry or has_list)
            or self._options.time_column
            or self._options.series_column
        ):
            if "series" in entry and not entry.keys() - {"series", "values", *TIME_KEYS}:
                raise no_readings(list(entry))
            return None
        name = first_of(entry, _SERIES_KEYS)
        if isinstance(name, str):
            return name
        if "series" in entry:
            raise no_series()
        if has_list and not entry.keys() - {"values", *_LIST_OF_TIMES_KEYS}:
            if self._may_be_unnamed:
                return VALUE
            raise no_series()
        return None

    def _add_object(self, name: str, entry: Mapping[str, object], at: int | None) -> None:
        if "value" not in entry and "values" not in entry:
            raise InvalidError(
                f'there is no "value" among the keys {quote(list(entry))}: '
                'send {"value": 1.5}, or {"values": [1.5, 2.5]}'
            )
        if "value" in entry and "values" in entry:
            raise InvalidError('there is both "value" and "values": send one of them')
        self.points.label(name, parse_labels(first_of(entry, ("labels", "tags"))))
        if "value" in entry:
            stamp = first_of(entry, (*TIME_KEYS, "timestamps"))
            self._add_point(name, entry["value"], stamp, at or 0)
        else:
            self._add_columns(name, entry["values"], first_of(entry, _LIST_OF_TIMES_KEYS), at)

    def _add_columns(self, name: str, values: object, stamps: object, at: int | None) -> None:
        if not isinstance(values, LISTS):
            raise InvalidError(f'"values" is {quote(values)}: make it a list, as in [1.5, 2.5]')
        if stamps is None:
            stamps = [None] * len(values)
        if not isinstance(stamps, LISTS) or len(stamps) != len(values):
            found = len(stamps) if isinstance(stamps, LISTS) else "no list of"
            raise InvalidError(
                f'there are {len(values)} "values" and {found} "timestamps": send one for each'
            )
        for position, (value, stamp) in enumerate(zip(values, stamps, strict=False)):
            origin = position if at is None else at
            try:
                self._add_point(name, value, stamp, origin)
            except InvalidError as error:
                self.points.reject(origin, error)

    def _add_point(self, name: str, raw: object, stamp: object, at: int) -> None:
        if stamp is None:
            self.points.add(name, parse_reading(raw), NO_TIME, at)
        elif self._topic is not None or _reads_times_as_told(self._options):
            # Such times are judged together, once all are known.
            self._records.rows.add(name, stamp, at, [(NO_FIELD, parse_reading(raw))])
        else:
            time = parse_timestamp(stamp, self._options.precision)
            self.points.add(name, parse_reading(raw), time, at)


def fold_keys(entry: Mapping[str, object]) -> dict[str, object]:
    """Keys are matched in any letter case."""
    return {key.strip().lower(): value for key, value in entry.items()}


def first_of(entry: Mapping[str, object], keys: tuple[str, ...]) -> object:
    for key in keys:
        if (found := entry.get(key)) is not None:
            return found
    return None


def _reads_times_as_told(options: TableOptions) -> bool:
    return bool(options.timezone or options.date_order)


def _is_plain_reading(raw: object) -> bool:
    if isinstance(raw, str):
        return is_decimal(raw) or (raw != "" and is_missing(raw))
    return not isinstance(raw, CONTAINERS)


def _no_list(entry: object) -> object:
    if isinstance(entry, list):
        raise InvalidError(
            f"{quote(entry)} is a list inside a list: name its parts, "
            'as in {"timestamp": 1700000000, "value": 1.5}'
        )
    return entry
