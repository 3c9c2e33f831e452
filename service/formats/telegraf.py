"""A metric as Telegraf writes it in JSON: a name, tags, fields and a timestamp."""

from collections.abc import Mapping

from service.errors import InvalidError
from service.formats.batch import NO_TIME
from service.formats.builder import BatchBuilder
from service.formats.names import Measurement, check_labels
from service.formats.quoting import quote
from service.formats.readings import parse_labels, parse_reading
from service.formats.timestamps import parse_timestamp


def is_metric(entry: Mapping[str, object]) -> bool:
    return "fields" in entry and "value" not in entry


def add_metric(
    points: BatchBuilder, metric: Mapping[str, object], precision: str | None, at: int
) -> None:
    """Each numeric field is a point of its own series. Raises InvalidError for a bad metric."""
    measurement, fields = metric.get("name", metric.get("measurement")), metric["fields"]
    if not isinstance(measurement, str) or not measurement or not isinstance(fields, dict):
        raise InvalidError(
            'a metric needs a "name" and "fields", as in {"name": "cpu", "fields": {"idle": 98.5}}'
        )
    tags = parse_labels(metric.get("tags"))
    check_labels(tags, points.limits)
    source = Measurement(measurement, tags)
    stamp = metric.get("timestamp", metric.get("time"))
    time = NO_TIME if stamp is None else parse_timestamp(stamp, precision)
    for field, raw in fields.items():
        if isinstance(raw, str):
            points.skip()
            continue
        try:
            name = source.series_name(field)
            points.label(name, tags)
            points.add(name, parse_reading(raw), time, at)
        except InvalidError as error:
            points.reject(at, f"field {quote(field)}: {error}")
