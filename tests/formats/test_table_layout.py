"""A table as people save it gives the same series as a clean one."""

import gzip
import io
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.errors import InvalidError, OffbeatError, TooLargeError, UnreadableError
from service.formats.body import parse_points_body
from service.formats.options import TableOptions
from service.formats.settings import IngestLimits
from service.formats.tables import read_table
from tests.formats.reading import LIMITS, rejected_at, seeded, series, table, times, values
from tests.support.signals import SECOND

HEADER = "timestamp,Température,flow\n"
ROWS = "2024-03-13 10:00:00,21.5,1200\n2024-03-13 10:01:00,-0.75,7\n2024-03-13 10:02:00,22,35\n"
CLEAN = HEADER + ROWS
SERIES = {"Température": [21.5, -0.75, 22], "flow": [1200, 7, 35]}
TIMES = ["2024-03-13T10:00:00Z", "2024-03-13T10:01:00Z", "2024-03-13T10:02:00Z"]


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


SAME = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "separate accents": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": CLEAN.replace(",", "    "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "padded": CLEAN.replace(",", " , "),
    "quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "quoted and padded": each_line(lambda line: '"' + line.replace(",", '" , "') + '"'),
    "trailing delimiter": each_line(lambda line: line + ","),
    "trailing delimiter on rows": HEADER + ROWS.replace("\n", ",\n"),
    "markdown": each_line(lambda line: f"| {line.replace(',', ' | ')} |").replace(
        "\n", "\n|---|---|---|\n", 1
    ),
    "fenced": f"```csv\n{CLEAN}```\n",
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n  \n,,\n"),
    "title": "Plant report; week 11\n\n" + CLEAN,
    "padded title": "Plant report,,\n,,\n" + CLEAN,
    "details": "Serial,12345\nExported,2024-03-14\n2024-03-14\nInterval,60,s\n" + CLEAN,
    "comments": "# made by a logger\n" + CLEAN.replace("7\n", "7\n# restarted, 5\n"),
    "commented header": "# " + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "units": HEADER + ",°C,l/min\n" + ROWS,
    "groups": "Details,Inside,Outside\n" + CLEAN,
    "total": CLEAN + "Total,42.75,1242\n",
    "header again": CLEAN.replace("7\n", "7\n" + HEADER),
    "newest first": HEADER + "".join(reversed(ROWS.splitlines(keepends=True))),
    "time last": each_line(lambda line: ",".join([*line.split(",")[1:], line.split(",")[0]])),
    "remarks": HEADER.rstrip() + ",remarks\n" + ROWS.replace("\n", ',"fine; a, b\nand ""c"""\n'),
    "index": "".join(f"{n - 1 if n else ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
    "date and time": CLEAN.replace("timestamp", "Date,Time").replace("13 ", "13,"),
    "across": "".join(
        ",".join(cells) + "\n"
        for cells in zip(*(line.split(",") for line in CLEAN.splitlines()), strict=True)
    ),
    "zero bytes at the end": CLEAN + "\0" * 8,
}


@pytest.mark.parametrize("body", SAME.values(), ids=SAME)
def test_same_as_the_clean_table(body):
    assert series(body) == SERIES
    assert times(body) == TIMES


@pytest.mark.parametrize(
    "body",
    [
        "1.5\n2\n-3.25\n",
        "VALUE\n1.5\n\n2\n-3.25",
        "Report of the week\n\nvalue\n1.5\n2\n-3.25",
        "value\n1,5\n2\n-3,25\n",
        "1,5\n2\n-3,25\n",
        '"1,5"\n"2"\n"-3,25"\n',
        "1.5,2,-3.25",
        "1.5, 2, -3.25,\n",
        "1,5;2;-3,25",
        "   1.5000e+00   2.0000e+00  -3.2500e+00\n",
        "value\n1.5\t2\t-3.25\n",
        "value,1.5,2,-3.25",
        ",0\n0,1.5\n1,2\n2,-3.25\n".replace(",0", ",value", 1),
    ],
)
def test_one_column_or_one_row(body):
    assert series(body) == {"value": [1.5, 2, -3.25]}
    assert table(body).only().times is None


