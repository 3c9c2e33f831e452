"""The memory that holds one series, and the rare changes that Python makes to it."""

import numpy as np

from detectors._base import Singles
from detectors.ensemble._baseline.season import find_season
from detectors.ensemble._channels.damp import DISCORD, PLAIN_WINDOW
from detectors.ensemble._channels.profile import restart_own_profile
from detectors.ensemble._channels.search import TAPS
from detectors.ensemble._channels.stan import restart_own_ranges
from detectors.ensemble._channels.table import DAMP, DETECTOR, LENGTH, NAMES, OWN, PROFILE, STAN
from detectors.ensemble._options import memory_of, write_options
from detectors.ensemble._packing import LENGTHS, PACKED_WORDS, Words, pack_words, unpack_words
from detectors.ensemble._readings.coarse import BLOCK, BLOCK_SINGLES
from detectors.ensemble._readings.history import (
    LANDMARKS,
    YOUTH,
    landmark_spacing,
    locate,
    refill,
)
from detectors.ensemble._readings.storage import latest_values, rooms_for
from detectors.ensemble._settings import MAX_WINDOW, Settings
from detectors.ensemble._state import State
from detectors.sampling import GAP

STATE_BYTES = State.dtype.itemsize

# A period within this share of the known one is the same period.
_SAME_PERIOD = 0.05
_SUPPRESSED = 192
_DWARFED = 300
_OWN_CHANNELS = np.flatnonzero(LENGTH == OWN)
_RESIDUAL = NAMES.index("residual_1")


