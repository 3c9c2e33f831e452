"""Timestamps, names, decompression, options and export."""

import csv
import gzip
import io
import math
import tracemalloc
import zlib

import numpy as np
import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from typer.testing import CliRunner

from service.cli.table_options import with_table_options
from service.errors import InvalidError, TooLargeError, UnreadableError, UnsupportedError
from service.formats.compression import BodyReader
from service.formats.export import write_csv
from service.formats.names import Measurement, check_labels, check_series_name
from service.formats.options import TableOptions
from service.formats.settings import IngestLimits, MqttSettings
from service.formats.timestamps import (
    TIME_LIMIT,
    format_timestamp,
    format_timestamps,
    parse_timestamp,
    parse_timestamps,
)
from tests.formats.reading import LIMITS, seeded


@pytest.mark.parametrize(
    "stamp",
    [
        1700000000.123,
        "1700000000.123",
        1700000000123,
        1700000000123000,
        1700000000123000000,
        "2023-11-14T22:13:20.123Z",
        "2023-11-14 22:13:20.123",
        "2023-11-14t22:13:20,1230000009z",
        "2023-11-15T03:43:20.123+05:30",
        "2023-11-14T17:13:20.123-0500",
    ],
)
def test_one_instant_however_it_is_written(stamp):
    assert parse_timestamp(stamp) == 1700000000123000000
    assert set(parse_timestamps([stamp] * 50, None)) == {1700000000123000000}


def test_a_leap_second_is_the_next_minute():
    assert format_timestamp(parse_timestamp("2016-12-31T23:59:60Z")) == "2017-01-01T00:00:00Z"


@pytest.mark.parametrize(
    "stamp",
    [
        *("", "01/02/2024", "2024-13-01", "2024-01-01T25:00:00Z", "2024-01-01T00:00:00+25:00"),
        *("0001-01-01T00:00:00Z", "2024-01-01 00:00 CET", 10**10, 2**63, -(2**63), math.nan, True),
    ],
)
def test_bad_timestamps(stamp):
    for stamps in ([stamp], [stamp] * 50):
        with pytest.raises(InvalidError):
            parse_timestamps(stamps, None)


@seeded
@given(st.lists(st.integers(1 - TIME_LIMIT, TIME_LIMIT - 1), min_size=1, max_size=3))
def test_formatting_is_exact(times):
    texts = format_timestamps(np.array(times))
    assert texts == [format_timestamp(time) for time in times]
    assert parse_timestamps(texts * 30, None).tolist() == times * 30


def test_formatting_keeps_only_the_decimals_it_needs():
    endings = [format_timestamp(time)[19:] for time in (0, 10**8, 1000, 10)]
    assert endings == ["Z", ".100Z", ".000001Z", ".000000010Z"]


@pytest.mark.parametrize(
    "name", ["plant/3/temp", 'cpu{a="b"}', "温度\u00a0°C", "👨\u200d🔬", "é" * 256]
)
def test_good_names(name):
    assert check_series_name(name) == name


@pytest.mark.parametrize(
    "name", ["", " ", "a\n", "\x1b[0m", "\x9b", "a\u202eb", "\udcff", "é" * 257]
)
def test_bad_names(name):
    with pytest.raises(InvalidError) as raised:
        check_series_name(name)
    assert str(raised.value).isprintable()


def test_long_tagged_names_are_cut_and_stay_apart():
    sources = [Measurement("m", {"path": "é" * 600 + ending}) for ending in "ab"]
    names = {source.series_name() for source in sources}
    assert all(name.startswith('m{path="é') and len(name.encode()) <= 512 for name in names)
    names |= {Measurement("m" * 600, {}).series_name(field) for field in "ab"}
    assert len(names) == 4


def test_a_tag_cannot_pass_for_two():
    one, two = Measurement("m", {"a": 'x",b="y'}), Measurement("m", {"a": "x", "b": "y"})
    assert one.series_name() != two.series_name() == 'm{a="x",b="y"}'


