"""Alarms that have been joined, and finding those that began near a time."""

from bisect import bisect_left, bisect_right, insort
from collections import Counter
from collections.abc import Iterable, Iterator

from service.formats.dates import SECOND
from service.incidents.members import Member
from service.incidents.traits import Trait

SLOT = 600 * SECOND

_Key = tuple[Trait | None, int]


class Cluster:
    """A lone alarm, or with an `id` an incident.

    shared: the traits that all its members have.
    bonds: the traits for which members were joined.
    """

    __slots__ = ("bonds", "id", "members", "shared", "start")

    def __init__(self, member: Member) -> None:
        self.id = member.incident
        self.members = {member.id: member}
        self.start = member.start
        self.shared = set(member.traits())
        self.bonds = set(member.joined_by)

    @property
    def any_member(self) -> Member:
        return next(iter(self.members.values()))

    @property
    def is_evidence(self) -> bool:
        """A quiet alarm by itself says nothing of others."""
        return self.id is not None or not self.any_member.is_quiet

    def absorb(self, other: "Cluster") -> None:
        self.members |= other.members
        self.start = min(self.start, other.start)
        self.shared &= other.shared
        self.bonds |= other.bonds


class _Slots:
    """For each trait and slot of time, the clusters with such members, and those ones' onsets."""

    def __init__(self) -> None:
        self._onsets: dict[_Key, dict[Cluster, list[int]]] = {}
        self._totals: Counter[_Key] = Counter()
        # A slow series reaches over thousands of slots, of which few are in use.
        self._in_use: dict[Trait | None, list[int]] = {}

    def add(self, key: _Key, cluster: Cluster, onset: int) -> None:
        if key not in self._onsets:
            insort(self._in_use.setdefault(key[0], []), key[1])
        insort(self._onsets.setdefault(key, {}).setdefault(cluster, []), onset)
        self._totals[key] += 1

    def remove(self, key: _Key, cluster: Cluster) -> None:
        if cluster in (clusters := self._onsets.get(key, {})):
            self._totals[key] -= len(clusters.pop(cluster))
            if not clusters:
                del self._onsets[key], self._totals[key]
                trait, slot = key
                self._in_use[trait].pop(bisect_left(self._in_use[trait], slot))
                if not self._in_use[trait]:
                    del self._in_use[trait]

    def near(self, trait: Trait | None, time: int, reach: int) -> Iterator[tuple[Cluster, int]]:
        """Clusters with onsets within `reach` of `time`, and how many; once for each slot."""
        for slot in reversed(self._between(trait, time - reach, time + reach)):
            for cluster, onsets in reversed(self._onsets[trait, slot].items()):
                if count := bisect_right(onsets, time + reach) - bisect_left(onsets, time - reach):
                    yield cluster, count

    def alarms(self, trait: Trait | None, since: int, until: int) -> int:
        """In the slots from that of `since` to that of `until`, as with `clusters`."""
        return sum(self._totals[trait, slot] for slot in self._between(trait, since, until))

    def clusters(self, trait: Trait | None, since: int, until: int) -> int:
        return sum(len(self._onsets[trait, slot]) for slot in self._between(trait, since, until))

    def _between(self, trait: Trait | None, since: int, until: int) -> list[int]:
        slots = self._in_use.get(trait, [])
        return slots[bisect_left(slots, since // SLOT) : bisect_right(slots, until // SLOT)]


class ClusterIndex:
    """Every alarm is under the trait None too. Lone quiet alarms are apart from the `evidence`."""

    def __init__(self) -> None:
        self.evidence = _Slots()
        self.quiet = _Slots()

    def add(self, cluster: Cluster, members: Iterable[Member]) -> None:
        slots = self.evidence if cluster.is_evidence else self.quiet
        for member in members:
            for trait in (*member.traits(), None):
                slots.add((trait, member.start // SLOT), cluster, member.start)

    def remove(self, cluster: Cluster) -> None:
        slots = self.evidence if cluster.is_evidence else self.quiet
        for member in cluster.members.values():
            for trait in (*member.traits(), None):
                slots.remove((trait, member.start // SLOT), cluster)
