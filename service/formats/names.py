"""What a series and its labels may be called, and the one rule that names tagged data."""

import hashlib
import re
from collections.abc import Collection, Mapping

from service.errors import InvalidError
from service.formats.quoting import quote
from service.formats.settings import IngestLimits

MAX_NAME_BYTES = 512

# Controls, line separators, marks that reorder text on a screen, and halves of surrogate pairs.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n", "\r": "\\r", "\t": "\\t"})
_ESCAPED = re.compile(f"[{re.escape(''.join(map(chr, _ESCAPES)))}]")


def check_series_name(name: str) -> str:
    """Return the name if it is printable UTF-8 of 1 to 512 bytes."""
    if len(name) * 4 > MAX_NAME_BYTES and len(_encode(name[: MAX_NAME_BYTES + 1])) > MAX_NAME_BYTES:
        raise InvalidError(
            f"the series name {quote(name)} is over {MAX_NAME_BYTES} bytes: shorten it"
        )
    _check_text("series name", name)
    if not name or name.isspace():
        raise InvalidError("the series name is empty: give it a name")
    return name


def surely_good_names(names: Collection[str]) -> bool:
    """A quick look at many names at once. If it fails, check them one by one."""
    joined = "".join(names)
    longest = MAX_NAME_BYTES if joined.isascii() else MAX_NAME_BYTES // 4
    return (
        joined.isprintable()
        and max(map(len, names), default=0) <= longest
        and all(map(str.strip, names))
    )


def check_labels(labels: Mapping[str, str], limits: IngestLimits) -> None:
    """Labels are printable text, though a value may hold tabs and line breaks."""
    if len(labels) > limits.labels:
        raise InvalidError(
            f"{len(labels)} labels are more than the limit of {limits.labels}: "
            "send fewer, or raise limits.labels"
        )
    joined = "".join([*labels, *labels.values()])
    if (size := len(_encode(joined))) > limits.label_bytes:
        raise InvalidError(
            f"the labels take {size:,} bytes, over the limit of {limits.label_bytes:,} for a "
            "series: send fewer or shorter ones, or raise limits.label_bytes"
        )
    if joined.isprintable() and "" not in labels:
        return
    for key, value in labels.items():
        if not key:
            raise InvalidError("a label has no name: give it one")
        _check_text("label name", key)
        spaced = value if value.isprintable() else re.sub("[\t\r\n]", " ", value)
        _check_text("label value", spaced)


class Measurement:
    """The one rule for tagged data: `measurement.field{key="value",...}`, with the keys sorted.

    A name that is too long is cut, and ends in a hash of the whole.
    """

    __slots__ = ("_digest", "_stem", "_suffix", "tags")

    def __init__(self, stem: str, tags: dict[str, str]) -> None:
        values = tags
        if _ESCAPED.search("".join(tags.values())):
            values = {key: value.translate(_ESCAPES) for key, value in tags.items()}
        pairs = ",".join([f'{key}="{values[key]}"' for key in sorted(tags)])
        suffix = f"{{{pairs}}}" if pairs else ""
        self.tags = tags
        self._stem, self._suffix = stem[: MAX_NAME_BYTES + 1], suffix[: MAX_NAME_BYTES + 1]
        self._digest = hashlib.sha256(_encode(stem + suffix)).digest()

    def series_name(self, field: str | None = None) -> str:
        name = self._stem + self._suffix if field is None else f"{self._stem}.{field}{self._suffix}"
        if len(name) * 4 <= MAX_NAME_BYTES or len(_encode(name)) <= MAX_NAME_BYTES:
            return name
        ending = "~" + hashlib.sha256(self._digest + _encode(field or "")).hexdigest()[:16]
        return _encode(name)[: MAX_NAME_BYTES - len(ending)].decode(errors="ignore") + ending


def fitted(name: str) -> str:
    """A name that has been added to, and may have to be cut again."""
    fits = name.isascii() and len(name) <= MAX_NAME_BYTES
    return name if fits else Measurement(name, {}).series_name()


def _encode(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def _check_text(what: str, text: str) -> None:
    if not text.isprintable() and (found := _UNPRINTABLE.search(text)):
        if "\udc80" <= found.group() <= "\udcff":
            raise InvalidError(f"the {what} {quote(text)} is not UTF-8: send it in that encoding")
        raise InvalidError(
            f"the {what} {quote(text)} holds the unprintable character "
            f"U+{ord(found.group()):04X}: remove it"
        )
