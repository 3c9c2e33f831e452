"""Numbers and dates as people write them."""

import io
import zipfile
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.errors import InvalidError, TooLargeError, UnreadableError
from service.formats.settings import IngestLimits
from service.formats.tables import read_table
from tests.formats.reading import rejected_at, seeded, series, table, times, values
from tests.support.signals import SECOND


def numbers(*cells, delimiter=";"):
    rows = [f'{row}{delimiter}"{cell}"' for row, cell in enumerate(cells)]
    return "\n".join([f"timestamp{delimiter}value", *rows])


def dated(*cells, heading="when"):
    return "\n".join([f"{heading};value", *(f"{cell};1" for cell in cells)])


@pytest.mark.parametrize(
    "cells",
    [
        ("1234.5", "-2"),
        ("1,234.5", "\u22122"),
        ("1.234,5", "2-"),
        ("1 234,5", "(2)"),
        ("1\u202f234,5", "-2,0"),
        ("1'234.5", "-2."),
        ("1,2345E+03", "-2e0"),
        ("$1,234.50", "-$2"),
        ("1234.5 °C", "-2°C"),
        ("1234,5%", "-2 %"),
        ("\uff11\uff12\uff13\uff14.\uff15", " -2 "),
    ],
)
def test_spellings_of_numbers(cells):
    assert series(numbers(*cells)) == {"value": [1234.5, -2]}


def test_one_clear_number_settles_the_mark_for_the_rest():
    assert series(numbers("1.234", "5,5")) == {"value": [1234, 5.5]}
    assert series(numbers("1,234", "0,125")) == {"value": [1.234, 0.125]}
    assert series(numbers("1,234", "12,34,567")) == {"value": [1234, 1234567]}
    assert series("t;a;b\n1;1.234;0,5\n2;2.500;1\n") == {"a": [1234, 2500], "b": [0.5, 1]}
    assert series(numbers("1.234", "987", delimiter=",")) == {"value": [1.234, 987]}
    assert series("1.234\n2.345\n") == {"value": [1.234, 2.345]}


@pytest.mark.parametrize(
    "body", [numbers("1.234", "2.345"), numbers("1,234", "987", delimiter=","), "1.234\n987\n"]
)
def test_a_mark_that_reads_two_ways_is_asked_about(body):
    with pytest.raises(InvalidError, match=r"'1.234' on line \d.*--decimal"):
        table(body)
    firsts = {table(body, decimal=mark).only().values[0] for mark in ("point", "comma")}
    assert firsts == {1.234, 1234}


@pytest.mark.parametrize("cell", ["1,5", "1_000", "10²", "5 W", "#DIV/0!", "1e999", "<0.5", "0x10"])
def test_a_cell_unlike_the_others_is_rejected(cell):
    read = table(numbers("1.5 ms", cell, "2.5 ms", "3.5 ms"))
    assert (values(read.only()), rejected_at(read)) == ([1.5, 2.5, 3.5], [3])


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#N/A", "NULL", "-"])
def test_missing_readings(cell):
    assert series(numbers("1.5", cell, "2")) == {"value": [1.5, None, 2]}


