"""Snapshots hold fields by name, so one release reads what another stored."""

import gzip
import zlib
from pathlib import Path

import cramjam
import numpy as np
import pytest

from detectors._base import Floats
from detectors._layout import copy_fields, describe, fields_of, read_layout
from detectors._records import Record, Records, array
from detectors.ensemble import Ensemble, _snapshot
from detectors.ensemble._state import State
from tests.ensemble.support import plus, wave

# The first release stored this after 1,510 of these values, in the middle of the second fault.
FORMAT_1 = gzip.decompress((Path(__file__).parent / "fixtures/format-1.gz").read_bytes())
VALUES = plus(plus(plus(wave(1840), 900, 5, 3), 1500, 20, 3), 1750, 1, 1)


def test_a_format_1_snapshot_opens_ready_with_what_it_had_learned():
    ensemble = Ensemble.from_bytes(FORMAT_1)
    status = ensemble.status()
    assert (status.ready, status.points, status.window) == (True, 1510, 50)
    assert ensemble.settings.history == 256
    assert ensemble.top(1)[0].index == pytest.approx(902, abs=25)
    report = ensemble.observe(VALUES[1510:])
    assert np.median(np.abs(report.expected - VALUES[1510:])[150:240]) < 0.06
    steps = [(each.change, each.raised.index) for each in report.findings]
    assert [step for step in steps if step[0] != "updated"] == [
        ("resolved", 1500),
        ("raised", 1750),
        ("resolved", 1750),
    ]


def test_a_snapshot_with_another_layout_goes_on_as_the_original():
    class Later(Record):
        added: Floats = array(3)
        __annotations__.update(State.__annotations__)
        episodes = array(State.labels["episodes"])

    original = Ensemble()
    original.update(VALUES[:1510])
    data = original.to_bytes()
    layout, later = describe(State), describe(Later)
    header = _snapshot._HEADER
    description = data[header.size : data.index(layout)]
    description = description.replace(b"%d]" % len(layout), b"%d]" % len(later))
    # So short a series has no coarse values, and all that follows the size is compressed.
    planes = bytes(cramjam.zstd.decompress(data[data.index(layout) + len(layout) + 4 :]))
    compressed = bytes(cramjam.zstd.compress(bytes(24) + planes))
    rest = description + later + len(compressed).to_bytes(4, "little") + compressed
    checksum = zlib.crc32(rest, _snapshot.VERSION ^ len(description) << 8)
    other = header.pack(b"OBEN", _snapshot.VERSION, len(description), checksum) + rest
    assert Ensemble.from_bytes(other).to_bytes() == data


class Part(Record):
    score: float


class Before(Record):
    dropped: int
    kept: int
    parts: Records[Part] = array(["a", "b", "c"])
    resized: Floats = array(2)


class After(Record):
    parts: Records[Part] = array(["c", "new", "a"])
    added: float
    resized: Floats = array(3)
    kept: float


def test_fields_and_rows_are_matched_by_name():
    before, memory = Before.zeros(), np.zeros(After.dtype.itemsize, np.uint8)
    before.dropped, before.kept, before.resized = 1, 2, [8, 9]
    before.parts.raw["score"] = 3, 4, 5
    stored = fields_of(before.raw.tobytes(), read_layout(describe(Before)))
    copy_fields(stored, fields_of(memory, read_layout(describe(After))))
    after = After(memory.view(After.dtype)[0])
    assert [part.score for part in after.parts] == [5, 0, 3]
    assert (after.kept, after.added, after.resized.tolist()) == (2, 0, [0, 0, 0])
