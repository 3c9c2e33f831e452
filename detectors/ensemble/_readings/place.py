"""Where a point lies in its series."""

from detectors._jit import kernel
from detectors._records import Record


class Place(Record):
    index: int
    time: int


@kernel
def copy_place(source: Place, target: Place) -> None:
    target.index, target.time = source.index, source.time
