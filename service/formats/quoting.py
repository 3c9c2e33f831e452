"""Users' text inside an error message."""

import reprlib

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 60
_SHORT.maxlevel = 2


def quote(value: object) -> str:
    """Cut short, with control characters escaped, so that it is safe in a log or a terminal."""
    return _SHORT.repr(value)
