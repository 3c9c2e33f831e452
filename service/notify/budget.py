"""Chooses the warnings that a receiver with `per_week` hears of at once. It does no I/O.

A warning is ranked among those of the last four weeks, so only the order of scores matters. Credit
comes at `per_week` and a told warning costs one. The more is left, the lower a rank will do.
"""

import heapq
from bisect import bisect_right, insort
from collections.abc import Collection, Iterable

from service.formats.dates import DAY
from service.notify.ledger import Ledger
from service.notify.tracked import Tracked
from service.store.outbox import Claim, Credit

WEEK = 7 * DAY

_WEEKS_RANKED = 4
_WEEKS_SAVED = 2
# With a week's credit spare, a warning passes if stronger ones come at this many times the budget.
_LENIENCY = 2


class Budget:
    """`claims` has one for each incident or lone alarm, under the id of one of its alarms."""

    def __init__(
        self, per_week: int, claims: dict[str, Claim] | None = None, credit: Credit | None = None
    ) -> None:
        self.claims = Tracked(claims)
        self.credit = credit
        self._per_week = per_week

    def judge(self, ledger: Ledger, cases: Iterable[Collection[str]], now: int) -> None:
        """Pass or hold each case: the id of a lone alarm, or those of all in an incident."""
        warnings = []
        for ids in cases:
            entries = [ledger.entries[id_] for id_ in ids if id_ in ledger.entries]
            entries = [each for each in entries if each.told_at or ledger.is_aloud(each)]
            if any(e.is_passed or e.told_at or e.alarm.severity == "critical" for e in entries):
                ledger.let_pass(entries)
            elif entries:
                warnings.append((max(entry.alarm.score for entry in entries), ids, entries))
        self._prune(now)
        scores = sorted(claim.score for claim in self.claims.values())
        for score, ids, entries in sorted(warnings, key=lambda each: -each[0]):
            earlier = {id_: self.claims[id_] for id_ in ids if id_ in self.claims}
            for claim in earlier.values():
                del scores[bisect_right(scores, claim.score) - 1]
                score = max(score, claim.score)
            is_told = any(claim.is_told for claim in earlier.values())
            is_told = is_told or self._spend(len(scores) - bisect_right(scores, score), now)
            self.claims.drop(*earlier)
            self.claims.put(entries[0].alarm.id, Claim(at=now, score=score, is_told=is_told))
            insort(scores, score)
            (ledger.let_pass if is_told else ledger.hold)(entries)

    def _spend(self, stronger: int, now: int) -> bool:
        credit = self.credit or Credit(since=now, at=now, left=self._per_week)
        earned = self._per_week * max(0, now - credit.at) / WEEK
        spare = min(credit.left + earned - 1, _WEEKS_SAVED * self._per_week)
        weeks = min(max(1, (now - credit.since) / WEEK), _WEEKS_RANKED)
        passes = self._per_week > 0 and stronger <= _LENIENCY * spare * weeks
        self.credit = Credit(since=credit.since, at=now, left=spare if passes else spare + 1)
        return passes

    def _prune(self, now: int) -> None:
        """Drop old claims, and those that too many newer ones outrank to matter again."""
        strongest: list[float] = []
        room = _LENIENCY * _WEEKS_SAVED * self._per_week * _WEEKS_RANKED + 1
        for id_, claim in sorted(self.claims.items(), key=lambda pair: -pair[1].at):
            is_outranked = len(strongest) == room and claim.score <= strongest[0]
            if now - claim.at > _WEEKS_RANKED * WEEK or (is_outranked and not claim.is_told):
                self.claims.drop(id_)
            push = heapq.heappush if len(strongest) < room else heapq.heappushpop
            push(strongest, claim.score)
