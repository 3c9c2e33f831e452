"""The block of memory that holds one series, and the rare changes that Python makes to it."""

import numpy as np

from detectors._base import Singles
from detectors.ensemble._channels import (
    CHANNELS,
    COARSE,
    DAMP,
    DISCORD,
    FAMILY,
    LENGTH,
    OWN,
    PROFILE,
    STAN,
)
from detectors.ensemble._history import YOUTH, locate, mark_spacing
from detectors.ensemble._search import TAPS
from detectors.ensemble._settings import DETECTOR_NAMES, MAX_WINDOW, Settings
from detectors.ensemble._state import MARKS, SLACK, STATE, Record
from detectors.sampling import GAP
from detectors.window import find_period

LONGEST_MEMORY = 65_536
_SHORTEST_MEMORY = 1024
_MEMORY_A_POINT = 4
_DIRECTIONS = {"both": 0, "up": 1, "down": -1}
# DAMP's window while the series shows no period.
_PLAIN_WINDOW = 32
# A period within this share of the known one is the same period.
_SAME_PERIOD = 0.05
_HUSH = 192
_DWARFED = 300
_DAYS_A_WEEK, _CLEARLY_BETTER = 7, 0.8
# The model and the ranking end the record.
_LEARNED_FROM = STATE.itemsize - STATE["model"].itemsize - STATE["ranking"].itemsize
_OWN_CHANNELS = [at for at, channel in enumerate(CHANNELS) if channel.length == OWN]


def memory_of(settings: Settings) -> int:
    """How many earlier values a series compares with."""
    return min(max(_MEMORY_A_POINT * settings.history, _SHORTEST_MEMORY), LONGEST_MEMORY)


def _choose_season(history: Singles, period: int) -> int:
    """Seven periods, if they repeat clearly better than one: then the period is a day."""
    week = _DAYS_A_WEEK * period
    if len(history) < week + max(week // 2, 2 * period):
        return period
    by_day, by_week = (
        np.abs(history[week:] - history[week - lag : -lag]).mean() for lag in (period, week)
    )
    return week if by_week < _CLEARLY_BETTER * by_day else period


class Block:
    """The state record, followed by the history."""

    __slots__ = ("address", "bytes")

    def __init__(self, memory: int) -> None:
        self.bytes = np.zeros(STATE.itemsize + 4 * (memory + SLACK), np.uint8)
        self.address: int = self.bytes.ctypes.data

    @property
    def state(self) -> Record:
        return self.bytes[: STATE.itemsize].view(STATE)[0]

    @property
    def history(self) -> Singles:
        """The part that holds values."""
        held = self.state["model"]["past"]["held"]
        return self.bytes[STATE.itemsize :].view(np.float32)[:held]

    def configure(self, settings: Settings) -> None:
        state = self.state
        finds_counter = settings.counter is None and settings.valid_range is None
        if "stan" in settings.detectors and not state["options"]["enabled"][STAN]:
            # Its ranges were not kept up while it was off.
            state["model"]["bands"] = state["model"]["envelopes"] = 0
            state["model"]["channels"]["score"][FAMILY == STAN] = 0
        state["options"] = (
            memory_of(settings),
            0 if settings.train == "auto" else settings.train,
            [name in settings.detectors for name in DETECTOR_NAMES],
            settings.sigmas,
            _DIRECTIONS[settings.direction],
            settings.min_deviation,
            *settings.bounds,
            finds_counter,
        )
        if not finds_counter:
            state["counter"]["active"] = bool(settings.counter)

    def resized(self, memory: int) -> "Block":
        """A copy with room for `memory` values, holding the latest that fit."""
        block, kept = Block(memory), self.history[-memory:]
        block.bytes[: STATE.itemsize] = self.bytes[: STATE.itemsize]
        old, new = self.state["model"]["past"], block.state["model"]["past"]
        new["held"] = len(kept)
        block.history[:] = kept
        spacing = mark_spacing(memory)
        for mark in range((old["count"] - len(kept)) // spacing, -(-old["count"] // spacing)):
            old_memory = self.state["options"]["memory"]
            locate(old, old_memory, mark * spacing, new["marks"][mark % MARKS], False)
        if len(kept) < len(self.history):
            # Fewer neighbours are farther neighbours.
            model = block.state["model"]
            model["channels"]["normal"][np.isin(FAMILY, (PROFILE, DAMP))] = 0
            model["lags"] = model["season"] = 0
        return block

    def forget(self, settings: Settings) -> None:
        """Start learning afresh. Open incidents resolve with the next point."""
        self.bytes[_LEARNED_FROM : STATE.itemsize] = 0
        state = self.state
        state["interrupted"] = True
        state["model"]["next_review"] = GAP
        state["model"]["hushed_until"] = _HUSH if state["ready"] else 0
        state["model"]["channels"]["length"] = LENGTH
        self.set_window(settings.window or 0)

    def take_over(self, before: Record, has_no_clock: bool) -> None:
        """Having learned from training values, go on with the stream whose state is `before`."""
        after = self.state
        if before["learned"]:
            # The stream goes on from its own latest point, not from the end of the training.
            after["model"]["past"]["seam"] = after["model"]["past"]["count"]
            after["model"]["channels"]["score"] = after["model"]["lags"] = 0
            after["clock"], after["time"] = before["clock"], before["time"]
            after["counter"]["last"] = before["counter"]["last"]
        elif has_no_clock:
            # The times were made up, and must not be held against those that come.
            after["clock"] = 0
            after["clock"]["last"] = before["index"] - 1, before["time"]
        else:
            after["clock"]["last"]["index"] += before["index"]
        if has_no_clock:
            after["counter"]["seconds"] = 0
        after["model"]["run"], after["incidents"] = 0, before["incidents"]
        after["index"], after["ready"], after["interrupted"] = before["index"], True, True

    def began_wild(self) -> bool:
        """Whether a young model took its sense of size from error codes or the like."""
        model = self.state["model"]
        if self.state["learned"] > YOUTH or self.state["counter"]["active"]:
            return False
        error = np.sqrt(model["channels"]["normal"]["variance"][COARSE])
        size = max(model["texture"]["deviation"], model["spreads"]["mean"].max(), 10 * error)
        return bool(size > _DWARFED * np.ptp(model["past"]["values"]) > 0)

    def set_window(self, window: int) -> None:
        """Start the channels that use the series' own window again, at this one."""
        model = self.state["model"]
        model["window"] = window
        channels = model["channels"]
        channels[_OWN_CHANNELS] = np.zeros((), channels.dtype)
        channels["length"][_OWN_CHANNELS] = window and max(round(window / TAPS), 1) * TAPS
        channels["length"][DISCORD] = window or _PLAIN_WINDOW
        model["lags"][-1] = model["spreads"][-1] = 0
        model["envelopes"][-1] = 0

    def find_season(self, settings: Settings) -> None:
        """Look for a period in the history, and take it as the window unless one was chosen."""
        model, history = self.state["model"], self.history
        period = find_period(history, max(len(history) // 3, 4))
        if period is None:
            return
        model["season"] = _choose_season(history, period.length)
        is_new = abs(period.length - model["window"]) > _SAME_PERIOD * period.length
        if settings.window is None and is_new and period.length <= MAX_WINDOW:
            self.set_window(period.length)
