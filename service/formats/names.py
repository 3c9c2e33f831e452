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


def check_series_name(name: str) -> str:
    """Return the name if it is printable UTF-8 of 1 to 512 bytes."""
    if not name or name.isspace():
        raise InvalidError("the series name is empty: give it a name")
    _check_text("series name", name, MAX_NAME_BYTES)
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
    for key, value in labels.items():
        if not key:
            raise InvalidError("a label has no name: give it one")
        _check_text("label name", key, limits.label_bytes)
        _check_text("label value", re.sub("[\t\r\n]", " ", value), limits.label_bytes)


def field_name(measurement: str, field: str, tags: Mapping[str, str]) -> str:
    """The series that a measurement's field belongs to, such as `cpu.idle{host="a"}`."""
    return tagged_name(f"{measurement}.{field}", tags)


def tagged_name(stem: str, tags: Mapping[str, str]) -> str:
    """`stem{key="value",...}`, keys sorted. One too long is cut and ends in a hash of the whole."""
    pairs = ",".join(f'{key}="{tags[key].translate(_ESCAPES)}"' for key in sorted(tags))
    name = f"{stem}{{{pairs}}}" if pairs else stem
    encoded = name.encode(errors="surrogatepass")
    if len(encoded) > MAX_NAME_BYTES:
        digest = "~" + hashlib.sha256(encoded).hexdigest()[:16]
        name = encoded[: MAX_NAME_BYTES - len(digest)].decode(errors="ignore") + digest
    return check_series_name(name)


def _check_text(what: str, text: str, max_bytes: int) -> None:
    if not text.isprintable() and (found := _UNPRINTABLE.search(text)):
        raise InvalidError(
            f"the {what} {quote(text)} holds the unprintable character "
            f"U+{ord(found.group()):04X}: remove it"
        )
    if len(text) * 4 > max_bytes and len(text.encode()) > max_bytes:
        raise InvalidError(f"the {what} {quote(text)} is over {max_bytes} bytes: shorten it")