class SeriesMemory:
    """The state, followed by the history's stored values."""

    __slots__ = ("address", "bytes", "nbytes")

    def __init__(self, memory: int) -> None:
        fine, coarse = rooms_for(memory)
        self.nbytes = STATE_BYTES + 4 * (fine + coarse // BLOCK * BLOCK_SINGLES)
        self.bytes = np.zeros(self.nbytes, np.uint8)
        self.address: int = self.bytes.ctypes.data

    @property
    def state(self) -> State:
        return State(np.frombuffer(self.bytes, State.dtype, 1)[0])

    @property
    def stored(self) -> Singles:
        return self.bytes[STATE_BYTES:].view(np.float32)

    @property
    def words(self) -> Words:
        """As much as is ever packed."""
        return self.bytes[: 4 * PACKED_WORDS].view(np.int32)

    @property
    def values(self) -> Singles:
        """All the stored values, oldest first. Change them only with `refill`."""
        history = self.state.model.history
        scratch = np.empty(2 * history.held, np.float32)
        return latest_values(history.storage.for_kernel(), self.stored, history.held, scratch)

    @property
    def in_use(self) -> tuple[Singles, Singles]:
        """Where the fine values lie, and the blocks of coarse ones."""
        storage, stored = self.state.model.history.storage, self.stored
        blocks = stored[storage.fine_room :]
        return stored[: storage.fine], blocks[: storage.coarse // BLOCK * BLOCK_SINGLES]

    def refill(self, memory: int, values: Singles) -> None:
        """Store as many of the latest of `values` as fit. It must have room for `memory`."""
        history = self.state.model.history
        history.storage.memory = memory
        history.storage.fine_room, history.storage.coarse_room = rooms_for(memory)
        refill(history.for_kernel(), self.stored, np.array(values, np.float32))

    def unpacked(self) -> "SeriesMemory":
        return self

    def compacted(self) -> "SeriesMemory | PackedMemory":
        """A packed copy if the series is young enough, and otherwise itself."""
        model = self.state.model
        if not model.history.count < model.next_review <= GAP:
            return self
        pairs = np.zeros(LENGTHS[-1], np.int32)
        needed = pack_words(self.words, pairs)
        for length in LENGTHS:
            if needed <= length:
                pairs[0] = length
                return PackedMemory(pairs[:length], model.history.storage.memory)
        return self

    def configure(self, settings: Settings) -> None:
        state = self.state
        if "stan" in settings.detectors and not state.options.enabled[STAN]:
            # Its ranges were not kept up while it was off.
            state.model.ranges.clear()
            state.model.channels.each.raw["score"][DETECTOR == STAN] = 0
        write_options(state.options, settings)
        if not state.options.finds_counter:
            state.counter.is_active = bool(settings.counter)

    def resized(self, memory: int) -> "SeriesMemory":
        """A copy with room for `memory` values, holding the latest that fit."""
        copy, kept = SeriesMemory(memory), self.values[-memory:]
        copy.bytes[:STATE_BYTES] = self.bytes[:STATE_BYTES]
        model, old = copy.state.model, self.state.model.history
        copy.refill(memory, kept)
        spacing = landmark_spacing(memory)
        for number in range((old.count - len(kept)) // spacing, -(-old.count // spacing)):
            landmark = model.history.landmarks[number % LANDMARKS]
            locate(old.for_kernel(), self.stored, number * spacing, landmark.for_kernel(), False)
        if len(kept) < old.held:
            # Fewer neighbours are farther neighbours.
            model.channels.each.raw["normal"][np.isin(DETECTOR, (PROFILE, DAMP))] = 0
            model.profiles.lags[:] = model.season = 0
        return copy

    def forget(self, settings: Settings) -> None:
        """Start learning afresh. Open alarms resolve with the next point."""
        state = self.state
        state.model.clear()
        self.refill(memory_of(settings), self.stored[:0])
        state.anomaly.sources.raw[:] = 0
        state.anomaly.routine.events.raw[:] = state.anomaly.routine.extremes.raw[:] = 0
        state.is_interrupted = True
        state.model.next_review = GAP
        state.model.suppressed_until = _SUPPRESSED if state.is_ready else 0
        state.model.channels.each.raw["length"] = LENGTH
        self.set_window(settings.window or 0)

    def continue_from(self, before: State, has_no_clock: bool) -> None:
        """Having learned from training values, go on with the stream whose state is `before`."""
        after = self.state
        model = after.model
        if before.learned:
            # The stream goes on from its own latest point, not from the end of the training.
            model.history.last_gap = model.history.count
            model.channels.each.raw["score"] = model.profiles.lags[:] = 0
            after.cadence, after.now.time = before.cadence, before.now.time
            after.counter.last = before.counter.last
        elif has_no_clock:
            # The times were made up, and must not be held against those that come.
            after.cadence.clear()
            after.cadence.last.index = before.now.index - 1
            after.cadence.last.time = after.now.time = before.now.time
        else:
            after.cadence.last.index += before.now.index
        if has_no_clock:
            after.counter.seconds = 0
        model.runs.length, after.episodes = 0, before.episodes
        after.anomaly.is_critical = before.anomaly.is_critical
        after.anomaly.routine.count = before.anomaly.routine.count
        after.anomaly.routine.cycle = before.anomaly.routine.cycle
        after.now.index, after.is_ready, after.is_interrupted = before.now.index, True, True

    def began_wild(self) -> bool:
        """Whether a young model took its sense of size from error codes or the like."""
        state = self.state
        if state.learned > YOUTH or state.counter.is_active:
            return False
        model = state.model
        error = np.sqrt(model.channels.each[_RESIDUAL].normal.variance)
        size = max(model.scale.deviation, model.profiles.spreads.raw["mean"].max(), 10 * error)
        return bool(size > _DWARFED * np.ptp(model.history.values) > 0)

    def set_window(self, window: int) -> None:
        """Start the channels that use the series' own window again, at this one."""
        model = self.state.model
        model.window = window
        for stage in model.channels, model.peaks, model.votes:
            stage.each.raw[_OWN_CHANNELS] = np.zeros((), stage.each.raw.dtype)
        model.ranking.highest[_OWN_CHANNELS] = 0
        lengths = model.channels.each.raw["length"]
        lengths[_OWN_CHANNELS] = window and max(round(window / TAPS), 1) * TAPS
        lengths[DISCORD] = window or PLAIN_WINDOW
        restart_own_profile(model.profiles)
        restart_own_ranges(model.ranges)

    def review_season(self, settings: Settings) -> None:
        """Look for a period in the history, and take it as the window unless one was chosen."""
        model, found = self.state.model, find_season(self.values)
        if found is None:
            return
        period, model.season = found
        is_new = abs(period - model.window) > _SAME_PERIOD * period
        if settings.window is None and is_new and period <= MAX_WINDOW:
            self.set_window(period)

    def start_new_channels(self) -> None:
        """Give a length to each channel that a restored snapshot did not have."""
        lengths = self.state.model.channels.each.raw["length"]
        lengths[LENGTH != OWN] = LENGTH[LENGTH != OWN]
        lengths[(LENGTH == OWN) & (lengths == 0)] = lengths[NAMES.index("shape_own")]


class PackedMemory:
    """A young series' memory, as runs of equal words."""

    __slots__ = ("_memory", "_pairs", "address", "nbytes")

    def __init__(self, pairs: Words, memory: int) -> None:
        self._pairs, self._memory = pairs.copy(), memory
        self.address: int = -self._pairs.ctypes.data
        self.nbytes = pairs.nbytes

    @property
    def state(self) -> State:
        """A copy, which cannot be changed."""
        copy = self.unpacked()
        copy.bytes.flags.writeable = False
        return copy.state

    def copy(self) -> "PackedMemory":
        return PackedMemory(self._pairs, self._memory)

    def unpacked(self) -> SeriesMemory:
        """A copy in full."""
        copy = SeriesMemory(self._memory)
        unpack_words(self._pairs, copy.words)
        return copy
