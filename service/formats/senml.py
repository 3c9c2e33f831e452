"""Sensor Measurement Lists in JSON (RFC 8428)."""

import math
import time
from collections.abc import Mapping, Sequence

from service.errors import InvalidError
from service.formats.batch import NO_TIME
from service.formats.builder import BatchBuilder
from service.formats.names import MAX_NAME_BYTES, Measurement
from service.formats.quoting import quote
from service.formats.readings import parse_reading
from service.formats.timestamps import parse_timestamp

_VERSION = 10
_FIRST_ABSOLUTE_TIME = 2**28
_BASE_KEYS = ("bn", "bt", "bu", "bv", "bs", "bver")
_VALUE_KEYS = ("v", "vb", "vs", "vd")
_TELLING_KEYS = frozenset({"n", *_BASE_KEYS, *_VALUE_KEYS})
_FOREIGN_KEYS = frozenset({"series", "value", "values", "fields"})


def is_pack(entries: Sequence[object]) -> bool:
    first = next((entry for entry in entries if isinstance(entry, dict) and entry), {})
    return not _TELLING_KEYS.isdisjoint(first) and _FOREIGN_KEYS.isdisjoint(first)


def add_pack(
    points: BatchBuilder, records: Sequence[object], line: int | None, prefix: str = ""
) -> None:
    """Base fields hold from their record on, so a bad one spoils the records that rest on it."""
    base: dict[str, object] = {}
    now = time.time_ns()
    for position, record in enumerate(records):
        at = position if line is None else line
        try:
            if not isinstance(record, dict):
                raise InvalidError(f'{quote(record)} is no record: send {{"n": "temp", "v": 1.5}}')
            base.update((key, record[key]) for key in _BASE_KEYS if key in record)
            _add_record(points, record | base, now, at, prefix)
        except InvalidError as error:
            points.reject(at, error)


def _add_record(
    points: BatchBuilder, record: Mapping[str, object], now: int, at: int, prefix: str
) -> None:
    _check_understood(record)
    is_sum = "s" in record and record.keys().isdisjoint(_VALUE_KEYS)
    if "v" in record:
        value = parse_reading(_number(record, "bv") + parse_reading(record["v"]))
    elif "vb" in record:
        value = parse_reading(record["vb"])
    elif is_sum:
        value = parse_reading(_number(record, "bs") + parse_reading(record["s"]))
    elif "vs" in record or "vd" in record:
        points.skip()
        return
    elif record.keys() <= set(_BASE_KEYS):
        return
    else:
        raise InvalidError('the record has no value: give it "v", "vb" or "s"')
    name = prefix + _text(record, "bn") + _text(record, "n")
    moment = _time(record, now)
    if unit := _text(record, "u") or _text(record, "bu"):
        # A device's records with no name of their own are told apart by their unit alone.
        if "n" not in record and _text(record, "u") and name:
            name = Measurement(name, {"unit": unit}).series_name()
        points.label(name, {"unit": unit})
    points.add(name, value, moment, at)
    if is_sum:
        points.counters.add(name)


def _check_understood(record: Mapping[str, object]) -> None:
    if _number(record, "bver") > _VERSION:
        raise InvalidError(f"SenML version {quote(record['bver'])} is too new: send version 10")
    if required := [key for key in record if key.endswith("_")]:
        raise InvalidError(f"the required field {quote(required[0])} is not known: leave it out")
    if sum(key in record for key in _VALUE_KEYS) > 1:
        raise InvalidError('the record has several values: keep one of "v", "vb", "vs" and "vd"')


def _time(record: Mapping[str, object], now: int) -> int:
    base, own = _number(record, "bt"), _number(record, "t")
    if base == own == 0:
        return NO_TIME
    if base + own >= _FIRST_ABSOLUTE_TIME:
        return parse_timestamp(base + own, "s")
    return parse_timestamp(now + parse_timestamp(base + own, "s"), "ns")


def _number(record: Mapping[str, object], key: str) -> float:
    raw = record.get(key, 0)
    if isinstance(raw, bool) or not isinstance(raw, int | float) or math.isnan(parse_reading(raw)):
        raise InvalidError(f'"{key}" is not a number: make it one')
    return raw


def _text(record: Mapping[str, object], key: str) -> str:
    raw = record.get(key, "")
    if not isinstance(raw, str) or len(raw) > MAX_NAME_BYTES:
        raise InvalidError(f'"{key}" is not usable: make it text of at most {MAX_NAME_BYTES} bytes')
    return raw
