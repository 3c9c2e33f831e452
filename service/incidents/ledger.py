"""Turns a correlator's changes into writes."""

from collections.abc import Iterable

from service.incidents.correlator import Changed, Correlator
from service.incidents.members import Member, Onsets, pack
from service.incidents.models import describe
from service.records import encode
from service.store.incidents import IncidentWrites, Listing
from service.store.scan import sortable_time

_ID_LENGTH = 24


def id_in(entry: bytes) -> str:
    """The id with which an incident's or an alarm's entry ends."""
    return entry[-_ID_LENGTH:].decode()


class Ledger:
    """Knows where each incident and alarm is listed, so that it can be taken off again."""

    def __init__(self, correlator: Correlator, listings: Iterable[Listing]) -> None:
        self._correlator = correlator
        self._listings = {id_in(listing.entry): listing for listing in listings}
        self._entries = {
            member.id: (member.incident, _entry(member))
            for member in correlator.members.values()
            if member.incident is not None
        }

    def writes_for(self, changed: Changed) -> IncidentWrites:
        correlator, writes = self._correlator, IncidentWrites()
        for id_ in changed.members:
            member = correlator.members.get(id_)
            writes.put("incident-members", id_, pack(member) if member else None)
            self._list_alarm(id_, member, writes)
        for id_ in changed.incidents:
            self._list_incident(id_, writes)
        for source in changed.onsets:
            onsets = correlator.onsets.get(source)
            writes.put("alarm-onsets", source, pack(Onsets(onsets)) if onsets else None)
        return writes

    def rewrites(self) -> Iterable[IncidentWrites]:
        """For each incident that is or was stored, the writes that list it afresh."""
        for id_ in self._listings.keys() | self._correlator.incidents.keys():
            writes = IncidentWrites()
            writes.remove_incident(id_)
            self._list_incident(id_, writes)
            if cluster := self._correlator.incidents.get(id_):
                for member in cluster.members.values():
                    writes.add_alarm(id_, _entry(member))
            yield writes

    def _list_alarm(self, id_: str, member: Member | None, writes: IncidentWrites) -> None:
        before = self._entries.pop(id_, None)
        if member is not None and member.incident is not None:
            self._entries[id_] = member.incident, _entry(member)
        if (place := self._entries.get(id_)) != before:
            if before:
                writes.remove_alarm(*before)
            if place:
                writes.add_alarm(*place)

    def _list_incident(self, id_: str, writes: IncidentWrites) -> None:
        if before := self._listings.pop(id_, None):
            writes.unlist(before)
        if cluster := self._correlator.incidents.get(id_):
            incident = describe(cluster)
            entry = sortable_time(cluster.start) + id_.encode()
            self._listings[id_] = Listing(incident.state, entry)
            writes.put_incident(id_, encode(incident), self._listings[id_])
        elif before:
            writes.remove_incident(id_)


def _entry(member: Member) -> bytes:
    """Sorts as `Member.order` does."""
    times = sortable_time(member.start) + sortable_time(member.raised)
    return times + f"{member.series}\0{member.id}".encode()