@pytest.mark.parametrize(
    "cell",
    [
        "2024-01-31T15:04:00Z",
        "2024-01-31 15:04",
        "2024-01-31 15:04:00,000",
        "2024-01-31T20:34:00+05:30",
        "2024-01-31 10:04:00-0500",
        "2024-01-31 10:04-05",
        "2024-01-31 16:04:00 +0100 CET",
        "2024-01-31 10:04:00 EST",
        "2024-01-31T16:04:00+01:00[Europe/Berlin]",
        "2024-01-31_15-04-00",
        "2024/1/31 15:04:00",
        "2024.01.31 15:04",
        "2024年1月31日 15:04",
        "31/01/2024 15:04",
        "31-01-2024 15.04.00",
        "31.01.2024, 15:04",
        "1/31/2024 3:04 PM",
        "1/31/24 3:04:00\u202fpm",
        "31 Jan 2024 15:04",
        "31-JAN-24 03.04.00.000000 PM",
        "31. Januar 2024 15:04",
        "January 31st, 2024 at 3:04 p.m.",
        "Wed, 31 Jan 2024 15:04:00 GMT",
        "Wed Jan 31 15:04:00 UTC 2024",
        "Wed Jan 31 2024 16:04:00 GMT+0100 (Central European Standard Time)",
        "31/Jan/2024:08:04:00 -0700",
        "20240131T150400Z",
        "20240131150400",
        "202401311504",
        "1706713440",
        "1706713440,0",
        "1706713440000",
        "1706713440000000000",
    ],
)
def test_spellings_of_times(cell):
    assert times(dated(cell, heading="timestamp")) == ["2024-01-31T15:04:00Z"]


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (dated("1/31/2024 12:00 AM"), "2024-01-31T00:00:00Z"),
        (dated("1/31/2024 12:30 PM"), "2024-01-31T12:30:00Z"),
        (dated("2024-01-31 24:00"), "2024-02-01T00:00:00Z"),
        (dated("01.02.2024"), "2024-02-01T00:00:00Z"),
        (dated("01/02/2024", "13/02/2024"), "2024-02-01T00:00:00Z"),
        (dated("01/02/2024", "01/13/2024"), "2024-01-02T00:00:00Z"),
        (dated("12/02/24", "13/02/24"), "2024-02-12T00:00:00Z"),
        (dated("1949-01"), "1949-01-01T00:00:00Z"),
        (dated("20240131", heading="date"), "2024-01-31T00:00:00Z"),
        (dated("45322,6277777778", heading="Date"), "2024-01-31T15:04:00Z"),
        (dated("2024-01-31 10:04", heading="Date Time, GMT-05:00"), "2024-01-31T15:04:00Z"),
        (dated("1500", "2500", heading="time (ms)"), "1970-01-01T00:00:01.500Z"),
        (dated("1706713440123456789", heading="created_at"), "2024-01-31T15:04:00.123456789Z"),
        ("year,month,day,hour,x\n2024,1,31,15,5\n", "2024-01-31T15:00:00Z"),
        ("timestamp value\n1/31/2024 3:04 PM 5\n", "2024-01-31T15:04:00Z"),
        ("timestamp value\n2024-01-31 16:04 +0100 5\n", "2024-01-31T15:04:00Z"),
    ],
)
def test_first_time(body, expected):
    assert times(body)[0] == expected
    assert len(table(body).columns) == 1


def test_a_bad_time_does_not_round_the_others():
    read = table(dated("1706713440123456789", "", "1706713440123456791", heading="time"))
    assert read.only().times.tolist() == [1706713440123456789, 1706713440123456791]


@pytest.mark.parametrize(
    ("cells", "words", "options", "expected"),
    [
        (["01/02/2024"], "line 2.*--date-order", {"date_order": "mdy"}, "2024-01-02T00:00:00Z"),
        (["24/03/15"], "the year may come", {"date_order": "ymd"}, "2024-03-15T00:00:00Z"),
        (["24.03.15", "24.03.16"], "the year may", {"date_order": "ymd"}, "2024-03-15T00:00:00Z"),
        (["45322.5"], "--precision excel", {"precision": "excel"}, "2024-01-31T12:00:00Z"),
        (["2024013115"], "--date-order", {"date_order": "ymd"}, "2024-01-31T15:00:00Z"),
        (
            ["2024-07-01 13:00 BST"],
            "--timezone",
            {"timezone": "Europe/London"},
            "2024-07-01T12:00:00Z",
        ),
    ],
)
def test_an_open_time_names_the_option_that_settles_it(cells, words, options, expected):
    body = dated(*cells, heading="timestamp")
    with pytest.raises(InvalidError, match=words):
        table(body)
    assert times(body, **options)[0] == expected


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["13/01/2024", "01/14/2024"], "some dates have the day first"),
        (["10:00:00", "10:00:01"], "--time-column none"),
        (["Monday", "Tuesday"], "cannot be read"),
        (["1.70671E+12"] * 3, "rounded"),
    ],
)
def test_times_that_cannot_be_used(cells, words):
    with pytest.raises(InvalidError, match=words):
        table(dated(*cells, heading="time"))


