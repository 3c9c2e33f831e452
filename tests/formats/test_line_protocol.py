import math
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from influxdb_client import Point

from service.errors import TooLargeError, UnreadableError
from service.formats import line_protocol
from service.formats.line_protocol import parse_line_protocol
from service.formats.names import Measurement
from service.formats.settings import IngestLimits
from tests.formats.reading import LIMITS, many, points, rejected_at, seeded, values
from tests.support.signals import SECOND


def parse(text, precision="ns", limits=LIMITS):
    return parse_line_protocol(text.encode(errors="surrogateescape"), limits, precision)


def test_fields_tags_and_times():
    batch = parse(
        "# a comment\r\n\r\n"
        "cpu,host=a,dc=x  idle=-.5,n=-3i,u=4u,e=1e+3,ok=t,down=FALSE  1700000000000000001 \r\n"
        "mem used=1."
    )
    assert values(batch) == [-0.5, -3, 4, 1000, 1, 0, 1]
    assert points(batch)[0] == ('cpu.idle{dc="x",host="a"}', -0.5, 1700000000000000001)
    assert points(batch)[-1] == ("mem.used", 1, None)
    assert batch.labels[batch.names[0]] == {"host": "a", "dc": "x"}
    assert batch.origins.tolist() == [3] * 6 + [4]


def test_escapes():
    batch = parse(r'my\ m\,x=y,t\=k=C:\dir\ "a" f\ 1=2')
    assert batch.names == [r'my m,x=y.f 1{t=k="C:\\dir \"a\""}']
    assert batch.labels[batch.names[0]] == {"t=k": r'C:\dir "a"'}


def test_a_string_may_hold_anything_and_is_skipped():
    batch = parse('log text="a, b=1 \\" c\nfake x=9\n\\\\",n=1 5\nbroken\nnext x=2')
    assert points(batch) == [("log.n", 1, 5), ("next.x", 2, None)]
    assert (batch.skipped, rejected_at(batch)) == (1, [4])


@pytest.mark.parametrize(
    "bad",
    [
        *(f"m x={text}" for text in ("", "NaN", "inf", "+1", "1_0", "1e999", "-1u", "1.5i", "yes")),
        *("m", "m,t= x=1", "m,t=a,t=b x=1", "m =1", "m x=1 1.5", "m x=1 5 5", 'm x="open'),
        *("m x=1 9999999999999999999", "m\x1b x=1", "m\udcff x=1", "m x=\u0661"),
        "m," + ",".join(f"t{number}=a" for number in range(65)) + " x=1",
    ],
    ids=lambda bad: ascii(bad[:30]),
)
def test_a_bad_line_costs_no_other(bad):
    batch = parse(f'a x=1\n{bad}\nb x=3,s="text"')
    assert (batch.names, rejected_at(batch)) == (["a.x", "b.x"], [2])


def test_a_bad_field_costs_no_other():
    batch = parse("m a=1,b=nan,c=3")
    assert (values(batch), rejected_at(batch)) == ([1, 3], [1])


def test_precision():
    units = {"n": 1, "u": 10**3, "us": 10**3, "ms": 10**6, "s": SECOND, "h": 3600 * SECOND}
    assert {name: points(parse("m x=1 1", name))[0][2] for name in units} == units
    with pytest.raises(UnreadableError, match="precision"):
        parse("m x=1 1", "days")


def test_the_limit_on_points():
    with pytest.raises(TooLargeError):
        parse("m a=1,b=2\n" * 3, limits=IngestLimits(points_per_request=5))


words = st.text('ab ,="é温#', min_size=1, max_size=6).map(lambda word: "k" + word)
numbers = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(2**53), 2**53)


@seeded
@given(
    words,
    st.dictionaries(words, words, max_size=3),
    st.dictionaries(words, numbers | st.booleans() | st.text(max_size=8), min_size=1, max_size=4),
    st.integers(-(2**62), 2**62),
)
def test_what_the_real_client_writes_reads_back(measurement, tags, fields, time):
    point = Point.from_dict(
        {"measurement": measurement, "tags": tags, "fields": fields, "time": time}
    )
    batch = parse(point.to_line_protocol())
    numeric = {key: value for key, value in fields.items() if not isinstance(value, str)}
    expected = {
        (Measurement(measurement, tags).series_name(key), value, time)
        for key, value in numeric.items()
    }
    assert set(points(batch)) == expected
    assert (batch.skipped, batch.rejected) == (len(fields) - len(numeric), [])


def everything(batch):
    return points(batch), batch.origins.tolist(), batch.labels, batch.rejected, batch.skipped


good_lines = st.builds(
    "{} {}".format,
    st.sampled_from(["m", "m,t=a", r"m\ n,t=a\ b,u=é", "n,u=b,t=a"]),
    st.sampled_from(["x=1.5", "x=-3i,y=4u", "y=t,x=1e3,z=FALSE", "x=-.5e-3"]),
)
odd_lines = st.sampled_from(
    [
        *(f"m x={text}" for text in ("nan", "infi", "+1", "1_0", "1e999", "-1u", "1.5i", "e", "")),
        *(f"m x={text}" for text in ("null", "007", "1.", "9" * 30, "0.1234567890123456789012")),
        *("#m x=1", "\tm x=1", " m x=1", "m  x=1", "m\\ x=1", r"m x\,y=1", "m x=1,", "m x=1=2"),
        *("m,t=a,t=b x=1", "m\x1b x=1", 'm s="a\nm x=1 5\nb",x=2', "m x=\u0661", "m x=1\r"),
    ]
)
stamps = st.sampled_from(
    [" -5", " 05", " \u0661", " 1,2", " 9999999999999999999", " 9214646400000000", " 5 ", ""]
)


@settings(seeded, max_examples=400)
@given(
    st.lists(good_lines, min_size=8, max_size=12),
    st.sampled_from(["", " 1700000000"]),
    st.tuples(odd_lines, st.none()) | st.tuples(good_lines, stamps),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["ns", "ms", "auto"]),
)
def test_lines_read_together_give_what_they_give_one_by_one(good, stamp, odd, end, precision):
    lines = [line + stamp for line in good]
    lines.insert(5, odd[0] + (stamp if odd[1] is None else odd[1]))
    for text in (end.join(lines) + end, end.join(lines[:5]) + end):
        together = everything(parse(text, precision))
        with mock.patch.object(line_protocol, "_SHORTEST_RUN", math.inf):
            assert together == everything(parse(text, precision))


def test_lines_that_end_in_a_carriage_return_alone_are_no_table():
    batch = many("m x=1 1700000000\rm x=2 1700000001\r")
    assert points(batch) == [("m.x", 1, 1700000000 * 10**9), ("m.x", 2, 1700000001 * 10**9)]
