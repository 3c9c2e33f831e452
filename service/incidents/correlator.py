"""Sorts alarms into incidents as they come. It does no I/O, and notes what needs storing."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from service.incidents.chance import Neighbourhood
from service.incidents.clusters import Cluster, ClusterIndex
from service.incidents.members import Member
from service.incidents.traits import Census, Trait

_ONSETS_KEPT = 8


@dataclass(slots=True)
class Changed:
    """The ids of alarms and incidents, and the sources whose onsets, have changed or gone."""

    members: set[str] = field(default_factory=set)
    incidents: set[str] = field(default_factory=set)
    onsets: set[str] = field(default_factory=set)


class Correlator:
    """`onsets` has, for each source, when its last few loud alarms began."""

    def __init__(
        self, members: Iterable[Member] = (), onsets: dict[str, list[int]] | None = None
    ) -> None:
        self.census = Census({}, 0)
        self.members: dict[str, Member] = {}
        self.incidents: dict[str, Cluster] = {}
        self.onsets = onsets or {}
        self._changed = Changed()
        self._cluster_of: dict[str, Cluster] = {}
        self._index = ClusterIndex()
        for member in sorted(members, key=lambda each: each.start):
            self._enter(member)

    def note(self, member: Member) -> None:
        """Take a new alarm, or a known one as it now stands."""
        before = self.members.get(member.id)
        if member == before:
            return
        self._changed.members.add(member.id)
        if before is not None and before.incident is not None:
            self._update(before, member)
            return
        if before is not None:
            self._index.remove(self._cluster_of[member.id])
        self._enter(member)
        if not member.is_routine and (before is None or _standing(before) != _standing(member)):
            self._place(member)

    def forget(self, ids: Collection[str]) -> None:
        """An incident that is left with a single series is one no longer."""
        gone = {id_ for id_ in ids if id_ in self.members}
        for cluster in {self._cluster_of[id_] for id_ in gone}:
            self._index.remove(cluster)
            for id_ in cluster.members:
                del self.members[id_], self._cluster_of[id_]
            if cluster.id is not None:
                del self.incidents[cluster.id]
                self._changed.incidents.add(cluster.id)
            left = [member for id_, member in cluster.members.items() if id_ not in gone]
            is_dissolved = len({member.source for member in left}) < 2
            for member in left:
                if is_dissolved:
                    member.incident, member.joined_by = None, ()
                    self._changed.members.add(member.id)
                self._enter(member)
        self._changed.members |= gone

    def forget_onsets(self, sources: Iterable[str]) -> None:
        for source in sources:
            self.onsets.pop(source, None)
            self._changed.onsets.add(source)

    def take_changes(self) -> Changed:
        changed, self._changed = self._changed, Changed()
        # Only now can anyone learn an incident's id: most small ones are merged sooner.
        for id_ in changed.incidents & self.incidents.keys() & self.members.keys():
            if self.members[id_].incident == id_ and not self.members[id_].is_founder:
                self.members[id_].is_founder = True
                changed.members.add(id_)
        return changed

    def _enter(self, member: Member) -> None:
        cluster = Cluster(member)
        if member.incident in self.incidents:
            self.incidents[member.incident].absorb(cluster)
        if member.incident is not None:
            cluster = self.incidents.setdefault(member.incident, cluster)
        self.members[member.id], self._cluster_of[member.id] = member, cluster
        self._index.add(cluster, [member])

    def _update(self, before: Member, member: Member) -> None:
        cluster = self._cluster_of[member.id]
        # Its onset stays as it was when it joined, so that the incident's order holds still.
        member.start = before.start
        self.members[member.id] = cluster.members[member.id] = member
        self._changed.incidents.add(cluster.id or "")

    def _place(self, member: Member) -> None:
        around = Neighbourhood(member, self._index, self.census)
        own = self._cluster_of[member.id]
        for trait in sorted(member.traits(), key=lambda each: (self.census.size(each), each)):
            if trait in own.shared and (others := around.sharing(trait, own)):
                is_one_more = len(others) == 1 and trait in others[0].bonds
                own = self._join([own, *others], member, trait)
                size = len(own.members)
                # Broader traits have been tried for this incident. They are again as it doubles.
                if member.is_quiet or (is_one_more and size & (size - 1)):
                    break
        if not member.is_quiet and (companions := around.companions()) is not None:
            for other in companions:
                theirs = self._cluster_of[other.id]
                if theirs is not own and around.has_alarmed_with(other, self.onsets):
                    own = self._join([own, theirs], member, None)
            self._remember_onset(member)

    def _join(self, clusters: list[Cluster], newest: Member, trait: Trait | None) -> Cluster:
        """The largest takes in the rest, and keeps its id."""
        kept = max(clusters, key=lambda each: (each.id is not None, len(each.members)))
        if kept.id is None:
            # An alarm of a series that was begun again may have the id of an older incident.
            founder = min(
                (each.any_member for each in clusters),
                key=lambda each: (each.id in self.incidents, each.order),
            )
            if founder.id not in self.incidents:
                self._found(self._cluster_of[founder.id], founder)
            kept = self.incidents[founder.id]
        for other in clusters:
            if other is not kept:
                self._move(other, kept)
        if trait is not None:
            kept.bonds.add(trait)
            newest.joined_by += (trait,)
        self._changed.incidents.add(kept.id or "")
        return kept

    def _found(self, cluster: Cluster, founder: Member) -> None:
        self._index.remove(cluster)
        cluster.id = founder.incident = founder.id
        self.incidents[founder.id] = cluster
        self._index.add(cluster, [founder])
        self._changed.members.add(founder.id)

    def _move(self, cluster: Cluster, into: Cluster) -> None:
        self._index.remove(cluster)
        if cluster.id is not None:
            del self.incidents[cluster.id]
            self._changed.incidents.add(cluster.id)
        for member in cluster.members.values():
            member.incident, self._cluster_of[member.id] = into.id, into
        into.absorb(cluster)
        self._index.add(into, cluster.members.values())
        self._changed.members.update(cluster.members)

    def _remember_onset(self, member: Member) -> None:
        onsets = {*self.onsets.get(member.source, ()), member.start}
        self.onsets[member.source] = sorted(onsets)[-_ONSETS_KEPT:]
        self._changed.onsets.add(member.source)


def _standing(member: Member) -> tuple[int, bool, bool]:
    """What can change of a lone alarm, and with it where it belongs."""
    return member.start, member.is_quiet, member.is_routine