def test_a_row_longer_than_the_sample_is_read_whole():
    assert series(" ".join(map(str, range(5000)))) == {"value": list(range(5000))}


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (ROWS, {"column 2": SERIES["Température"], "column 3": SERIES["flow"]}),
        ("1700000000,5\n1700000060,6\n", {"value": [5, 6]}),
        ("logged,flow\n1700000000,5\n1700000060,6\n", {"flow": [5, 6]}),
        ("5.5,1700000000\n6,1700000060\n", {"value": [5.5, 6]}),
        ("2024\nvalue\n1.5\n2.5\n", {"value": [1.5, 2.5]}),
        ("100\ntime,value\n1,5\n2,6\n", {"value": [5, 6]}),
        ("1700000000,5.5", {"value": [5.5]}),
        ("0,7\n1,3\n2,9\n3,4\n", {"value": [7, 3, 9, 4]}),
        ("a,b\n1,5\n2,7\n", {"a": [1, 2], "b": [5, 7]}),
        ("Temperature, °C\n21,5\n22,7\n", {"Temperature, °C": [21.5, 22.7]}),
        ("a,a,\n1.5,2,3\n", {"a": [1.5], "a (2)": [2], "column 3": [3]}),
        ("timestamp,101,102\n1,5.5,6\n2,7,8\n", {"101": [5.5, 7], "102": [6, 8]}),
        ("time,a,b\n1,,\n2,5,NA\n3,,7\n", {"a": [None, 5, None], "b": [None, None, 7]}),
        ('PM2.5\n1\n""\n2\n', {"PM2.5": [1, None, 2]}),
        ("NaN\n1\n2\n", {"value": [None, 1, 2]}),
        ("time,value\n1,\n", {"value": [None]}),
        ("time,a,b\n1,2,3\n2,4\n", {"a": [2, 4], "b": [3, None]}),
        ("t,T\n0,21.5\n1,20\n2,22\n", {"T": [21.5, 20, 22]}),
        ("time,size\n0.31,1\n0.12,2\n0.55,3\n", {"time": [0.31, 0.12, 0.55], "size": [1, 2, 3]}),
        ("ts,response_time\n1,5\n2,6\n", {"response_time": [5, 6]}),
        ("time,pump\n1,ON\n2,off\n", {"pump": [1, 0]}),
        (
            '"x" "y"\n' + "".join(f'"{n}" 5.5 7\n' for n in range(1, 6)),
            {"x": [5.5] * 5, "y": [7] * 5},
        ),
        ("1,\n5,\n2,\n", {"value": [1, 5, 2]}),
        (
            '"TIMESTAMP","RECORD","x"\n"TS","RN","V"\n"2024-01-02",0,5\n"2024-01-03",1,6\n',
            {"x": [5, 6]},
        ),
        ("Time,UTC\ntime,x\n1,5\n2,6\n", {"x": [5, 6]}),
    ],
)
def test_which_columns_are_series(body, expected):
    assert series(body) == expected


def test_label_columns_are_truth_and_not_series():
    body = "timestamp;flow;Anomaly;changepoint\n0;5;0.0;0.0\n1;6;1.0;1.0\n2;7;1.0;0.0\n"
    assert series(body) == {"flow": [5, 6, 7]}
    assert table(body).only().truth.tolist() == [False, True, True]
    assert series(body, column=("anomaly",)) == {"Anomaly": [0, 1, 1]}
    assert series("t,anomaly,x\n1,0.3,1\n2,0.9,2\n") == {"anomaly": [0.3, 0.9], "x": [1, 2]}


