"""JSON as devices and scripts write it: one document or one a line, NaN and all."""

import json
import re
from collections.abc import Iterator

import msgspec
import numpy as np

from service.errors import TooLargeError, UnreadableError
from service.formats.builder import check_point_count
from service.formats.settings import IngestLimits

_STRING = r'"(?:[^"\\]++|\\.)*+"?'
_STRINGS = re.compile(_STRING.encode(), re.DOTALL)
_NOT_FINITE = re.compile(rf"{_STRING}|[+-]?\b(?:(nan)|(inf(?:inity)?|ovf))\b", re.I | re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_DEPTH_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_BLOCK = 1 << 20
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n|$)")


def check_size(body: bytes, limits: IngestLimits) -> None:
    """Refuse, without decoding it, a body that cannot but hold too many points."""
    if len(body) <= 2 * limits.points_per_request:
        return
    # A point takes at most three objects, and few commas for each.
    objects = body.count(b"{") + body.count(b"[")
    commas = body.count(b",") - (limits.labels + 8) * objects
    check_point_count(max(objects // 4, commas // 2), limits)


def decode(text: bytes, limits: IngestLimits) -> object:
    """Raises UnreadableError if the text is not one JSON value."""
    _check_depth(text, limits)
    try:
        return msgspec.json.decode(text)
    except (msgspec.DecodeError, UnicodeDecodeError):
        pass
    # Bytes that are not UTF-8 are kept as such, so that they spoil only their own entry.
    loose = _NOT_FINITE.sub(_respell, text.decode(errors="surrogateescape"))
    try:
        return json.loads(loose, parse_int=_integer)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, " if error.lineno > 1 else ""
        raise UnreadableError(
            f"not valid JSON at {where}column {error.colno} ({error.msg}): "
            'write it as {"value": 1.5}, with double quotes and a decimal point'
        ) from None


def nan_as_null(body: bytes) -> bytes:
    """Python and NumPy write a missing reading as NaN, which strict decoders do not take."""
    if b"NaN" not in body or b"\\" in body:
        return body
    changed, start, quotes = bytearray(), 0, 0
    while (found := body.find(b"NaN", start)) >= 0:
        quotes += body.count(b'"', start, found)
        changed += body[start:found] + (b"NaN" if quotes % 2 else b"null")
        start = found + 3
    return bytes(changed) + body[start:]


def is_one_a_line(body: bytes) -> bool:
    """Whether a body that is not one JSON value is meant as NDJSON."""
    starts = [line[:1] + line[-1:] for _, (_, line) in zip(range(4), lines(body), strict=False)]
    whole = sum(start in (b"{}", b"[]") for start in starts)
    return len(starts) > 1 and whole > 0 and (starts[0][:1] != b"[" or starts[0] == b"[]")


def lines(body: bytes) -> Iterator[tuple[int, bytes]]:
    """The lines that are not blank, numbered from 1."""
    for number, match in enumerate(_LINE.finditer(body), 1):
        if line := match.group().strip():
            yield number, line


def _check_depth(text: bytes, limits: IngestLimits) -> None:
    if text.count(b"[") + text.count(b"{") <= limits.json_depth:
        return
    outside = _STRINGS.sub(b"", text) if b"\\" in text else b"".join(text.split(b'"')[::2])
    steps = np.frombuffer(outside.translate(_DEPTH_STEPS, _NOT_BRACKETS), np.int8)
    depth = 0
    for start in range(0, len(steps), _BLOCK):
        depths = depth + np.cumsum(steps[start : start + _BLOCK], dtype=np.int64)
        depth = depths[-1]
        if depths.max() > limits.json_depth:
            raise TooLargeError(
                f"the JSON is nested deeper than the limit of {limits.json_depth}: "
                "flatten it, or raise limits.json_depth"
            )


def _respell(match: re.Match[str]) -> str:
    return "NaN" if match[1] else "Infinity" if match[2] else match[0]


def _integer(digits: str) -> float:
    return int(digits) if len(digits) < 40 else float(digits)
