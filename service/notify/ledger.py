"""Which alarms one receiver has heard of, and which it is still owed."""

from collections.abc import Iterable

from service.alarms.models import Alarm, AlarmEvent, Severity, is_more_severe, least_severity
from service.alarms.silences import Selector, Silence, apply_silences
from service.notify.tallies import Tallies
from service.store.outbox import Entry, Tally

_WITHOUT_WAVEFORMS = {"waveform": None, "precedent": None}
# Alarms of each severity that began and ended unheard, and are still kept whole.
MOST_UNHEARD = 10_000


class Ledger:
    """An entry lasts from an alarm's raising until the receiver is owed nothing more about it.

    `revision` rises whenever more may be owed, so an idle ledger need not be read.
    """

    def __init__(
        self, selector: Selector, entries: dict[str, Entry], tallies: Iterable[Tally] = ()
    ) -> None:
        self.entries = entries
        self.tallies = Tallies(tallies)
        self.revision = 0
        self._changed: set[str] = set()
        self._selector = selector
        self._silences: list[Silence] = []
        self._now = 0
        self._quiet: dict[str, bool] = {}
        for entry in list(entries.values()):
            if entry.told_at is None and not selector.selects(entry.alarm):
                self.forget(entry)

    def note(self, event: AlarmEvent) -> None:
        """Take the next event of the log."""
        alarm = event.alarm
        # An update to a resolved alarm is only feedback, and no news.
        is_news = alarm.state == "firing" or event.type == "resolved"
        if alarm.id in self.entries or (is_news and self._selector.selects(alarm)):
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

    def is_untold(self, entry: Entry) -> bool:
        """Whether the receiver should now hear of this alarm for the first time."""
        return entry.told_at is None and (
            entry.alarm.state == "resolved" or self.is_firing_aloud(entry)
        )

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
        self.entries[alarm.id] = Entry(alarm=alarm, told_at=told_at, told_severity=severity)
        self._changed.add(alarm.id)
        if alarm.state == "resolved":
            self.revision += 1  # Its end is owed next.

    def forget(self, entry: Entry) -> None:
        self.entries.pop(entry.alarm.id, None)
        self._quiet.pop(entry.alarm.id, None)
        self._changed.add(entry.alarm.id)

    def take_changes(self) -> dict[str, Entry | None]:
        """The entries changed since the last call; None for one that is gone."""
        changed, self._changed = self._changed, set()
        return {id_: self.entries.get(id_) for id_ in changed}

    def _put(self, alarm: Alarm) -> None:
        self.revision += 1
        before = self.entries.get(alarm.id) or Entry(alarm=alarm)
        told_at = before.told_at
        # Alertmanager knows an alarm by its labels, so they stay as they were first told.
        labels = alarm.labels if told_at is None else before.alarm.labels
        # After `reconcile`, the log may still bring an earlier step.
        alarm = alarm.as_severe_as(before.alarm)
        slim = alarm.model_copy(update={**_WITHOUT_WAVEFORMS, "labels": labels})
        entry = self.entries[alarm.id] = before.model_copy(update={"alarm": slim})
        self._quiet.pop(alarm.id, None)
        self._changed.add(alarm.id)
        if alarm.state == "resolved" and alarm.silenced and told_at is None:
            self.forget(entry)
