"""Keeps the alarms of uploaded history quiet, until a fault is seen to go on in the present."""

from collections.abc import Callable

from service.alarms.feedback import judge
from service.alarms.models import Alarm, AlarmEvent, Quiet
from service.alarms.state import Outcome, SeriesAlarms

_REASON = "It was found in points that were sent with notify=false."


def is_from_backfill(alarm: Alarm) -> bool:
    return alarm.quiet is not None and alarm.quiet.cause == "backfill"


def after_backfill(before: SeriesAlarms, outcome: Outcome) -> Outcome:
    """The outcome of points that must notify nobody. What was loud `before` is followed aloud."""
    loud = {alarm.id for alarm in before.firing.values() if alarm.quiet is None}
    return _quieten(outcome, lambda alarm: alarm.id not in loud)


def after_live_points(before: SeriesAlarms, outcome: Outcome, first_index: int) -> Outcome:
    """An alarm from history stays quiet in each step that has no unusual point from the present."""
    held = {alarm.id for alarm in before.firing.values() if is_from_backfill(alarm)}
    return _quieten(outcome, lambda alarm: alarm.id in held and alarm.end_index < first_index)


def release(state: SeriesAlarms, alarm: Alarm, index: int) -> Outcome:
    """The live point `index` shows that a firing alarm from history is not over."""
    alarm = judge(alarm.with_quiet(None), state.marks).model_copy(update={"updated_index": index})
    firing = {kind: alarm if each.id == alarm.id else each for kind, each in state.firing.items()}
    event = AlarmEvent(type="updated", alarm=alarm)
    return Outcome(state.model_copy(update={"firing": firing}), [event])


def _quieten(outcome: Outcome, applies: Callable[[Alarm], bool]) -> Outcome:
    def quietened(alarm: Alarm) -> Alarm:
        if alarm.quiet is not None or not applies(alarm):
            return alarm
        return alarm.with_quiet(Quiet(cause="backfill", id=alarm.id, reason=_REASON))

    firing = {kind: quietened(alarm) for kind, alarm in outcome.state.firing.items()}
    events = [AlarmEvent(type=each.type, alarm=quietened(each.alarm)) for each in outcome.events]
    return Outcome(outcome.state.model_copy(update={"firing": firing}), events)
