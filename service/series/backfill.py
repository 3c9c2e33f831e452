"""Applies `notify=false` to a change. It is committed with the alarms, so it cannot be lost."""

from service.alarms.backfill import after_backfill, after_live_points, is_from_backfill, release
from service.alarms.models import Alarm
from service.alarms.state import Outcome, SeriesAlarms
from service.series.live import Live
from service.series.planning import Update
from service.store.commit import Change


def apply_notify(update: Update, change: Change, before: SeriesAlarms) -> None:
    """Call this once `change` has all its events. `before` is the state that it began with."""
    live, notify, size = update.live, update.part.job.notify, update.times.size
    if size and not notify:
        live.head.backfilled = live.head.count
    if notify and not any(map(is_from_backfill, before.firing.values())):
        return
    if change.extras and change.extras.events:
        outcome, change.extras.events = Outcome(live.alarm_state, change.extras.events), []
        if notify:
            live.apply(after_live_points(before, outcome, live.head.count - size), change)
        else:
            live.apply(after_backfill(before, outcome), change)
    for alarm in list(live.alarm_state.firing.values()) if notify and size else ():
        if is_from_backfill(alarm) and _is_still_wrong(live, alarm):
            causes = update.causes or [0] * len(change.more().events)
            update.causes = [*causes, size - 1]
            live.apply(release(live.alarm_state, alarm, live.head.count - 1), change)


def _is_still_wrong(live: Live, alarm: Alarm) -> bool:
    """By the newest point, since an alarm also fires during the first normal points after it."""
    if alarm.kind == "anomaly":
        return live.head.score > live.config.sigmas
    if alarm.kind == "out_of_range":
        return live.config.is_out_of_range(live.head.value)
    return alarm.kind in ("stuck", "no_data")
