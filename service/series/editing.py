"""Changes to a series other than points: its configuration, training, feedback and deletion."""

import asyncio
import contextlib
import dataclasses
import time
from collections.abc import Awaitable, Callable, Collection

import numpy as np

from detectors._base import Floats, Integers
from detectors.ensemble import MIN_TRAIN
from service.alarms.models import Alarm, Verdict
from service.alarms.state import NO_ALARMS, SeriesAlarms
from service.errors import InvalidError, NotFoundError, OffbeatError
from service.formats.batch import NO_TIME, Batch
from service.series import methods, no_data
from service.series.admit import admit
from service.series.catalog import description_of
from service.series.config import SeriesConfig, check_config
from service.series.layers import Layers, config_for_batch, differences, is_same
from service.series.live import Live, Record, encode_config
from service.series.loader import damaged_series, no_such_series
from service.series.results import Description
from service.series.writer import MOST_LOST_RACES, Writer, busy_series
from service.store.alarms import address_of
from service.store.commit import Change, Extras
from service.store.encoding import DamagedError, Rows, whole_rows
from service.store.keys import Address
from service.store.ring import END_OF_TIME
from service.store.series import RingQuery

LayerEdit = Callable[[Layers], Layers]


class Editor(Writer):
    async def configure(
        self, name: str, given: SeriesConfig, *, replace: bool, reset: Collection[str] = ()
    ) -> Description:
        """Add to what the API has set, or `replace` that, creating the series if need be."""

        def edit(layers: Layers) -> Layers:
            kept = dataclasses.replace(layers, api={}, unknown={}) if replace else layers
            return kept.edited(given, reset)

        whole = edit(Layers(name)).under(self._rules)
        await methods.load(whole.method)
        return await self._reconfigure(name, edit, whole if replace else None)

    async def change(self, name: str, given: SeriesConfig, reset: Collection[str]) -> None:
        """Add to what the API has set. It costs little if that is so already."""
        await self.revise(name, lambda layers: layers.edited(given, reset))

    async def declare_counter(self, name: str, counter: bool | None) -> None:
        """Change what its sender says of a series, if there is one that can be used."""
        with contextlib.suppress(NotFoundError, InvalidError):
            await self.revise(name, lambda layers: dataclasses.replace(layers, counter=counter))

    async def revise(self, name: str, edit: LayerEdit = lambda layers: layers) -> None:
        """Work out its settings again. Its model is loaded only if one of them changes."""
        async with self._queue.lock(name):
            record = await self._record(Address(name))
            config = edit(Layers.of(name, record.config, self._rules)).under(self._rules)
            if is_same(config, record.config):
                return
            if not differences(config, record.config):
                change = record.change()
                change.more().config = encode_config(config)
                await self._store.commit([change], time.time_ns())
                if change.applied:
                    self._loader.cache.take([name])
                    return
        await methods.load(config.method)
        await self._reconfigure(name, edit, None)

    async def _reconfigure(
        self, name: str, edit: LayerEdit, if_new: SeriesConfig | None
    ) -> Description:
        async def reconfigure(live: Live, change: Change) -> None:
            config = edit(Layers.of(name, live.config, self._rules)).under(self._rules)
            settings = check_config(config, self._limits, live.config)
            before, live.config, live.head.history = live.config, config, config.history
            if config.method != before.method:
                await asyncio.to_thread(live.relearn, await self._rows_of(live), change)
            elif settings != live.model.settings:
                await asyncio.to_thread(live.model.reconfigure, settings)
            change.more().config = encode_config(config)
            no_data.rearm(live, change)

        return await self._edit(name, if_new, reconfigure)

    async def train(
        self,
        name: str,
        *,
        batch: Batch | None = None,
        since: int | None = None,
        until: int | None = None,
    ) -> Description:
        """Learn afresh from a one-series batch of known-good values, or from stored points."""
        config = None
        if batch is None:
            values, times = await self._stored_points(name, since, until)
        else:
            values, times = await asyncio.to_thread(_in_order, batch)
            config = config_for_batch(name, self._rules, batch)
        if (usable := np.count_nonzero(np.isfinite(values))) < MIN_TRAIN:
            raise InvalidError(
                f"training needs at least {MIN_TRAIN} values, and there are {usable}: "
                "send more, or widen the range"
            )

        async def fit(live: Live, _: Change) -> None:
            try:
                await asyncio.to_thread(live.model.fit, values, times)
            except ValueError as error:
                raise InvalidError(str(error)) from None
            live.head.was_fitted = True

        return await self._edit(name, config, fit)

    async def give_feedback(self, alarm_id: str, verdict: Verdict | None) -> Alarm:
        """None takes a verdict back."""
        address = address_of(await self._store.alarms.get(alarm_id))
        async with self._queue.lock(address.name):
            for _ in range(MOST_LOST_RACES):
                record = await self._record(address)
                alarm = await self._store.alarms.get(alarm_id)
                change = record.change()
                record.apply(record.alarm_state.give_feedback(alarm, verdict), change)
                await self._store.commit([change], time.time_ns())
                if change.applied:
                    return change.more().events[0].alarm
        raise busy_series()

    async def delete(self, name: str, *, only_if: bytes | None = None) -> None:
        """Remove a series and its alarms; with `only_if`, only while that is its encoded head."""
        address = Address(name)
        async with self._queue.lock(name):
            for _ in range(MOST_LOST_RACES):
                (stored,) = await self._store.series.heads([address])
                if only_if not in (None, stored):
                    return
                if not stored:
                    raise no_such_series(name)
                alarms, now = await self._store.alarms.of_series(address), time.time_ns()
                extras = Extras(erase=alarms, events=_firing(alarms).close(now).events)
                change = Change(address, stored, None, extras=extras)
                await self._store.commit([change], now)
                if change.applied:
                    self._loader.cache.take([name])
                    return
        raise busy_series()

    async def _edit(
        self,
        name: str,
        if_new: SeriesConfig | None,
        edit: Callable[[Live, Change], Awaitable[None]],
    ) -> Description:
        """The series after the edit. With `if_new`, one that is absent is created for it."""
        new_config = None if if_new is None else lambda _: if_new
        async with self._queue.lock(name):
            for _ in range(MOST_LOST_RACES):
                async with self._loader.borrow([name], new_config) as (live,):
                    if isinstance(live, OffbeatError):
                        raise live
                    if live is None:
                        continue
                    now = time.time_ns()
                    change = live.begin(now)
                    await edit(live, change)
                    live.note_progress()
                    await asyncio.to_thread(live.checkpoint, change)
                    await self._store.commit([change], now)
                    if change.applied:
                        live.note_committed(change)
                        return description_of(live)
        raise busy_series()

    async def _record(self, address: Address) -> Record:
        (stored,) = await self._store.series.records([address])
        if not stored.head:
            raise no_such_series(address.name)
        try:
            return Record.read(address, stored)
        except DamagedError as error:
            raise damaged_series(address.name, error) from None

    async def _rows_of(self, live: Live) -> Rows:
        """If another replica has written meanwhile these are wrong, and the commit is refused."""
        (ring,) = await self._store.series.rings([RingQuery(live.address, late=False)])
        is_current = ring is not None and ring.head.count == live.head.count
        return ring.accepted().rows if ring and is_current else whole_rows(b"")

    async def _stored_points(
        self, name: str, since: int | None, until: int | None
    ) -> tuple[Floats, Integers | None]:
        (ring,) = await self._store.series.rings([RingQuery(Address(name), late=False)])
        if ring is None:
            raise no_such_series(name)
        span = NO_TIME if since is None else since, END_OF_TIME if until is None else until
        rows = ring.accepted(*span).rows
        return rows["value"].copy(), rows["time"].copy()


def _in_order(batch: Batch) -> tuple[Floats, Integers | None]:
    admitted = admit(batch.times, batch.values)
    is_timed = not (batch.times == NO_TIME).any()
    return batch.values[admitted.accepted], admitted.times if is_timed else None


def _firing(alarms: list[Alarm]) -> SeriesAlarms:
    firing = {alarm.kind: alarm for alarm in alarms if alarm.state == "firing"}
    return SeriesAlarms(firing=firing) if firing else NO_ALARMS
