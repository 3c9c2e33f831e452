"""The records of one body, kept as columns until all are known: only then can they be named."""

import math
from array import array
from collections.abc import Iterable, Sequence

import numpy as np

from service.errors import InvalidError, TooLargeError
from service.formats.builder import BatchBuilder, check_point_count, index_names
from service.formats.json_keys import Role, role_of
from service.formats.json_times import device_times, looks_like_time, stated_times
from service.formats.names import MAX_NAME_BYTES, Measurement
from service.formats.options import TableOptions
from service.formats.quoting import quote
from service.formats.readings import is_missing
from service.formats.tables.row_names import Labels, choose_naming

VALUE = "value"
# The field of a row whose source is the whole of its name.
NO_FIELD = ""

_MOST_LABELS = 16
_DATES_JUDGED = 20


class Rows:
    """A row is a source, a time, readings by field, and texts by field.

    With a `topic`, times come from a device's own clock, and only a label that varies names rows.
    """

    def __init__(self, points: BatchBuilder, options: TableOptions, topic: str | None) -> None:
        self._points, self._options, self._topic = points, options, topic
        self._sources: list[str] = []
        self._stamps: list[object] = []
        self._origins = array("q")
        self._fields: dict[str, int] = {}
        self._row_of, self._field_of, self._values = array("q"), array("q"), array("d")
        self._texts: dict[str, tuple[array[int], list[str]]] = {}
        self._shared: dict[str, str] = {}

    def __len__(self) -> int:
        return len(self._values)

    def add(
        self,
        source: str,
        stamp: object,
        at: int,
        readings: Sequence[tuple[str, float]],
        texts: Iterable[tuple[str, str]] = (),
    ) -> None:
        row, limits = len(self._origins), self._points.limits
        self._sources.append(self._shared.setdefault(source, source))
        self._stamps.append(stamp)
        self._origins.append(at)
        for field, value in readings:
            self._row_of.append(row)
            self._field_of.append(self._fields.setdefault(field, len(self._fields)))
            self._values.append(value)
        for field, text in texts:
            if field not in self._texts and len(self._texts) >= limits.fields:
                self._points.ignore()
                continue
            rows, column = self._texts.setdefault(field, (array("q"), []))
            rows.append(row)
            column.append(self._shared.setdefault(text, text))
        self.check_field_count(len(self._fields))
        check_point_count(max(len(self._values), row), limits)

    def check_field_count(self, count: int) -> None:
        if count > self._points.limits.fields:
            raise TooLargeError(
                f"the JSON has over {self._points.limits.fields:,} fields, and each would become a "
                "series: send only the readings, or raise limits.fields"
            )

    def lack_of_readings(self) -> InvalidError:
        return no_readings(list(self._texts))

    def finish(self, *, may_be_unnamed: bool) -> None:
        """Hand every reading to the batch. A lone `value` needs a name, unless `may_be_unnamed`."""
        if not self._origins:
            return
        has_words = (not is_missing(text) for _, texts in self._texts.values() for text in texts)
        if not self._values and self._topic is None and any(has_words):
            reason = str(self.lack_of_readings())
            for at in self._origins:
                self._points.reject(at, reason)
            return
        times = self._times()
        self._settle_texts()
        sources = self._named_by_labels(times)
        self._points.ignore(sum(len(rows) for rows, _ in self._texts.values()))
        fields, names = list(self._fields), dict[tuple[str, int], str]()
        is_unnamed = not may_be_unnamed and fields == [VALUE]
        untimed = {row for row, time in enumerate(times) if isinstance(time, InvalidError)}
        for row in untimed:
            self._points.reject(self._origins[row], times[row])
        for row, field, value in zip(self._row_of, self._field_of, self._values, strict=True):
            source, time, at = sources[row], times[row], self._origins[row]
            if isinstance(time, InvalidError):
                continue
            try:
                if is_unnamed and not source:
                    raise no_series()
                if (name := names.get((source, field))) is None:
                    name = names[source, field] = self._name(source, fields[field])
                self._points.add(name, value, time, at)
            except InvalidError as error:
                self._points.reject(at, error)

    def _name(self, source: str, field: str) -> str:
        if field == NO_FIELD:
            return source
        if not source or (field == VALUE and source != self._topic):
            return Measurement(source or field, {}).series_name()
        name = f"{source}.{field}"
        return (
            name if len(name) * 4 <= MAX_NAME_BYTES else Measurement(source, {}).series_name(field)
        )

    def _times(self) -> Sequence[int | InvalidError]:
        stamps = self._stamps
        if len(stamps) > 1 and stamps.count(None) == len(stamps):
            stamps = self._take_dates() or stamps
        if self._topic is not None:
            return device_times(stamps)
        return stated_times(stamps, self._origins, self._options)

    def _take_dates(self) -> list[object] | None:
        """Under any key, dates that change from record to record are their times."""
        for field, (rows, texts) in self._texts.items():
            changes = len(rows) == len(self._origins) and len(set(texts)) > 1
            if changes and all(map(looks_like_time, texts[:_DATES_JUDGED])):
                return list(self._texts.pop(field)[1])
        return None

    def _settle_texts(self) -> None:
        """In a field that holds numbers elsewhere, text is a missing reading or a bad one."""
        before = len(self._values)
        for field in [field for field in self._texts if field in self._fields]:
            for row, text in zip(*self._texts.pop(field), strict=True):
                if is_missing(text):
                    self._row_of.append(row)
                    self._field_of.append(self._fields[field])
                    self._values.append(math.nan)
                else:
                    reason = f"{quote(text)} in {quote(field)} is not a number like the others"
                    self._points.reject(self._origins[row], f"{reason}: fix it, or send null")
        if len(self._values) > before:
            order = np.argsort(self._row_of, kind="stable")
            for column in (self._row_of, self._field_of, self._values):
                np.asarray(memoryview(column))[:] = np.asarray(column)[order]

    def _named_by_labels(self, times: Sequence[int | InvalidError]) -> list[str]:
        count = len(self._origins)
        if count < 2 or self._options.series_column or not self._values:
            return self._sources
        full = [field for field, (rows, _) in self._texts.items() if len(rows) >= 0.9 * count]
        candidates = dict(enumerate(map(self._labels, full[:_MOST_LABELS])))
        if not candidates:
            return self._sources
        clock = np.array([0 if isinstance(time, InvalidError) else time for time in times])
        values, first = np.full(count, np.nan), np.asarray(self._field_of) == 0
        values[np.asarray(self._row_of)[first]] = np.asarray(self._values)[first]
        is_timed = any(stamp is not None for stamp in self._stamps) or np.ptp(clock) > 0
        groups = index_names(self._sources)[1]
        naming = choose_naming(candidates, groups, clock if is_timed else None, values)
        sources = self._sources
        for place in naming.chosen:
            texts, codes = candidates[place].texts, candidates[place].codes
            pairs, pair_of_row = index_names(list(zip(sources, codes.tolist(), strict=True)))
            joined = [".".join(filter(None, (source, texts[code]))) for source, code in pairs]
            sources = [joined[pair] for pair in pair_of_row.tolist()]
            del self._texts[full[place]]
        return sources

    def _labels(self, field: str) -> Labels:
        column = [""] * len(self._origins)
        for row, text in zip(*self._texts[field], strict=True):
            column[row] = text
        is_source = role_of(field) in (Role.SOURCE, Role.SOURCE_ID)
        return Labels(field, *index_names(column), names_sources=is_source)


def no_readings(keys: list[str]) -> InvalidError:
    return InvalidError(
        f'there is no "value" or other number among the keys {quote(keys)}: '
        'send {"value": 1.5}, or fields such as {"temperature": 21.5}'
    )


def no_series() -> InvalidError:
    return InvalidError(
        '"series" is missing or not text: send {"series": "boiler", "value": 1.5}, '
        "or name the series with ?name=boiler"
    )