def test_rows_that_name_their_series():
    body = "series,timestamp,value,score\na,2,1.5,9\n'=b,1,2.5,9\na,1,3.5,9\n"
    assert series(body) == {"a": [3.5, 1.5], "=b": [2.5]}
    assert series(body, column=("a",)) == {"a": [3.5, 1.5]}
    assert series("time,device,x,y\n1,a,1,2\n1,b,3,4\n") == {
        **{"a.x": [1], "b.x": [3], "a.y": [2], "b.y": [4]}
    }


def test_interleaved_series_are_never_mixed_silently():
    body = "time,room,value\n1,hall,5\n1,attic,9\n2,hall,6\n2,attic,8\n"
    assert series(body) == series(body, series_column="room") == {"hall": [5, 6], "attic": [9, 8]}
    assert series(body, series_column="none") == {"value": [5, 9, 6, 8]}


def test_choosing_columns():
    assert (
        series(CLEAN, column=("FLOW",)) == series(CLEAN, column=("3",)) == {"flow": [1200, 7, 35]}
    )
    with pytest.raises(InvalidError, match=r"no column 'wind'.*flow"):
        table(CLEAN, column=("wind",))
    with pytest.raises(InvalidError, match="--column"):
        table(CLEAN).only()


def test_order_of_rows():
    body = b"timestamp,value\n1,10\n3,30\n2,20\n3,31\n4,40\n"
    assert values(read_table(body).only()) == [10, 20, 30, 31, 40]
    assert read_table(body).only().lines.tolist() == [2, 4, 3, 5, 6]
    assert values(read_table(body, file_order=True).only()) == [10, 30, 20, 31, 40]
    backwards = b"timestamp,value\n3,31\n3,30\n2,20\n1,10\n"
    assert values(read_table(backwards, file_order=True).only()) == [10, 20, 30, 31]


def test_a_bad_row_is_reported_and_costs_no_other():
    read = table(
        'time,a,b\n1,ERR,2\n2,3,4\nsoon,5,6\n4,7,8,9\n5,"9,10\n6,inf,11\n7,12,13\n8,14,15\n9,1,2\n'
    )
    assert rejected_at(read) == [2, 4, 5, 6, 7]
    assert [values(column) for column in read.columns] == [[3, 12, 14, 1], [2, 4, 11, 13, 15, 2]]
    assert "'ERR' in column 'a'" in read.rejected[0].reason


def test_bad_rows_at_the_top_are_not_taken_for_a_header():
    failing = "".join(f"{row},ERR\n" for row in range(10))
    working = "".join(f"{row},5.5\n" for row in range(10, 40))
    read = table("timestamp,flow\n" + failing + working)
    assert (read.only().name, rejected_at(read)) == ("flow", list(range(2, 12)))
    assert rejected_at(table(failing + working)) == list(range(1, 11))
    for first in ("about 1.5", "#DIV/0!", "inf"):
        assert rejected_at(table(f"{first}\n2.5\n3.5\n")) == [1]


def test_one_bad_cell_does_not_split_a_column_at_its_decimal_commas():
    read = table("21,5\n22,05\n23,5\n24,5\nabout 22,5\n21,7\n")
    assert (values(read.only()), rejected_at(read)) == ([21.5, 22.05, 23.5, 24.5, 21.7], [5])


def test_a_fault_far_down_is_found_on_its_own_line():
    rows = [f"{row},{row}.5" for row in range(40_000)]
    rows[39_000] = "39000,1,2"
    rows[20_000:20_000] = ["", "# restart"]
    read = table("timestamp,value\n" + "\n".join(rows))
    assert rejected_at(read) == [39_004]
    column = read.only()
    assert len(column.values) == 39_999
    assert (column.values == column.times / SECOND + 0.5).all()


