"""Tables as loggers, dashboards and databases export them."""

import io
import random
from datetime import UTC, datetime, timedelta

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from service.errors import InvalidError, TooLargeError, UnreadableError
from service.formats.settings import IngestLimits
from service.formats.tables import read_table
from tests.formats.reading import many, rejected_at, series, table, times

T = 1_700_000_000


def labelled(rows, heading="where"):
    """`rows` are seconds, label and reading."""
    return "\n".join([f"timestamp,{heading},temp", *(f"{T + t},{who},{x}" for t, who, x in rows)])


def at_random(seed, mean=60):
    draw = random.Random(seed)
    return sorted(draw.sample(range(100 * mean), 100))


def sizes(body, **options):
    return {name: len(readings) for name, readings in series(body, **options).items()}


MINUTES = range(0, 6000, 60)
SOURCES = {
    "the same times": (MINUTES, MINUTES),
    "seconds apart": (MINUTES, [t + 2 for t in MINUTES]),
    "evenly staggered": (MINUTES, [t + 30 for t in MINUTES]),
    "at random": (at_random(1), at_random(2)),
    "one rare": (MINUTES, [t + 7 for t in MINUTES[::20]]),
    "one rare, at shared times": (MINUTES, MINUTES[::20]),
}


@pytest.mark.parametrize("in_blocks", [False, True], ids=["by time", "by source"])
@pytest.mark.parametrize(("hall", "attic"), SOURCES.values(), ids=SOURCES)
def test_recurring_text_names_rows_whatever_its_heading(hall, attic, in_blocks):
    rows = [(t, "hall", 20.5) for t in hall] + [(t, "attic", 20.5) for t in attic]
    rows = rows if in_blocks else sorted(rows)
    expected = {"hall.temp": len(hall), "attic.temp": len(attic)}
    assert sizes(labelled(rows)) == expected
    assert "series_column=none" in table(labelled(rows)).notes[0]
    assert sizes(labelled(rows), series_column="none") == {"temp": len(rows)}
    records = many([{"time": T + t, "where": who, "temp": x} for t, who, x in rows])
    assert set(records.names) == set(expected)


def test_sources_polled_at_random_on_one_clock_are_told_by_their_readings():
    draw = random.Random(3)
    rows = [(t, who := draw.choice("ab"), draw.gauss(30 * (who == "a"), 1)) for t in MINUTES]
    assert set(series(labelled(rows))) == {"a.temp", "b.temp"}


