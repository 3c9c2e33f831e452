"""Labels are stored with each series, so one line could otherwise take hundreds of megabytes."""

import json
import tracemalloc

import pytest

from service.formats.line_protocol import parse_line_protocol
from service.formats.mqtt_payload import parse_message
from tests.formats.reading import LIMITS, many
from tests.formats.test_remote_write import parse, sample, series

FIELDS = {f"f{number}": 1 for number in range(2000)}


def line(tags, measurement="m"):
    start = ",".join([measurement, *(f"{key}={value}" for key, value in tags.items())])
    return f"{start} {','.join(f'{key}=1' for key in FIELDS)}\n".encode()


def query_answer(tags):
    result = [{"metric": tags, "value": [1700000000, "1"]}]
    return {"data": {"resultType": "vector", "result": result}}


READERS = {
    "line protocol": lambda tags: parse_line_protocol(line(tags), LIMITS),
    "MQTT": lambda tags: parse_message("t", line(tags), LIMITS),
    "Telegraf": lambda tags: many({"name": "m", "tags": tags, "fields": FIELDS}),
    "point": lambda tags: many(json.dumps({"series": "m", "value": 1, "labels": tags})),
    "query": lambda tags: many(query_answer(tags)),
    "remote write": lambda tags: parse(series("m", sample(1, 1), **tags)),
}


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_every_reader_bounds_the_labels_together(read):
    assert read({"a": "x" * 2047, "b": "x" * 2047}).names
    batch = read({f"t{number:02}": "x" * 2000 for number in range(60)})
    (refusal,) = batch.rejected
    assert not batch.names
    assert "120,180 bytes, over the limit of 4,096" in refusal.reason


@pytest.mark.parametrize(
    "body",
    [line({}, "m" * 100_000), line({}, "m" * 20_000) + b"a x=1\n" * 4],
    ids=["alone", "among plain lines"],
)
def test_the_start_of_a_line_is_not_copied_for_each_field(body):
    tracemalloc.start()
    try:
        batch = parse_line_protocol(body, LIMITS)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert len(batch.names) >= len(FIELDS)
    assert peak < 5_000_000
