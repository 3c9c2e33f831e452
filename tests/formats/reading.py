"""Short ways to call the parsers and to look at what they give."""

import json
import math

from hypothesis import HealthCheck, settings

from service.formats.batch import NO_TIME
from service.formats.body import parse_points_body, parse_series_body
from service.formats.options import TableOptions
from service.formats.settings import IngestLimits
from service.formats.tables import read_table
from service.formats.timestamps import format_timestamps

LIMITS = IngestLimits()

seeded = settings(
    derandomize=True,
    max_examples=120,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)


def as_bytes(body):
    if isinstance(body, bytes):
        return body
    return (body if isinstance(body, str) else json.dumps(body)).encode()


def one(body, limits=LIMITS, content_type="", **options):
    return parse_series_body(as_bytes(body), "s", limits, TableOptions(**options), content_type)


def many(body, limits=LIMITS, **options):
    return parse_points_body(as_bytes(body), limits, TableOptions(**options))


def table(body, **options):
    return read_table(as_bytes(body), TableOptions(**options))


def values(holder):
    """With None for a missing reading, so that lists compare equal."""
    return [None if math.isnan(value) else value for value in holder.values.tolist()]


def points(batch):
    """(series, value, time or None) for each point."""
    names = [batch.names[place] for place in batch.series]
    times = [None if time == NO_TIME else time for time in batch.times.tolist()]
    return list(zip(names, values(batch), times, strict=True))


def rejected_at(holder):
    return [rejection.at for rejection in holder.rejected]


def series(body, **options):
    """Each series' values in a table, which must have nothing wrong with it."""
    read = table(body, **options)
    assert read.rejected == []
    return {column.name: values(column) for column in read.columns}


def times(body, **options):
    read = table(body, **options)
    assert read.rejected == []
    return format_timestamps(read.columns[0].times)
