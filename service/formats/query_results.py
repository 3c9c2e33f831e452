"""Answers of Prometheus' and InfluxDB's query APIs, named as their live writes would be."""

from collections.abc import Iterator

from service.errors import InvalidError
from service.formats.builder import BatchBuilder
from service.formats.json_layouts import first_item, member
from service.formats.json_text import LISTS, Items
from service.formats.names import Measurement
from service.formats.quoting import quote
from service.formats.readings import parse_labels, parse_reading
from service.formats.telegraf import add_metric
from service.formats.timestamps import parse_timestamp

_INFINITE = ("+Inf", "-Inf")


def add_query_result(
    points: BatchBuilder, document: object, precision: str | None, line: int | None
) -> bool:
    """False, with nothing added, if the document is no such answer."""
    results = member(document, "data.result")
    if isinstance(results, LISTS) and member(document, "data.resultType") in ("matrix", "vector"):
        for position, result in enumerate(results):
            at = position if line is None else line
            try:
                _add_prometheus_series(points, result, at)
            except InvalidError as error:
                points.reject(at, error)
        return True
    results = member(document, "results")
    if isinstance(results, LISTS) and member(first_item(results), "statement_id") is not None:
        for position, metric in enumerate(_influx_metrics(results)):
            at = position if line is None else line
            try:
                add_metric(points, metric, precision, at)
            except InvalidError as error:
                points.reject(at, error)
        return True
    return False


def _add_prometheus_series(points: BatchBuilder, result: object, at: int) -> None:
    labels = parse_labels(member(result, "metric"))
    # The result of an expression has no name of its own.
    metric = labels.pop("__name__", "value")
    name = Measurement(metric, labels).series_name()
    points.label(name, labels)
    samples = member(result, "values") or [member(result, "value")]
    if samples == [None]:
        points.skip()
        return
    for sample in samples if isinstance(samples, LISTS) else [samples]:
        if not isinstance(sample, list) or len(sample) != 2:
            raise InvalidError(f'{quote(sample)} is no sample: write it as [1700000000, "1.5"]')
        value = parse_reading(None if sample[1] in _INFINITE else sample[1])
        points.add(name, value, parse_timestamp(sample[0], "s"), at)


def _influx_metrics(results: Items) -> Iterator[dict[str, object]]:
    for result in results:
        for series in _items(member(result, "series")):
            columns = list(map(str, _items(member(series, "columns"))))
            for row in _items(member(series, "values")):
                cells = dict(zip(columns, _items(row), strict=False))
                time = cells.pop("time", None)
                fields = {key: raw for key, raw in cells.items() if raw is not None}
                # Without GROUP BY, tags come as columns of text.
                tags = {key: raw for key, raw in fields.items() if isinstance(raw, str)}
                yield {
                    "name": member(series, "name"),
                    "tags": member(series, "tags") or tags,
                    "fields": fields,
                    "time": time,
                }


def _items(raw: object) -> Items:
    return raw if isinstance(raw, LISTS) else []