@pytest.mark.parametrize(
    ("body", "error", "words"),
    [
        ("", UnreadableError, "empty"),
        ("hello", UnreadableError, "no column holds numbers"),
        ("timestamp,value\n", OffbeatError, "no rows"),
        ("timestamp;flow\n", InvalidError, "no rows"),
        ("21,5\n22,7\n", InvalidError, "--decimal comma"),
        ("time,value\n2024-03-13,21,5\n2024-03-14,22,7\n", InvalidError, "decimal comma"),
        ("time,a,b\n1,2,3\n2,2,3\ntime,b,a\n3,3,2\n", InvalidError, "line 4 starts another table"),
        ("timestamp,value" + "2024-03-13 10:00:00,21.5" * 9, UnreadableError, "--data-binary"),
        ("63.732163.350663.0226", UnreadableError, "--data-binary"),
        ("timestamp,value0,1.51,2.52,3.5", UnreadableError, "--data-binary"),
        ("108448127621046563820287323692064", UnreadableError, "--data-binary"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", UnreadableError, "Excel"),
        (bytes(range(1, 256)), UnreadableError, "binary"),
        ('[{"value": 1},\n{"value": 2}]', UnreadableError, "JSON"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], UnreadableError, "ends early"),
    ],
)
def test_refusals_name_the_cause(body, error, words):
    with pytest.raises(error, match=words):
        table(body)


def test_options_settle_what_is_open():
    assert series("21,5\n22,7\n", decimal=",") == {"value": [21.5, 22.7]}
    assert series("21,5\n22,7\n", delimiter="comma") == {"column 1": [21, 22], "column 2": [5, 7]}
    assert series("7;8\n1;2\n3;4\n", header="1") == {"7": [1, 3], "8": [2, 4]}
    assert series("time,x\n1,5\n2,6\n", time_column="none", column=("time",)) == {"time": [1, 2]}


def test_names_in_an_unknown_code_page_are_not_stored_garbled():
    body = "time,Давление\n1,5\n2,6\n".encode("cp1251")
    assert values(table(body).to_batch("pump")) == [5, 6]
    assert "--encoding" in table(body).notes[0]
    with pytest.raises(UnreadableError, match="--encoding"):
        table(body).to_batch()
    stated = parse_points_body(body, LIMITS, content_type="text/csv; charset=windows-1251")
    assert stated.names == ["Давление"]
    assert series(body, encoding="cp1251") == {"Давление": [5, 6]}


def test_files_and_standard_input(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_bytes(CLEAN.encode())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    for source in (tmp_path / "a.csv", Path("-")):
        assert values(read_table(source, TableOptions(column=("flow",))).only()) == SERIES["flow"]
    with pytest.raises(UnreadableError, match="No such file"):
        read_table(tmp_path / "b.csv")


@pytest.mark.parametrize("body", ["1\n" * 101, "1 " * 101, "a,b\n" + "1.5,2\n" * 51, "1," * 20_000])
def test_the_limit_on_points(body):
    with pytest.raises(TooLargeError, match="points_per_request"):
        read_table(body.encode(), limits=IngestLimits(points_per_request=100))


readings = st.none() | st.floats(-1e9, 1e9).map(lambda value: round(value, 4))


@seeded
@given(
    rows=st.lists(st.tuples(readings, readings), max_size=12),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    quote=st.sampled_from(["", '"']),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from([[], ["Report"], ["Report of 2024", "Site: 7"]]),
    backwards=st.booleans(),
)
def test_any_mix_of_habits_reads_back(rows, style, quote, ending, encoding, title, backwards):
    delimiter, mark = style
    rows = [*rows, (0.5, -0.25)]
    cells = [
        [
            f"2024-03-13 10:{minute:02}",
            *("" if x is None else repr(x).replace(".", mark) for x in row),
        ]
        for minute, row in enumerate(rows)
    ]
    body = [["Time", "été", "b"], *(cells[::-1] if backwards else cells)]
    lines = title + [delimiter.join(quote + cell + quote for cell in row) for row in body]
    expected = {"été": [a for a, _ in rows], "b": [b for _, b in rows]}
    assert series(ending.join(lines).encode(encoding)) == expected
