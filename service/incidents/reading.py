"""Reads incidents from the store, so every replica gives the same."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence

from service.alarms.models import Alarm, AlarmState
from service.errors import NotFoundError, UnavailableError
from service.incidents.ledger import id_in
from service.incidents.members import Member, unpack
from service.incidents.models import Incident
from service.incidents.triage import read_record
from service.store.relay import stream_place
from service.store.scan import from_cursor, to_cursor
from service.store.store import Store

_PATIENCE_SECONDS = 2.0
_POLL_SECONDS = 0.02
_INCIDENTS_A_STEP = 256


class IncidentReader:
    def __init__(self, store: Store) -> None:
        self._store = store

    async def catch_up(self) -> None:
        """Wait, though not for long, until incidents reflect every alarm raised so far."""
        with contextlib.suppress(UnavailableError):
            newest = stream_place(await self._store.log.newest())
            deadline = asyncio.get_running_loop().time() + _PATIENCE_SECONDS
            while stream_place(await self._store.incidents.cursor() or "0") < newest:
                if asyncio.get_running_loop().time() > deadline:
                    return
                await asyncio.sleep(_POLL_SECONDS)

    async def get(self, id_: str) -> Incident:
        """The id of any of its alarms finds it too, and so does that of one it has taken in."""
        found = await self._read([id_]) or list((await self.of_alarms([id_])).values())
        if not found:
            raise NotFoundError("There is no incident with this id; it may have expired.")
        return found[0]

    async def of_alarms(self, ids: Sequence[str]) -> dict[str, Incident]:
        """By the alarm's id, for those that are in one."""
        records = await self._store.incidents.read("incident-members", ids)
        members = (unpack(Member, record) for record in records)
        homes = {member.id: member.incident for member in members if member and member.incident}
        incidents = {each.id: each for each in await self._read(list(set(homes.values())))}
        return {id_: incidents[home] for id_, home in homes.items() if home in incidents}

    async def page(
        self,
        *,
        state: AlarmState | None = None,
        since: int | None = None,
        until: int | None = None,
        keep: Callable[[Incident], bool] = lambda _: True,
        cursor: str | None = None,
        limit: int = 100,
    ) -> tuple[list[Incident], str | None]:
        """The latest start first, and the cursor of the next page."""
        after = from_cursor(cursor) if cursor else None
        found: list[tuple[bytes, Incident]] = []
        async for entries in self._store.incidents.listed(state, since, until, after):
            for start in range(0, len(entries), _INCIDENTS_A_STEP):
                by_id = {id_in(each): each for each in entries[start : start + _INCIDENTS_A_STEP]}
                found += [
                    (by_id[each.id], each) for each in await self._read([*by_id]) if keep(each)
                ]
                if len(found) > limit:
                    return [each for _, each in found[:limit]], to_cursor(found[limit - 1][0])
        return [incident for _, incident in found], None

    async def alarms(
        self, incident: Incident, cursor: str | None, limit: int
    ) -> tuple[list[Alarm], str | None]:
        """In order of onset, and the cursor of the next page."""
        after = from_cursor(cursor) if cursor else None
        entries = await self._store.incidents.alarm_entries(incident.id, after, limit + 1)
        following = to_cursor(entries[limit - 1]) if len(entries) > limit else None
        return await self._store.alarms.get_many(list(map(id_in, entries[:limit]))), following

    async def alarm_ids(self, incident_id: str) -> list[str]:
        return list(map(id_in, await self._store.incidents.alarm_entries(incident_id, None, -1)))

    async def members(self, incident: Incident) -> list[Member]:
        ids = await self.alarm_ids(incident.id)
        records = await self._store.incidents.read("incident-members", ids)
        return [member for record in records if (member := unpack(Member, record))]

    async def _read(self, ids: Sequence[str]) -> list[Incident]:
        records = await self._store.incidents.incidents(ids)
        return [incident for record in records if (incident := read_record(Incident, record))]
