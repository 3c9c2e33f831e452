"""Alarms that have been joined, and finding those that began near a time."""

import statistics
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterable

from service.formats.dates import SECOND
from service.incidents.members import Member
from service.incidents.traits import Trait

SLOT = 600 * SECOND


class Cluster:
    """A lone alarm, or with an `id` an incident.

    shared: the traits that all its members have.
    bonds: the traits for which members were joined.
    """

    __slots__ = ("bonds", "id", "members", "onsets", "shared")

    def __init__(self, member: Member) -> None:
        self.id = member.incident
        self.members = {member.id: member}
        self.onsets = [member.start]
        self.shared = set(member.traits())
        self.bonds = set(member.joined_by)

    @property
    def any_member(self) -> Member:
        return next(iter(self.members.values()))

    @property
    def is_evidence(self) -> bool:
        """A quiet alarm by itself says nothing of others."""
        return self.id is not None or not self.any_member.is_quiet

    def count_near(self, time: int, reach: int) -> int:
        return bisect_right(self.onsets, time + reach) - bisect_left(self.onsets, time - reach)

    def absorb(self, other: "Cluster") -> None:
        self.members |= other.members
        for onset in other.onsets:
            insort(self.onsets, onset)
        self.shared &= other.shared
        self.bonds |= other.bonds


class ClusterIndex:
    """By trait and slot of time. The trait None has every cluster that is evidence."""

    def __init__(self) -> None:
        # Dictionaries and not sets, so that the same alarms are always joined in the same order.
        self._slots: dict[tuple[Trait | None, int], dict[Cluster, None]] = {}
        self._loud: dict[int, set[str]] = {}

    def add(self, cluster: Cluster, members: Iterable[Member]) -> None:
        for member in members:
            if not member.is_quiet:
                self._loud.setdefault(member.start // SLOT, set()).add(member.id)
            for trait in (*member.traits(), None) if cluster.is_evidence else member.traits():
                self._slots.setdefault((trait, member.start // SLOT), {})[cluster] = None

    def remove(self, cluster: Cluster) -> None:
        for member in cluster.members.values():
            if (loud := self._loud.get(member.start // SLOT)) is not None:
                loud.discard(member.id)
                if not loud:
                    del self._loud[member.start // SLOT]
            for trait in (*member.traits(), None):
                key = trait, member.start // SLOT
                if (found := self._slots.get(key)) is not None:
                    found.pop(cluster, None)
                    if not found:
                        del self._slots[key]

    def near(self, trait: Trait | None, time: int, reach: int) -> list[Cluster]:
        found: dict[Cluster, None] = {}
        for slot in range((time - reach) // SLOT, (time + reach) // SLOT + 1):
            found.update(self._slots.get((trait, slot), ()))
        return [cluster for cluster in found if cluster.count_near(time, reach)]

    def count(self, since: int, until: int) -> int:
        """The clusters that are evidence, in the slots from that of `since` to that of `until`."""
        slots = range(since // SLOT, until // SLOT + 1)
        return sum(len(self._slots.get((None, slot), ())) for slot in slots)

    def usual_count(self, before: int, span: int, spans: int) -> int:
        """The median number of loud alarms in so many spans, which one outage does not move."""
        end, width = before // SLOT, span // SLOT
        counts = [
            sum(len(self._loud.get(slot, ())) for slot in range(stop - width, stop))
            for stop in range(end, end - spans * width, -width)
        ]
        return statistics.median_high(counts)
