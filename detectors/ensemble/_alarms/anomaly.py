"""Joins the episodes of several sources into one anomaly alarm, and says how serious it is."""

from detectors._jit import kernel
from detectors._records import Record, Records, array
from detectors.ensemble._alarms.episode import (
    NO_CHANGE,
    RESOLVED,
    UPDATED,
    Episode,
    begin,
    deviation_of,
    span_of,
)
from detectors.ensemble._alarms.reference import OFF
from detectors.ensemble._alarms.routine import (
    Routine,
    count_recent,
    is_flapping,
    recognise,
    remember,
)
from detectors.ensemble._alarms.surprise import APART, PLAINLY_OFF, is_lone
from detectors.ensemble._fusion.votes import SHORT
from detectors.ensemble._options import Options
from detectors.ensemble._readings.buckets import BUCKET, DAY, HOUR, is_dated
from detectors.ensemble._readings.place import Place, copy_place

SOURCES = ("surprise", "departure", "overdue")
SURPRISE, DEPARTURE, OVERDUE = range(len(SOURCES))
_SOURCES = len(SOURCES)
# An alarm ends once the series has been normal for this long, and for this many points.
_CALM_TIME, _CALM_POINTS = 2 * HOUR, 3
_SHORTEST_CALM = HOUR // 3
# It is critical at this many times the threshold, when it has grown this many times since it was
# told, or when it has lasted this long and this many points.
_GROSS, _GROWN, _LASTING, _LASTING_POINTS = 10.0, 3.0, 3 * HOUR, 6
# A sudden deviation this many times that of a critical alarm is another fault.
_ANOTHER = 4.0


class Anomaly(Record):
    sources: Records[Episode] = array(SOURCES)
    is_critical: bool
    has_departed: bool
    follows: bool  # it took the place of another alarm
    is_flapping: bool  # it stays open between its repeats
    patience: int  # how many times the usual calm it takes to end it
    sigma: float  # of the forecast's errors, when the channels last objected
    told_deviation: float  # when it was first told; 0 while it is routine
    last_unusual: Place
    routine: Routine


@kernel
def open_alarm(alarm: Episode, anomaly: Anomaly, options: Options, now: Place, step: int) -> bool:
    """Open it if a source has grounds."""
    for source in anomaly.sources:
        if source.is_due and not source.is_raised and not alarm.is_open:
            begin(alarm, source.start, source.first, source.value, source.expected)
            _describe(alarm, source)
    if alarm.is_open:
        anomaly.is_critical, anomaly.has_departed, anomaly.told_deviation = False, False, 0.0
        copy_place(now, anomaly.last_unusual)
        _join(alarm, anomaly, now)
        _assess(alarm, anomaly, options, step, True)
        # A fault that keeps coming back must stay away for longer, or it would flap.
        repeats = count_recent(anomaly.routine, anomaly.routine.latest, DAY)
        anomaly.is_flapping = is_flapping(anomaly.routine, anomaly.routine.latest)
        anomaly.patience = 1 if anomaly.is_flapping else 1 << min(2 * repeats, 3)
    return alarm.is_open


@kernel
def follow_alarm(alarm: Episode, anomaly: Anomaly, options: Options, now: Place, step: int) -> int:
    """Bring an open alarm up to date with its sources, and return how it changes."""
    if _is_another_fault(alarm, anomaly, now):
        return _end(alarm, anomaly, True)
    is_held = _join(alarm, anomaly, now) or anomaly.is_flapping
    calm_time = now.time - anomaly.last_unusual.time
    calm_points = now.index - anomaly.last_unusual.index
    is_calm = calm_time >= _CALM_TIME * anomaly.patience and calm_points >= _CALM_POINTS
    if not anomaly.is_flapping:
        is_calm = is_calm or (calm_time >= _SHORTEST_CALM and calm_points >= 2 * APART)
    departure = anomaly.sources[DEPARTURE]
    is_calm = is_calm and is_dated(now.time) and not (departure.is_open and departure.is_raised)
    # A time that has stepped back measures no calm.
    if not is_held or is_calm or (anomaly.is_flapping and calm_time < 0):
        return _end(alarm, anomaly, False)
    was = anomaly.is_critical, anomaly.routine.count > 0
    _assess(alarm, anomaly, options, step, False)
    has_grown = (
        alarm.score > 2 * alarm.reported_score
        or deviation_of(alarm) > 1.25 * alarm.reported_deviation + alarm.noise
        or span_of(alarm) >= max(2 * alarm.reported_span, 16)
    )
    is_news = has_grown or was != (anomaly.is_critical, anomaly.routine.count > 0)
    return UPDATED if is_news else NO_CHANGE


@kernel
def end_alarm(alarm: Episode, anomaly: Anomaly) -> int:
    """Resolve it, if it is open, because an alarm of another kind takes over."""
    return _end(alarm, anomaly, False) if alarm.is_open else NO_CHANGE


