"""Which alarms one receiver has heard of, and which it is still owed."""

from collections.abc import Iterable

from service.alarms.models import Alarm, AlarmEvent, Severity, is_more_severe, least_severity
from service.alarms.silences import Silence, apply_silences
from service.notify.digest import Digest, DigestRows, next_due, row_of
from service.notify.settings import Receiver
from service.notify.tallies import Tallies
from service.notify.tracked import Tracked
from service.store.outbox import DigestRow, Entry, Tally

_WITHOUT_WAVEFORMS = {"waveform": None, "precedent": None}
# Alarms of each severity that began and ended unheard, and are still kept whole.
MOST_UNHEARD = 10_000


class Ledger:
    """An entry lasts from an alarm's raising until the receiver is owed nothing more about it.

    It then becomes part of `rows`, if the receiver has digests.
    `revision` rises whenever more may be owed, so an idle ledger need not be read.
    """

    def __init__(
        self,
        receiver: Receiver,
        entries: dict[str, Entry],
        tallies: Iterable[Tally] = (),
        rows: dict[str, DigestRow] | None = None,
        digest_since: int = 0,
    ) -> None:
        self.entries = Tracked(entries)
        self.tallies = Tallies({tally.series: tally for tally in tallies})
        self.rows = DigestRows(rows)
        self.digest_since = digest_since
        self.revision = 0
        self._receiver = receiver
        self._silences: list[Silence] = []
        self._now = 0
        self._quiet: dict[str, bool] = {}
        for entry in list(entries.values()):
            if entry.told_at is None and not receiver.selects(entry.alarm):
                self.forget(entry)

    def note(self, event: AlarmEvent) -> None:
        """Take the next event of the log."""
        alarm = event.alarm
        # An update to a resolved alarm is only feedback, and no news.
        is_news = alarm.state == "firing" or event.type == "resolved"
        if alarm.id in self.entries or (is_news and self._receiver.selects(alarm)):
            self._put(alarm)

    def reconcile(self, firing: Iterable[Alarm]) -> list[Alarm]:
        """Catch up without the log. Returns the alarms that were firing and no longer are."""
        missing = {id_: e.alarm for id_, e in self.entries.items() if e.alarm.state == "firing"}
        for alarm in firing:
            missing.pop(alarm.id, None)
            self.note(AlarmEvent(type="updated", alarm=alarm))
        return list(missing.values())

    def take_excess(self) -> list[Alarm]:
        """Forget the unheard alarms for which there is no room, and return them."""
        if len(self.entries) <= MOST_UNHEARD:
            return []
        unheard: dict[Severity, list[Entry]] = {"warning": [], "critical": []}
        for entry in self.entries.values():
            if entry.told_at is None and entry.alarm.state == "resolved":
                unheard[entry.alarm.severity].append(entry)
        excess = [entry for entries in unheard.values() for entry in entries[MOST_UNHEARD:]]
        for entry in excess:
            self.forget(entry)
            self.revision += 1
        return [entry.alarm for entry in excess]

    def set_silences(self, silences: Iterable[Silence], now: int) -> None:
        active = [silence for silence in silences if silence.is_active(now)]
        if active != self._silences:
            self._quiet.clear()
            self.revision += 1
        self._silences, self._now = active, now

    def is_firing_aloud(self, entry: Entry) -> bool:
        alarm = entry.alarm
        if alarm.state != "firing":
            return False
        if alarm.id not in self._quiet:
            self._quiet[alarm.id] = apply_silences(alarm, self._silences, self._now).silenced
        return not self._quiet[alarm.id]

    def is_aloud(self, entry: Entry) -> bool:
        """Of an untold entry. One that ended quietly has been forgotten."""
        return entry.alarm.state == "resolved" or self.is_firing_aloud(entry)

    def is_untold(self, entry: Entry) -> bool:
        """Whether the receiver should now hear of this alarm for the first time."""
        return entry.told_at is None and self._may_be_told(entry) and self.is_aloud(entry)

    def unjudged(self) -> list[str]:
        """The ids of alarms that the budget has not seen as they now stand."""
        return [
            id_
            for id_, entry in self.entries.items()
            if not (entry.told_at or entry.is_passed or self._is_held(entry))
            and self.is_aloud(entry)
        ]

    def let_pass(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            if not (entry.told_at or entry.is_passed):
                self._change(entry, is_passed=True)
                self.revision += 1

    def hold(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            if entry.held_score != entry.alarm.score:
                entry = self._change(entry, held_score=entry.alarm.score)
            if entry.alarm.state == "resolved":
                self.forget(entry)

    def due_digest(self, now: int) -> Digest | None:
        """One that the receiver did not ask for is sent only to tell what was held back."""
        if now < next_due(self.digest_since, is_weekly=self._receiver.digest == "weekly"):
            return None
        firing = DigestRows()
        for entry in self.entries.values():
            if entry.alarm.state == "firing":
                firing.add([self._row_of(entry)])
        digest = Digest.of([*firing.values(), *self.rows.values()], self.digest_since, now)
        if self._receiver.digest or digest.counts()["held"]:
            return digest
        self.begin_period(now)
        return None

    def begin_period(self, now: int) -> None:
        self.rows.drop(*self.rows)
        self.digest_since = now

    def is_escalated(self, entry: Entry) -> bool:
        """Whether the receiver should now hear that this alarm is worse than it was told."""
        alarm = entry.alarm
        told = entry.told_severity or least_severity(alarm.kind)
        if entry.told_at is None or not is_more_severe(alarm.severity, told):
            return False
        return self.is_firing_aloud(entry) if alarm.state == "firing" else not alarm.silenced

    def set_told(self, entry: Entry, told_at: int | None) -> None:
        alarm = entry.alarm
        severity = None if told_at is None else alarm.severity
        self._change(entry, told_at=told_at, told_severity=severity)
        if alarm.state == "resolved":
            self.revision += 1  # Its end is owed next.

    def forget(self, entry: Entry) -> None:
        if self._receiver.digest or self._receiver.per_week is not None:
            self.rows.add([self._row_of(entry).model_copy(update={"state": "resolved"})])
        self.entries.drop(entry.alarm.id)
        self._quiet.pop(entry.alarm.id, None)

    def _may_be_told(self, entry: Entry) -> bool:
        is_critical = entry.alarm.severity == "critical"
        return self._receiver.per_week is None or entry.is_passed or is_critical

    def _is_held(self, entry: Entry) -> bool:
        """It is judged again if it grows stronger while it fires."""
        alarm, score = entry.alarm, entry.held_score
        if score is None or entry.told_at or self._may_be_told(entry):
            return False
        return alarm.state == "resolved" or alarm.score <= score

    def _row_of(self, entry: Entry) -> DigestRow:
        alarm = entry.alarm
        if alarm.state == "firing":
            alarm = apply_silences(alarm, self._silences, self._now)
        if entry.told_at is None and alarm.silenced and not self._is_held(entry):
            return row_of(alarm, "quiet", self.digest_since)
        is_told = entry.told_at or self._may_be_told(entry)
        return row_of(alarm, "told" if is_told else "held", self.digest_since)

    def _change(self, entry: Entry, **changes: object) -> Entry:
        self.entries.put(entry.alarm.id, changed := entry.model_copy(update=changes))
        return changed

    def _put(self, alarm: Alarm) -> None:
        self.revision += 1
        before = self.entries.get(alarm.id) or Entry(alarm=alarm)
        told_at = before.told_at
        # Alertmanager knows an alarm by its labels, so they stay as they were first told.
        labels = alarm.labels if told_at is None else before.alarm.labels
        # After `reconcile`, the log may still bring an earlier step.
        alarm = alarm.as_severe_as(before.alarm)
        slim = alarm.model_copy(update={**_WITHOUT_WAVEFORMS, "labels": labels})
        entry = self._change(before, alarm=slim)
        self._quiet.pop(alarm.id, None)
        if (
            alarm.state == "resolved"
            and told_at is None
            and (alarm.silenced or self._is_held(entry))
        ):
            self.forget(entry)