def test_dates_that_do_not_exist_are_rejected():
    good = ["2024-02-29 10:00"] * 4
    bad = ["2023-02-29 10:00", "2024-02-01 25:00", "2024-02-01 13:00 PM", "9999-01-01 00:00"]
    assert rejected_at(table(dated(*good, *bad))) == [6, 7, 8, 9]


@pytest.mark.parametrize("minutes", [10, 30, 60])
@pytest.mark.parametrize(
    "day", [datetime(2024, 10, 26, tzinfo=UTC), datetime(2024, 3, 30, tzinfo=UTC)]
)
@pytest.mark.parametrize("direction", [1, -1])
def test_local_times_across_a_clock_change(day, minutes, direction):
    instants = [day + timedelta(minutes=step) for step in range(0, 3 * 1440, minutes)]
    cells = [f"{at.astimezone(ZoneInfo('Europe/Berlin')):%d.%m.%Y %H:%M}" for at in instants]
    read = table(dated(*cells[::direction]), timezone="Europe/Berlin")
    assert read.only().times.tolist() == [int(at.timestamp()) * SECOND for at in instants]


@seeded
@given(
    st.lists(st.datetimes(datetime(1900, 1, 1), datetime(2200, 1, 1)), min_size=1, max_size=20),
    st.sampled_from(
        [
            ("%Y-%m-%dT%H:%M:%S", None),
            ("%d %B %Y %I:%M:%S %p", None),
            ("%a %b %d %H:%M:%S %Y", None),
            ("%d/%m/%Y %H:%M:%S", "dmy"),
            ("%m-%d-%Y %I:%M:%S%p", "mdy"),
        ]
    ),
)
def test_dates_agree_with_the_standard_library(moments, spelling):
    pattern, order = spelling
    read = times(dated(*(moment.strftime(pattern) for moment in moments)), date_order=order)
    assert read == [f"{moment:%Y-%m-%dT%H:%M:%S}Z" for moment in sorted(moments)]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def test_a_workbook():
    rows = [["Report"], [], ["When", "Flow\n(l/s)", "Note"], [datetime(2024, 1, 2), 1.234, '"a\tb']]
    rows += [[datetime(2024, 1, 2, 0, 1), None], [datetime(2024, 1, 2, 0, 2), 987]]
    body = workbook(About=[["Made by the plant"]], Data=rows)
    assert series(body) == {"Flow (l/s)": [1.234, None, 987]}
    assert times(body) == [f"2024-01-02T00:0{minute}:00Z" for minute in range(3)]
    assert table(body).only().lines.tolist() == [4, 5, 6]
    apart = workbook(Data=[["Date", "Time", "x"], [datetime(2024, 1, 2), time(3, 4), 5]])
    assert times(apart) == ["2024-01-02T03:04:00Z"]


def test_choosing_a_sheet():
    body = workbook(North=[[1], [2]], South=[[3], [4]])
    with pytest.raises(InvalidError, match="--sheet"):
        table(body)
    assert series(body, sheet="south") == series(body, sheet="2") == {"value": [3, 4]}
    with pytest.raises(InvalidError, match="North"):
        table(body, sheet="East")


def test_archives_that_are_no_workbook_or_unpack_too_far():
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", "1\n" * 100_000)
    with pytest.raises(UnreadableError, match="unpack it"):
        table(packed.getvalue())
    with pytest.raises(TooLargeError, match="decompressed_bytes"):
        read_table(packed.getvalue(), limits=IngestLimits(decompressed_bytes=100_000))
