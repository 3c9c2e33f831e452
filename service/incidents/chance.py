"""Decides which alarms belong with a new one: those that chance would seldom put so near it.

Two alarms in a minute mean much among a machine's ten series, and nothing among ten thousand.
So the count of alarms with a trait is held against a Poisson count for that many series.
"""

import math
import statistics
from collections import Counter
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
# Counts are held against the time before an onset, yet may take in as much again after it.
_LEAST_EXCESS = 3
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
        # The median over earlier windows, which one outage does not move.
        width = self._window // SLOT * SLOT
        ends = (member.start - SLOT - back * width for back in range(_BACKGROUND_WINDOWS))
        usual = statistics.median_high(
            index.evidence.alarms(None, end - width + SLOT, end) for end in ends
        )
        measured = _rate(usual * _BACKGROUND_WINDOWS, census.total, width * _BACKGROUND_WINDOWS)
        self._usual_rate = max(measured, 1 / (_CALMEST_STEPS * step))
        self._recent = index.evidence.clusters(None, recent, member.start)
        self._recent_span = member.start - recent // SLOT * SLOT

    def sharing(self, trait: Trait, own: Cluster) -> list[Cluster]:
        """The other clusters that `own` should be joined with for this trait."""
        # A group is related on its owner's word, so it has no size to be judged by.
        size = 0 if trait.kind == "group" else max(self._census.size(trait), 2)
        start, fewest = self._member.start, _LEAST_SHARE * size - 1
        if self._index.evidence.alarms(trait, start - self._window, start + self._window) < fewest:
            return []
        near = self._near(trait, own, self._window)
        if near.keys() <= {own}:
            return []
        elsewhere = self._recent - len(near)
        rate_elsewhere = _rate(elsewhere, self._census.total - size, self._recent_span)
        rate = max(self._usual_rate, rate_elsewhere) * max(size - 1, 0)
        for reach in (steps * self._step for steps in _REACHES):
            if reach < self._window:
                near = self._near(trait, own, reach)
            signs, alarms = self._evidence(trait, own, near)
            if alarms < fewest:
                break
            # Onsets fall on whole steps, so a reach of one holds two steps' worth.
            if _is_unlikely(signs, rate * (reach + self._step)):
                others = [cluster for cluster in near if cluster is not own]
                if not own.is_evidence:
                    return others[:1]
                quiet = self._index.quiet.near(trait, start, reach)
                return others + [each for each, _ in quiet if not each.any_member.is_routine]
        return []

    def companions(self) -> list[Member] | None:
        """The loud alarms of other series that began with this one; None if they are a crowd."""
        member, reach = self._member, _TOGETHER_STEPS * self._step
        near: dict[Cluster, int] = {}
        crowd = 0
        for cluster, _ in self._index.evidence.near(None, member.start, reach):
            near[cluster] = len(cluster.members)
            if (crowd := crowd + near[cluster]) > _CROWD:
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

    def _near(self, trait: Trait, own: Cluster, reach: int) -> dict[Cluster, int]:
        """A quiet alarm may only join an incident that there is already."""
        near: Counter[Cluster] = Counter() if own.is_evidence else Counter([own])
        for cluster, count in self._index.evidence.near(trait, self._member.start, reach):
            if trait in cluster.bonds or (trait in cluster.shared and own.is_evidence):
                near[cluster] += count
        return near

    def _evidence(self, trait: Trait, own: Cluster, near: dict[Cluster, int]) -> tuple[int, int]:
        """How many independent signs there are besides this alarm, and how many alarms they hold.

        An incident that another trait explains is one sign, and the largest counts as one alarm.
        """
        lone = {each.any_member.source for each in near if each.id is None}
        bonded = sum(count for cluster, count in near.items() if trait in cluster.bonds)
        explained = sorted(
            count
            for cluster, count in near.items()
            if trait not in cluster.bonds and (cluster.id is not None or cluster is own)
        )
        signs = len(lone - {self._member.source}) + bonded + len(explained) - 1
        return signs, signs + sum(count - 1 for count in explained[:-1])


def poisson_tail(count: int, mean: float) -> float:
    """The chance of `count` or more. It is quick, and a little high, where that is small."""
    if count <= mean or not count:
        return 1.0
    if not mean:
        return 0.0
    exactly = math.exp(count * math.log(mean) - mean - math.lgamma(count + 1))
    return min(1.0, exactly / (1 - mean / (count + 1)))


def _is_unlikely(count: int, mean: float) -> bool:
    return count >= _LEAST_EXCESS * mean and poisson_tail(count, mean) < SIGNIFICANCE


def _rate(alarms: int, series: int, span: int) -> float:
    """Alarms a series and nanosecond."""
    return max(0, alarms - _TOO_FEW) / (series * span) if series > _TOO_FEW else 0.0
