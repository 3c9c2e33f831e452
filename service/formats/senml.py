"""Sensor Measurement Lists in JSON (RFC 8428)."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping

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
_OWN_KEYS = _TELLING_KEYS | {"u", "s", "t", "ut", "l", "ct"}
_FOREIGN_KEYS = frozenset({"series", "value", "values", "fields"})


def is_pack(entries: Iterable[object]) -> bool:
    first = next((entry for entry in entries if isinstance(entry, dict) and entry), {})
    # Plain records have keys such as `v` for volts too, among others that SenML does not know.
    is_plain = "n" not in first and first.keys().isdisjoint(_BASE_KEYS) and first.keys() - _OWN_KEYS
    return not (_TELLING_KEYS.isdisjoint(first) or is_plain) and _FOREIGN_KEYS.isdisjoint(first)


def add_pack(
    points: BatchBuilder, records: Iterable[object], line: int | None, prefix: str = ""
) -> None:
    """Base fields hold from their record on, so a bad one spoils the records that rest on it."""
    shared = _names_of_several_units(records)
    for position, record in enumerate(_with_bases(records)):
        at = position if line is None else line
        try:
            if not isinstance(record, dict):
                raise InvalidError(f'{quote(record)} is no record: send {{"n": "temp", "v": 1.5}}')
            _add_record(points, record, at, prefix, shared)
        except InvalidError as error:
            points.reject(at, error)


def _with_bases(records: Iterable[object]) -> Iterator[object]:
    base: dict[str, object] = {}
    for record in records:
        if isinstance(record, dict):
            base.update((key, record[key]) for key in _BASE_KEYS if key in record)
        yield record | base if isinstance(record, dict) else record


def _names_of_several_units(records: Iterable[object]) -> set[str]:
    first_units: dict[str, str] = {}
    shared = set()
    for record in _with_bases(records):
        if isinstance(record, dict) and ("v" in record or "s" in record):
            with contextlib.suppress(InvalidError):
                name, unit = _name(record), "" if _has_only_a_unit(record) else _unit(record)
                if unit and first_units.setdefault(name, unit) != unit:
                    shared.add(name)
    return shared


def _name(record: Mapping[str, object]) -> str:
    return _text(record, "bn") + _text(record, "n")


def _unit(record: Mapping[str, object]) -> str:
    return _text(record, "u") or _text(record, "bu")


def _has_only_a_unit(record: Mapping[str, object]) -> bool:
    return "n" not in record and bool(_text(record, "u"))


def _add_record(
    points: BatchBuilder, record: Mapping[str, object], at: int, prefix: str, shared: set[str]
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
    name, unit = prefix + _name(record), _unit(record)
    if unit:
        # A device's quantities may share its name, and then only their units tell them apart.
        if name and (_name(record) in shared or _has_only_a_unit(record)):
            name = Measurement(name, {"unit": unit}).series_name()
        points.label(name, {"unit": unit})
    _add_point(points, name, value, record, at)
    if is_sum:
        points.counters.add(name)


def _check_understood(record: Mapping[str, object]) -> None:
    if _number(record, "bver") > _VERSION:
        raise InvalidError(f"SenML version {quote(record['bver'])} is too new: send version 10")
    if required := [key for key in record if key.endswith("_")]:
        raise InvalidError(f"the required field {quote(required[0])} is not known: leave it out")
    if sum(key in record for key in _VALUE_KEYS) > 1:
        raise InvalidError('the record has several values: keep one of "v", "vb", "vs" and "vd"')


def _add_point(
    points: BatchBuilder, name: str, value: float, record: Mapping[str, object], at: int
) -> None:
    base, own = _number(record, "bt"), _number(record, "t")
    if base == own == 0:
        points.add(name, value, NO_TIME, at)
    elif base + own >= _FIRST_ABSOLUTE_TIME:
        points.add(name, value, parse_timestamp(base + own, "s"), at)
    else:
        points.add_relative(name, value, parse_timestamp(base + own, "s"), at)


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
