"""Decides which alarms belong with a new one: those that chance would seldom put so near it.

Two alarms in a minute mean much among a machine's ten series, and nothing among ten thousand.
So the count of alarms with a trait is held against a Poisson count for that many series.
"""

import math
from collections.abc import Mapping, Sequence

from service.formats.dates import SECOND
from service.incidents.clusters import SLOT, Cluster, ClusterIndex
from service.incidents.members import Member
from service.incidents.traits import Census, Trait

SIGNIFICANCE = 0.003

_MINUTE = 60 * SECOND
# Times are in steps: a minute, or a series' cadence if that is longer.
_LONGEST_STEP = 1440 * _MINUTE
_REACHES = (10, 3, 1)
_BACKGROUND_WINDOWS = 6
_TOGETHER_STEPS = 2
# No fleet is taken to be calmer than one alarm a series in this many steps, which is a week.
_CALMEST_STEPS = 10_080
# So few alarms tell nothing of a fleet's rate.
_TOO_FEW = 8
# Guards the broadest traits while the rate is not yet known.
_LEAST_SHARE = 0.02
# Among more alarms than this, having been near each other is no sign of anything.
_CROWD = 64


class Neighbourhood:
    """The fleet around one alarm's onset."""

    def __init__(self, member: Member, index: ClusterIndex, census: Census) -> None:
        self._member = member
        self._index = index
        self._census = census
        self._step = step = min(max(member.cadence, _MINUTE), _LONGEST_STEP)
        self._window = _REACHES[0] * step
        recent = member.start - self._window
        usual = index.usual_count(member.start, self._window, _BACKGROUND_WINDOWS)
        measured = _rate(
            usual * _BACKGROUND_WINDOWS, census.total, self._window * _BACKGROUND_WINDOWS
        )
        self._usual_rate = max(measured, 1 / (_CALMEST_STEPS * step))
        self._recent = index.count(recent, member.start)
        self._recent_span = member.start - recent // SLOT * SLOT

    def sharing(self, trait: Trait, own: Cluster) -> list[Cluster]:
        """The other clusters that `own` should be joined with for this trait."""
        start = self._member.start
        near = [
            cluster
            for cluster in self._index.near(trait, start, self._window)
            if cluster is not own and (trait in cluster.shared or trait in cluster.bonds)
        ]
        if not own.is_evidence:
            near = [cluster for cluster in near if trait in cluster.bonds]
        if not near:
            return []
        # A group is related on its owner's word, so it has no size to be judged by.
        size = 0 if trait.kind == "group" else max(self._census.size(trait), 2)
        elsewhere = self._recent - sum(cluster.is_evidence for cluster in near)
        rate_elsewhere = _rate(elsewhere, self._census.total - size, self._recent_span)
        rate = max(self._usual_rate, rate_elsewhere) * max(size - 1, 0)
        for reach in (steps * self._step for steps in _REACHES):
            near = [cluster for cluster in near if cluster.count_near(start, reach)]
            others, extent = self._evidence(trait, own, near, reach)
            if extent >= _LEAST_SHARE * size - 1 and _is_unlikely(others, rate * reach):
                return near if own.is_evidence else near[:1]
        return []

    def companions(self) -> list[Member] | None:
        """The loud alarms of other series that began with this one; None if they are a crowd."""
        member, reach = self._member, _TOGETHER_STEPS * self._step
        near = self._index.near(None, member.start, reach)
        if sum(len(cluster.members) for cluster in near) > _CROWD:
            return None
        return [
            other
            for cluster in near
            for other in cluster.members.values()
            if abs(other.start - member.start) <= reach
            and other.source != member.source
            and not other.is_quiet
        ]

    def has_alarmed_with(self, other: Member, onsets: Mapping[str, Sequence[int]]) -> bool:
        """Whether at least half of each one's earlier alarms began with one of the other's."""
        reach, before = _TOGETHER_STEPS * self._step, self._member.start - self._window
        ours, theirs = (
            [onset for onset in onsets.get(each.source, ()) if onset < before]
            for each in (self._member, other)
        )
        together = sum(any(abs(one - two) <= reach for two in theirs) for one in ours)
        if not together or 2 * together < max(len(ours), len(theirs)):
            return False
        # A series that alarms often meets others more often than the fleet's rate says.
        rate = max(self._usual_rate, (len(theirs) - 1) / (other.start - min(theirs) or 1) / 2)
        strangers = max(1.0, self._census.total * self._usual_rate * 2 * reach)
        return strangers * poisson_tail(together, len(ours) * rate * 2 * reach) < SIGNIFICANCE

    def _evidence(
        self, trait: Trait, own: Cluster, near: list[Cluster], reach: int
    ) -> tuple[int, int]:
        """How many independent signs there are besides this alarm, and how many alarms they hold.

        An incident that another trait explains is one sign, and the largest counts as one alarm.
        """
        start = self._member.start
        lone = {each.any_member.source for each in near if each.id is None and each.is_evidence}
        signs = len(lone - {self._member.source})
        explained = []
        for cluster in (own, *(each for each in near if each.id is not None)):
            if trait in cluster.bonds:
                signs += cluster.count_near(start, reach) - (cluster is own)
            else:
                explained.append(len(cluster.members))
        signs += len(explained) - (trait not in own.bonds)
        return signs, signs + sum(size - 1 for size in sorted(explained)[:-1])


def poisson_tail(count: int, mean: float) -> float:
    """The chance of `count` or more. It is quick, and a little high, where that is small."""
    if count <= mean or not count:
        return 1.0
    if not mean:
        return 0.0
    exactly = math.exp(count * math.log(mean) - mean - math.lgamma(count + 1))
    return min(1.0, exactly / (1 - mean / (count + 1)))


def _is_unlikely(count: int, mean: float) -> bool:
    return poisson_tail(count, mean) < SIGNIFICANCE


def _rate(alarms: int, series: int, span: int) -> float:
    """Alarms a series and nanosecond."""
    return max(0, alarms - _TOO_FEW) / (series * span) if series > _TOO_FEW else 0.0