@kernel
def _join(alarm: Episode, anomaly: Anomaly, now: Place) -> bool:
    """Take in every source that has had grounds, and say whether any is still open."""
    is_held = False
    for number in range(_SOURCES):
        source = anomaly.sources[number]
        if not (source.is_due or (source.is_open and source.is_raised and not source.is_covered)):
            continue
        source.is_raised, source.is_due = True, False
        is_held = is_held or source.is_open
        if number == DEPARTURE:
            # A brief event that the channels saw in full has only spilled into its buckets.
            surprise = anomaly.sources[SURPRISE]
            is_spill = surprise.is_open and deviation_of(surprise) > deviation_of(source)
            anomaly.has_departed |= not is_spill or source.duration > HOUR
        if source.is_unusual:
            copy_place(now, anomaly.last_unusual)
        if source.end.index > alarm.end.index:
            copy_place(source.end, alarm.end)
            alarm.last = source.last
        # A short event can touch two buckets.
        duration = source.duration - (2 * BUCKET if number == DEPARTURE else 0)
        alarm.duration = max(alarm.duration, duration)
        if not anomaly.follows or source.start.time >= alarm.start.time:
            _describe(alarm, source)
        alarm.score = max(alarm.score, source.score)
    return is_held


@kernel
def _describe(alarm: Episode, source: Episode) -> None:
    """The alarm is explained by whichever source went farthest."""
    if deviation_of(source) >= deviation_of(alarm):
        alarm.value, alarm.expected = source.value, source.expected
        alarm.peak_time, alarm.noise = source.peak_time, source.noise
        alarm.statistic, alarm.length = source.statistic, source.length
        alarm.reference.lag, alarm.reference.since = source.reference.lag, source.reference.since
        alarm.reference.offset = source.reference.offset
        for d in range(len(alarm.votes)):
            alarm.votes[d] = source.votes[d]


@kernel
def _assess(alarm: Episode, anomaly: Anomaly, options: Options, step: int, is_new: bool) -> None:
    """Whether it is routine, and if not, whether it is critical. Neither is ever taken back."""
    routine = anomaly.routine
    if is_new or routine.count:
        _note_event(alarm, anomaly)
        routine.count = 0
        if options.quiets_routine and is_dated(alarm.start.time):
            routine.count, routine.cycle = recognise(routine, routine.latest, step)
    if routine.count:
        return
    if not anomaly.told_deviation:
        anomaly.told_deviation = max(deviation_of(alarm), 2 * alarm.noise)
    is_lasting = alarm.duration >= _LASTING and span_of(alarm) >= _LASTING_POINTS
    has_grown = deviation_of(alarm) > _GROWN * anomaly.told_deviation
    anomaly.is_critical |= is_lasting or has_grown or alarm.score > _GROSS * options.sigmas


@kernel
def _note_event(alarm: Episode, anomaly: Anomaly) -> None:
    event, surprise = anomaly.routine.latest, anomaly.sources[SURPRISE]
    event.has_stayed = surprise.is_raised and surprise.is_still_off
    event.is_sudden = alarm.length <= SHORT or deviation_of(alarm) > 2 * OFF * anomaly.sigma
    event.is_lone = not surprise.is_raised or is_lone(surprise)
    event.has_departed = anomaly.has_departed
    event.has_stopped = anomaly.has_departed and anomaly.sources[DEPARTURE].has_stopped
    event.time, event.duration, event.value = alarm.start.time, alarm.duration, alarm.value
    event.side, event.size = 0, alarm.score
    if deviation_of(alarm) > min(2 * alarm.noise, OFF * anomaly.sigma):
        event.side, event.size = 1 if alarm.value > alarm.expected else -1, deviation_of(alarm)


@kernel
def _is_another_fault(alarm: Episode, anomaly: Anomaly, now: Place) -> bool:
    departure, surprise = anomaly.sources[DEPARTURE], anomaly.sources[SURPRISE]
    is_opposite = (departure.value - departure.expected) * (alarm.value - alarm.expected) < 0
    if departure.is_due and not departure.is_raised and is_opposite:
        return departure.start.index > alarm.start.index
    is_settled = now.index - alarm.raised.index > APART or now.time - alarm.raised.time > _CALM_TIME
    if not (surprise.is_due and is_settled):
        return False
    if not surprise.is_raised:
        is_same_side = (surprise.value - surprise.expected) * (alarm.value - alarm.expected) > 0
        goes_on = anomaly.is_flapping or (is_same_side and departure.is_unusual)
        least = deviation_of(alarm) * (2 if goes_on else 1 / 4)
        return deviation_of(surprise) > max(PLAINLY_OFF * surprise.noise, least)
    if anomaly.is_critical and deviation_of(surprise) > _ANOTHER * max(
        deviation_of(alarm), alarm.noise
    ):
        value, expected, score = surprise.value, surprise.expected, surprise.score
        begin(surprise, now, surprise.last, value, expected)
        surprise.score = score
        return True
    return False


@kernel
def _end(alarm: Episode, anomaly: Anomaly, is_replaced: bool) -> int:
    alarm.is_open, anomaly.follows = False, is_replaced
    if is_dated(alarm.start.time):
        _note_event(alarm, anomaly)
        anomaly.routine.latest.was_routine = anomaly.routine.count > 0
        remember(anomaly.routine, anomaly.routine.latest)
    for number in range(_SOURCES):
        source = anomaly.sources[number]
        # A departure that goes on is part of the alarm that follows.
        if (source.is_raised and number != DEPARTURE) or not is_replaced:
            source.is_covered, source.is_due = source.is_raised, False
    return RESOLVED