DESCRIPTIONS = {
    "constant": lambda row, draw: "hall",
    "a mode that lasts": lambda row, draw: ("heating", "cooling")[row // 10 % 2],
    "a flag at random": lambda row, draw: draw.choice(["raw", "raw", "checked"]),
    "a regular event": lambda row, draw: "measuring" if row % 10 else "purging",
    "remarks": lambda row, draw: "" if row % 3 else draw.choice(["wiped", "moved"]),
    "weekdays": lambda row, draw: ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"][row % 7],
    "all different": lambda row, draw: f"ticket-{row}",
}


@pytest.mark.parametrize("label", DESCRIPTIONS.values(), ids=DESCRIPTIONS)
def test_text_that_only_describes_one_series_leaves_its_name_alone(label):
    draw = random.Random(4)
    rows = [(t, label(row, draw), round(draw.gauss(20, 1), 2)) for row, t in enumerate(MINUTES)]
    assert sizes(labelled(rows)) == {"temp": 100}


def test_several_columns_name_rows_and_a_status_does_not():
    rows = [
        f"{T + t},{farm},{shed},{'new' if t < 3000 else 'used'},1"
        for t in MINUTES
        for farm in ("east", "west")
        for shed in ("x", "y")
    ]
    body = "\n".join(["time,farm,shed,filter,value", *rows])
    assert sizes(body) == dict.fromkeys(["east.x", "east.y", "west.x", "west.y"], 100)


def test_one_misspelt_name_does_not_merge_a_short_table():
    rows = [(t + lag, who, 1) for t in MINUTES[:4] for lag, who in ((0, "a"), (2, "b"))]
    assert sizes(labelled([(0, "**a**", 1), *rows[1:]])) == {
        "**a**.temp": 1,
        "a.temp": 3,
        "b.temp": 4,
    }


def test_a_row_that_lacks_its_name_is_reported():
    rows = [(t, who, 1) for t in MINUTES for who in ("a", "b")]
    read = table(labelled([*rows, (9000, "", 1)]))
    assert ([c.name for c in read.columns], rejected_at(read)) == (["a.temp", "b.temp"], [202])


def test_times_that_still_repeat_are_asked_about():
    rows = [(t, who, copy) for t in MINUTES for who in ("a", "b") for copy in range(3)]
    with pytest.raises(InvalidError, match=r"'where'.*--series-column 2"):
        table(labelled(rows))


def influx(*tables):
    lines = [
        "#group,false,false,true,true,false,false,true,true,true,true",
        "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double"
        + ",string" * 4,
        "#default,_result,,,,,,,,,",
        ",result,table,_start,_stop,_time,_value,_field,_measurement,core,zone",
    ]
    span = "2024-01-01T00:00:00Z,2024-01-02T00:00:00Z"
    for number, (field, core, zone) in enumerate(tables):
        lines += [
            f",,{number},{span},2024-01-01T0{number}:0{row}:00Z,{row}.5,{field},cpu,{core},{zone}"
            for row in range(3)
        ]
    return "\r\n".join(lines) + "\r\n\r\n"


def test_the_tags_of_influxdb_name_rows_where_they_differ():
    assert sizes(influx(("idle", 0, "eu"), ("idle", 1, "eu"), ("idle", 1, "us"))) == {
        **{"idle.cpu.0.eu._value": 3, "idle.cpu.1.eu._value": 3, "idle.cpu.1.us._value": 3}
    }
    assert sizes(influx(("idle", 0, "eu"), ("user", 0, "eu"))) == {
        "idle.cpu._value": 3,
        "user.cpu._value": 3,
    }


def column(*cells):
    return "\n".join(["timestamp,x", *(f"{T + row},{cell}" for row, cell in enumerate(cells))])


@pytest.mark.parametrize(
    ("usual", "other", "expected"),
    [
        ("840 ms", "1.18 s", 1180),
        ("840 ms", "950 µs", 0.95),
        ("840ms", "1.5s", 1500),
        ("50 s", "2.5 mins", 150),
        ("900 MiB", "1.5 GiB", 1536),
        ("900 kB/s", "1.1 MB/s", 1100),
        ("2.2 kW", "870 W", 0.87),
        ("940", "1.2 K", 1200),
        ("1.5 K", "940", 0.94),
        ("1.5 K", "2 Mil", 2000),
        ("940 req/s", "1.2K req/s", 1200),
        ("$940", "$1.2K", 1200),
        ("293.1 K", "294", 294),
        ("840 ms", "850", 850),
    ],
)
def test_units_that_scale(usual, other, expected):
    assert series(column(usual, usual, other, usual))["x"][2] == expected


@pytest.mark.parametrize(("usual", "other"), [("5 ms", "5 kW"), ("5 mph", "5 kph"), ("5 B", "5 b")])
def test_a_unit_of_another_kind_is_rejected(usual, other):
    assert rejected_at(table(column(usual, usual, other, usual))) == [4]


@pytest.mark.parametrize("clock", ["18.05.00", "18-05-00", "18h05", "18.05", "1805", "180500"])
def test_times_of_day_without_colons(clock):
    body = f"Date;Time;x\n23/03/2021;{clock};2,5\n23/03/2021;{clock.replace('8', '9')};3\n"
    assert times(body) == ["2021-03-23T18:05:00Z", "2021-03-23T19:05:00Z"]
    assert series(body) == {"x": [2.5, 3]}


def test_a_duration_beside_each_day_stays_a_series():
    body = "Date,Time\n2021-03-23,18.05\n2021-03-24,17.45\n"
    assert series(body) == {"Time": [18.05, 17.45]}


@pytest.mark.parametrize(("delimiter", "stray"), [(";", ";;,,"), (";", ",,"), (",", ";;;")])
def test_stray_separators_at_the_end_are_nothing(delimiter, stray):
    rows = [["time", "a", "b"], ["1", "2", "3"], ["2", "4", "5"], ["", "", ""]]
    body = "".join(
        delimiter.join(row) + stray[: len(stray) - n % 2] + "\r\n" for n, row in enumerate(rows)
    )
    assert series(body) == {"a": [2, 4], "b": [3, 5]}


@pytest.mark.parametrize(
    ("heading", "hour"),
    [
        ("Date-Time (EDT)", 16),
        ("Time PST", 20),
        ("time_CEST", 10),
        ("Date-Time (EST/EDT)", 16),
        ("Date-Time (CST/CDT)", 17),
        ("Time [Asia/Tokyo]", 3),
        ("Time (+02:00)", 10),
        ("Date/Time", 12),
        ("Time (est.)", 12),
    ],
)
def test_a_zone_in_the_heading(heading, hour):
    body = f"{heading},x\n2024-07-01 12:00,1\n"
    assert times(body) == [f"2024-07-01T{hour:02}:00:00Z"]
    assert times(body, timezone="UTC") == ["2024-07-01T12:00:00Z"]


def test_a_heading_s_zone_that_stands_for_several_is_asked_about():
    with pytest.raises(InvalidError, match=r"'CST'.*--timezone"):
        table("Date-Time (CST),x\n2024-07-01 12:00,1\n")


def test_a_sensor_that_does_not_answer_has_missing_readings():
    assert series(column(1, "unavailable", "Unknown", 2)) == {"x": [1, None, None, 2]}


def test_rows_of_words_under_the_names_are_header():
    body = (
        '"TOA5","Mast","CR300","7","Std.10","CPU:a.CR300","12","Hourly"\n'
        '"TIMESTAMP","RECORD","Sun","Wind"\n"TS","RN","W/m^2","meters/second"\n"","","Avg","WVc"\n'
        '"2024-01-02 00:00:00",0,1.5,"NAN"\n"2024-01-02 01:00:00",1,2.5,4\n'
    )
    assert series(body) == {"Sun": [1.5, 2.5], "Wind": [None, 4]}


def test_formatting_is_not_data():
    book = openpyxl.Workbook()
    for row in [["time", "x"], [T, 1.5], [T + 1, 2.5]]:
        book.active.append(row)
    for row in range(1, 200):
        book.active.cell(row, 16_384).number_format = "0.00"
    book.save(saved := io.BytesIO())
    read = read_table(saved.getvalue(), limits=IngestLimits(points_per_request=10))
    assert read.only().values.tolist() == [1.5, 2.5]


def parquet(**columns):
    pyarrow.parquet.write_table(pyarrow.table(columns), saved := io.BytesIO())
    return saved.getvalue()


def test_parquet():
    moments = [datetime(2024, 1, 2, tzinfo=UTC) + timedelta(minutes=row // 2) for row in range(4)]
    body = parquet(
        __index_level_0__=pyarrow.array(moments, pyarrow.timestamp("ns", "Asia/Tokyo")),
        device=pyarrow.array(["a", "b"] * 2).dictionary_encode(),
        flow=pyarrow.array([1.234, 987, None, 0.1], pyarrow.float32()),
        pump=[{"on": True}, {"on": False}, None, {"on": True}],
        note=['a\t"b', "# c", None, ""],
        spectrum=[[1, 2]] * 4,
        raw=[b"\xff"] * 4,
    )
    assert series(body) == {
        **{"a.flow": [1.234, None], "b.flow": [987, 0.1]},
        **{"a.pump.on": [1, None], "b.pump.on": [0, 1]},
    }
    assert times(body) == ["2024-01-02T00:00:00Z", "2024-01-02T00:01:00Z"]
    assert many(parquet(x=[1, None, 3])).values.size == 3


@pytest.mark.parametrize(
    ("kind", "stored", "names"),
    [
        (pyarrow.binary(), [b"hall", "küche".encode()], ["hall", "küche"]),
        (pyarrow.large_binary(), [b"a", b"b"], ["a", "b"]),
        (pyarrow.binary_view(), [b"a", b"b"], ["a", "b"]),
        (pyarrow.string_view(), ["a", "b"], ["a", "b"]),
        (pyarrow.binary(2), [b"\xff\t", b"\xff\n"], [r"\xff\x09", r"\xff\x0a"]),
        (
            pyarrow.uuid(),
            [b"\xaa" * 16, b"\xbb" * 16],
            ["aaaaaaaa-aaaa-aaaa-aaaa-aaaaaaaaaaaa", "bbbbbbbb-bbbb-bbbb-bbbb-bbbbbbbbbbbb"],
        ),
    ],
)
def test_parquet_names_of_any_type_keep_sensors_apart(kind, stored, names):
    body = parquet(sensor=pyarrow.array(stored * 2, kind), value=[1, 10, 2, 20])
    assert series(body) == dict(zip(names, [[1, 2], [10, 20]], strict=True))


def test_parquet_that_is_damaged_or_too_large():
    body = parquet(x=[0] * 100_000)
    with pytest.raises(UnreadableError, match="Parquet"):
        table(body[:-9])
    with pytest.raises(TooLargeError, match="points_per_request"):
        read_table(body, limits=IngestLimits(points_per_request=100))
