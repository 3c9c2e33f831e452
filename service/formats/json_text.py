"""JSON as devices and scripts write it: one document or one a line, NaN and all."""

import json
import re
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import TypeAlias, cast

import msgspec

from service.errors import UnreadableError
from service.formats.builder import check_point_count
from service.formats.json_outline import (
    BLOCK,
    check_depth,
    outline,
    unreadable_near,
    without_escapes,
)
from service.formats.settings import IngestLimits

_STRING = r'"(?:[^"\\]++|\\.)*+"?'
_NOT_FINITE = re.compile(rf"{_STRING}|[+-]?\b(?:(nan)|(inf(?:inity)?|ovf))\b", re.I | re.DOTALL)
_LONG = 2 * BLOCK
_SPACE = re.compile(rb"[ \t\r\n]*+")
_WRAPPING = re.compile(rb'(?:\s*+(?:```|//|#)[^\n]*+\n){1,100}+(?=\s*+(?:\[\s*+)?\{\s*+")')
_OPENING = re.compile(rb"\s*+[\[{]")
_KEY = re.compile(rb'\s*+("[^"]*+")\s*+:')
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n|$)")


class LongList:
    """A list whose items are decoded as they are read, since all at once they would fill memory."""

    def __init__(self, length: int, items: Callable[[], Iterator[object]]) -> None:
        self._length, self._items = length, items

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[object]:
        return self._items()

    def __repr__(self) -> str:
        return f"[{self._length:,} items]"


Items: TypeAlias = list[object] | LongList
LISTS = (list, LongList)
CONTAINERS = (dict, list, LongList)


def check_size(body: bytes, limits: IngestLimits) -> None:
    """Refuse, without decoding it, a body that cannot but hold too many points."""
    if len(body) <= 2 * limits.points_per_request:
        return
    # A point takes at most three objects, and few commas for each.
    objects = body.count(b"{") + body.count(b"[")
    commas = body.count(b",") - (limits.labels + 8) * objects
    check_point_count(max(objects // 4, commas // 2), limits)


def decode(text: bytes, limits: IngestLimits) -> object:
    """Raises UnreadableError if the text is not one JSON value. So may reading a LongList."""
    if len(text) > _LONG and _OPENING.match(text):
        return _LongText(text, limits).value(0, len(text))
    check_depth(text, limits)
    return _decode_whole(text)


def _decode_whole(text: bytes) -> object:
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


def without_wrapping(text: bytes) -> bytes:
    """JSON without the comments or the code fence above it. Its lines keep their numbers."""
    if not (above := _WRAPPING.match(text)):
        return text
    return b"\n" * above[0].count(b"\n") + text[above.end() :].rstrip().removesuffix(b"```")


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


class _LongText:
    """Decodes a run of members at a time, so that other threads get their turn."""

    def __init__(self, text: bytes, limits: IngestLimits) -> None:
        self._text, self._plain, self._limits = text, without_escapes(text), limits
        self._held = 0

    def value(self, start: int, end: int) -> object:
        text = self._text
        start = _SPACE.match(text, start, end).end()  # type: ignore[union-attr]
        while end > start and text[end - 1] in b" \t\r\n":
            end -= len(tail := text[max(start, end - 4096) : end]) - len(tail.rstrip(b" \t\r\n"))
        if end - start <= _LONG or text[start] not in b"[{":
            return self._decode(start, end, b"")
        cuts, members = outline(self._plain, start, end, self._limits)
        check_point_count(members, self._limits)
        runs = [(cut + 1, following) for cut, following in pairwise(cuts)]
        if text[start] == ord("["):
            return LongList(members, lambda: (item for run in runs for item in self._items(*run)))
        return {key: raw for run in runs for key, raw in self._members(*run).items()}

    def _items(self, start: int, end: int) -> list[object]:
        if end - start > BLOCK:
            return [self.value(start, end)]
        return cast(list[object], self._decode(start, end, b"[]"))

    def _members(self, start: int, end: int) -> dict[str, object]:
        if end - start > _LONG and (key := _KEY.match(self._plain, start, end)):
            return {str(self._decode(*key.span(1), b"")): self.value(key.end(), end)}
        # Unlike a list's items, an object's members are all held at once.
        self._held += self._text.count(b",", start, end)
        check_point_count(self._held, self._limits)
        return cast(dict[str, object], self._decode(start, end, b"{}"))

    def _decode(self, start: int, end: int, brackets: bytes) -> object:
        try:
            decoded = _decode_whole(brackets[:1] + self._text[start:end] + brackets[1:])
        except UnreadableError:
            raise unreadable_near(start) from None
        if brackets and not decoded:
            raise unreadable_near(start)
        return decoded


def _respell(match: re.Match[str]) -> str:
    return "NaN" if match[1] else "Infinity" if match[2] else match[0]


def _integer(digits: str) -> float:
    return int(digits) if len(digits) < 40 else float(digits)