@pytest.mark.parametrize("labels", [{"": "a"}, {"a": "\0"}, {"a": "long"}, {"a": "", "b": ""}])
def test_bad_labels(labels):
    limits = IngestLimits(labels=1, label_bytes=4)
    check_labels({"a": "x\ny"}, limits)
    with pytest.raises(InvalidError):
        check_labels(labels, limits)


def gather(data, encoding, limits=LIMITS, step=1000):
    reader = BodyReader(limits, encoding)
    for start in range(0, len(data), step):
        reader.feed(data[start : start + step])
    return reader.finish()


@seeded
@given(st.lists(st.binary(max_size=200), min_size=1, max_size=3), st.integers(1, 100))
def test_unpacking_in_any_chunks(parts, step):
    whole = b"".join(parts)
    assert gather(b"".join(map(gzip.compress, parts)), "GZIP", step=step) == whole
    assert gather(zlib.compress(whole), "deflate", step=step) == whole


def test_a_bomb_is_refused_without_being_unpacked():
    bomb = gzip.compress(bytes(20_000_000), 1)
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match="decompressed_bytes"):
            gather(bomb, "gzip", IngestLimits(decompressed_bytes=10_000), step=len(bomb))
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()


def test_body_refusals():
    limits = IngestLimits(body_bytes=30, decompressed_bytes=100)
    assert gather(gzip.compress(bytes(100)), "gzip", limits) == bytes(100)
    with pytest.raises(TooLargeError, match="body_bytes"):
        BodyReader(limits, content_length=31)
    with pytest.raises(TooLargeError, match="body_bytes"):
        gather(bytes(31), "", limits, step=7)
    with pytest.raises(UnsupportedError):
        BodyReader(limits, "br")
    for damaged in (b"plain", gzip.compress(b"1")[:-1], gzip.compress(b"1") + b"more"):
        with pytest.raises(UnreadableError):
            gather(damaged, "gzip")


def test_options_are_the_same_in_commands_and_urls():
    seen = []
    app = typer.Typer()

    @app.command()
    @with_table_options
    def command(file: str, *, table: TableOptions) -> None:
        seen.append((file, table))

    CliRunner().invoke(app, ["f", "--column", "a", "--column", "b", "--date-order", "dmy"])
    options = TableOptions(column=("a", "b"), date_order="dmy")
    assert seen == [("f", options)]
    query = [("column", "a"), ("column", "b"), ("date_order", "dmy"), ("scores", "true")]
    assert TableOptions.from_query(query) == options


@pytest.mark.parametrize(
    "option",
    [
        *(("timezone", zone) for zone in ("Mars/Base", "../etc", "Europe", "\0", "x" * 300)),
        *(("encoding", name) for name in ("nothing", "hex", "punycode", "\0")),
        ("decimal", "both"),
        ("header", "0"),
    ],
    ids=lambda option: ascii(option)[:40],
)
def test_bad_options(option):
    with pytest.raises(InvalidError, match=option[0]):
        TableOptions.from_query([option])


@pytest.mark.parametrize(
    "given", [{"url": "http://u:secret@h"}, {"url": "mqtt://u:secret@h:x"}, {"topics": ["a/#/b"]}]
)
def test_bad_mqtt_settings_keep_the_password_out_of_the_message(given):
    with pytest.raises(ValidationError) as raised:
        MqttSettings(**given)
    assert "secret" not in str(raised.value)


def test_exported_text_is_never_a_formula():
    texts = ["=1+1", " @x", "-a", "\t+b", "a;=c", "a-b"]
    exported = write_csv(["=h"], [[*texts, -1.5, np.float64(2), math.nan, None]])
    assert list(csv.reader(io.StringIO(exported))) == [
        ["'=h"],
        ["'=1+1", "' @x", "'-a", "'\t'+b", "a;'=c", "a-b", "-1.5", "2.0", "", ""],
    ]
