"""What the columns need of cached series, held in arrays so that no round visits their objects.

A series' head here is the current one. Its `Live` is brought up to it when someone else asks.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors._base import Flags, Integers
from detectors.ensemble import Ensemble
from detectors.ensemble._ensemble import address_of
from service.series.live import Live
from service.series.missing import seconds_allowed
from service.store.appends import PADDED_HEAD, can_append, pad_head, unpad_head
from service.store.encoding import Rows

NO_SLOT = -1

# As each `Live` has them, with NaN for no setting. `model` is the address of its memory.
_FACTS = np.dtype(
    [
        ("shard", "i8"),
        ("due", "i8"),
        ("no_data_after", "f8"),
        ("missing_after", "f8"),
        ("model", "i8"),
    ]
)
_FIRST_CAPACITY = 256


@dataclass(slots=True)
class Loan:
    """A round's copy of some series' slots. The round fills in the last four fields.

    places: of each among the names that were asked for.
    changed: how many, from the first on, have models that may have moved on.
    written: which have the head in `heads` committed, and no other change.
    moved: of those, the rows that left the head for the tail.
    left: those that went on as a `Live`.
    """

    places: Integers
    slots: Integers
    heads: Rows
    facts: Rows
    lives: NDArray[np.object_]
    table: "Table"
    changed: int = 0
    written: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    moved: dict[int, bytes] = field(default_factory=dict)
    left: list[Live] = field(default_factory=list)

    def keep(self, is_kept: Flags) -> None:
        """Give the others back, unchanged."""
        if not is_kept.all():
            self.table.release(self.slots[~is_kept])
            self.places, self.slots = self.places[is_kept], self.slots[is_kept]
            self.heads, self.facts = self.heads.compress(is_kept), self.facts.compress(is_kept)
            self.lives = self.lives[is_kept]

    def live(self, at: int) -> Live:
        """Its head may be out of date."""
        live: Live = self.lives[at]
        return live

    def model(self, at: int) -> Ensemble:
        model = self.live(at).model
        assert isinstance(model, Ensemble)
        return model

    def leave(self, at: int) -> Live:
        """The series with its stored head, and its model as it is by now."""
        live = self.live(at)
        live.note_appended(unpad_head(self.heads, at))
        live.is_committed = False
        self.left.append(live)
        return live


class Table:
    """While a series has a slot, nothing but a `Loan` may change its model."""

    def __init__(self) -> None:
        self._slots: dict[str, int] = {}
        self._free: list[int] = []
        self._lives = np.zeros(0, np.object_)
        self._heads, self._facts = np.zeros(0, PADDED_HEAD), np.zeros(0, _FACTS)
        self._is_lent, self._was_lent = np.zeros(0, np.bool_), np.zeros(0, np.bool_)

    def find(self, names: Sequence[str]) -> Integers:
        return np.fromiter(map(self._slots.get, names, repeat(NO_SLOT)), np.int64, len(names))

    def add(self, live: Live) -> int:
        """Its slot, if it can go by columns."""
        if not (live.is_usual and can_append(live.stored)):
            return NO_SLOT
        if not self._free:
            self._grow()
        slot = self._slots[live.address.name] = self._free.pop()
        self._lives[slot] = live
        pad_head(self._heads, slot, live.stored)
        assert isinstance(live.model, Ensemble)
        wait = math.nan if live.config.no_data_after is None else live.config.no_data_after
        waits = wait, seconds_allowed(live.config.no_data_after, live.config.labels)
        self._facts[slot] = live.address.shard.number, live.due, *waits, address_of(live.model)
        return slot

    def refresh(self, live: Live) -> bool:
        """Bring its head up to date. False while it is lent."""
        slot = self._slots.get(live.address.name)
        if slot is None:
            return True
        if not self._is_lent[slot]:
            live.note_appended(unpad_head(self._heads, slot))
        return not self._is_lent[slot]

    def remove(self, name: str) -> None:
        """Its `Live` is left as it is."""
        slot = self._slots.pop(name, None)
        if slot is not None:
            self._lives[slot], self._is_lent[slot], self._was_lent[slot] = None, False, False
            self._free.append(slot)

    def pop_used(self, name: str) -> bool:
        """Whether it is lent, or has been since this was last asked."""
        slot = self._slots.get(name)
        if slot is None:
            return False
        was_lent, self._was_lent[slot] = self._was_lent[slot], self._is_lent[slot]
        return bool(was_lent)

    def lend(self, places: Integers, slots: Integers) -> Loan:
        self._is_lent[slots] = self._was_lent[slots] = True
        copies = self._heads.take(slots), self._facts.take(slots), self._lives.take(slots)
        return Loan(places, slots, *copies, self)

    def release(self, slots: Integers) -> None:
        self._is_lent[slots] = False

    def take_back(self, loan: Loan) -> list[Live]:
        """Returns the series whose slots no longer match their models."""
        self.release(loan.slots)
        self._heads.put(loan.slots[loan.written], loan.heads.take(loan.written))
        is_spoiled = np.ones(loan.changed, np.bool_)
        is_spoiled[loan.written] = False
        return list(loan.lives[: loan.changed][is_spoiled])

    def _grow(self) -> None:
        size = len(self._lives)
        more = max(_FIRST_CAPACITY, size // 4)
        self._lives = _longer(self._lives, more)
        self._heads, self._facts = _longer(self._heads, more), _longer(self._facts, more)
        self._is_lent, self._was_lent = _longer(self._is_lent, more), _longer(self._was_lent, more)
        self._free += reversed(range(size, size + more))


def _longer(column: NDArray[Any], more: int) -> NDArray[Any]:
    return np.concatenate((column, np.zeros(more, column.dtype)))
