"""The path of a point: it passes each stage once, and each is handed only what it needs."""

import math

from detectors._base import Floats, Singles
from detectors._jit import kernel, separate_kernel
from detectors._records import Record, array
from detectors._values import LARGEST
from detectors.ensemble._alarms.anomaly import HOLD, Point, follow_score, is_repeat
from detectors.ensemble._alarms.blame import blame
from detectors.ensemble._alarms.episode import ANOMALY, NO_CHANGE, OUT_OF_RANGE, STUCK
from detectors.ensemble._alarms.rules import (
    FEWEST_CHANGES,
    fade_runs,
    follow_range,
    follow_stuck,
    note_value,
    shortest_stuck,
)
from detectors.ensemble._decision.guarantees import least_strength
from detectors.ensemble._decision.network import Layers, decide, weigh_clock
from detectors.ensemble._decision.ranking import rank_point
from detectors.ensemble._decision.weights import Weights
from detectors.ensemble._evidence.calibration import clear_scores
from detectors.ensemble._evidence.clock import judge_slot, note_point
from detectors.ensemble._evidence.damp import score_discord
from detectors.ensemble._evidence.excursions import follow_excursion
from detectors.ensemble._evidence.gather import Features, gather
from detectors.ensemble._evidence.past import MEDIAN, range_of
from detectors.ensemble._evidence.profile import (
    forget_neighbours,
    neighbour_lags,
    score_profiles,
    usual_spread,
)
from detectors.ensemble._evidence.recent import RESIDUAL, UNTIMELY, VALUE, measure_recent
from detectors.ensemble._evidence.stan import STATISTIC_COUNT, score_roughness, score_summaries
from detectors.ensemble._evidence.table import DAMP, STAN
from detectors.ensemble._evidence.wavelet import score_wavelets
from detectors.ensemble._expectation.calendar import (
    SLOT,
    add,
    believes,
    enter,
    is_leaving,
    usual_at,
)
from detectors.ensemble._expectation.expected import (
    expect,
    find_baseline,
    learn_value,
    start_expecting,
)
from detectors.ensemble._expectation.forecast import correct, predict
from detectors.ensemble._readings.cadence import LONGEST_FILL, count_lost
from detectors.ensemble._readings.counter import to_rate
from detectors.ensemble._readings.gaps import fill_next
from detectors.ensemble._readings.history import OPENING, RECENT, append, value_back
from detectors.ensemble._readings.place import copy_place
from detectors.ensemble._readings.reading import DAY, FIRST_DATE, SECOND
from detectors.ensemble._readings.scale import follow_scale, in_units, least_change, set_unit
from detectors.ensemble._state import Model, State

Changes = tuple[int, int, int]


class Work(Record):
    """What a point needs only while it is scored."""

    features: Features
    layers: Layers
    point: Point
    statistics: Floats = array(STATISTIC_COUNT)


@kernel
def observe_reading(
    state: State, stored: Singles, weights: Weights, scratch: Singles, work: Work, reading: float
) -> tuple[float, float, Changes]:
    """The score, the expected reading, and the change to each kind of alarm."""
    reading, counter, options = min(max(reading, -LARGEST), LARGEST), state.counter, state.options
    before, points = counter.last, state.now.index - state.cadence.last.index
    value, lost = _read(state, reading)
    state.model.decision.by_detector[:] = 0.0
    score, expected = 0.0, math.nan
    changes = (NO_CHANGE, NO_CHANGE, NO_CHANGE)
    if not math.isnan(value):
        was_stuck = state.episodes[STUCK].is_open
        note_value(state.model.runs, state.now, value, state.is_ready)
        # A stuck sensor says nothing about the thing it measures, so nothing is learned.
        is_stuck = was_stuck and state.model.runs.length > 1
        if not is_stuck:
            lost = LONGEST_FILL + 1 if was_stuck else lost
            score, expected = _score(state, stored, weights, scratch, work, value, lost)
        changes = _alarm(state, work, value, score, is_stuck)
    if counter.is_active:
        expected = before + expected * (counter.seconds or points)
        expected = math.nan if counter.since_reset == 1 else expected
        if value < 0:
            state.fall.time, state.fall.reading = state.now.time, reading
            state.fall.expected = expected
    if not state.is_ready:
        score = expected = math.nan
    state.learned += 1
    span = state.learned * state.cadence.typical_step
    is_long_enough = state.learned >= options.fewest and span >= options.long_enough
    state.is_ready |= options.train > 0 and (state.learned >= options.train or is_long_enough)
    return score, expected, changes


@kernel
def _read(state: State, reading: float) -> tuple[float, int]:
    """The value to score, and how many readings were lost before it."""
    cadence, counter, now = state.cadence, state.counter, state.now
    step, points = now.time - cadence.last.time, now.index - cadence.last.index
    lost = count_lost(cadence, now.index, now.time) if counter.readings else 0
    copy_place(now, cadence.last)
    rate = to_rate(counter, reading, step, cadence.typical_step, not state.options.finds_counter)
    if not counter.is_active:
        return reading, lost
    if math.isnan(rate) and state.model.history.count > OPENING:
        # A reset hides the increase, and to skip the point would put a season out of step.
        return state.model.expectation.value, lost
    return rate if counter.seconds > 0 else rate / points, lost


@kernel
def _score(
    state: State,
    stored: Singles,
    weights: Weights,
    scratch: Singles,
    work: Work,
    value: float,
    lost: int,
) -> tuple[float, float]:
    model, now = state.model, state.now
    history, scale, reading, expectation = (
        model.history,
        model.scale,
        model.reading,
        model.expectation,
    )
    reading.is_dated = now.time >= FIRST_DATE
    reading.step = (state.cadence.typical_step or SECOND) if reading.is_dated else SECOND
    if history.count < OPENING:
        _open(state, stored, weights, scratch, value)
        return 0.0, math.nan
    if lost > LONGEST_FILL:
        # A window that spans a long gap says nothing, so its channel waits.
        history.last_gap, lost = history.count, 0
        clear_scores(model.channels)
        forget_neighbours(model.profiles)
    set_unit(scale, scale.origin, abs(value - scale.origin))
    is_timed = reading.is_dated and believes(model.calendar, now.time)
    if is_timed and is_leaving(model.calendar, now.time):
        next_slot(state, weights, scratch, now.time, in_units(scale, value))
    usual, previous = model.calendar.usual, reading.value
    timely = (
        usual_at(model.calendar, now.time, reading.step) if is_timed and usual.days else math.nan
    )
    for left in range(lost, -1, -1):
        find_baseline(
            expectation, history, stored, model.season, scale.origin + scale.unit * timely
        )
        filled = _fill(model, stored, left, value) if left else value
        _measure(state, stored, weights, scratch, work.statistics, filled, left == 0)
        previous = filled if left else previous
    reading.value, reading.previous, reading.position = value, previous, history.count - 1
    reading.since_gap, reading.is_rate = history.count - history.last_gap, state.counter.is_active
    reading.since_reset = state.counter.since_reset * state.counter.is_active
    evidence, floor = model.evidence, least_change(scale)
    measure_recent(evidence.recent, reading, scale, expectation, usual)
    if reading.since_gap > 2:
        follow_excursion(
            evidence.excursions, reading, now, expectation.value, expectation.noise + floor
        )
    if is_timed:
        step = (value - previous) / (scale.unit or 1.0)
        keep_time(state, weights, now.time, in_units(scale, value), min(abs(step), 1e15))
    gather(evidence, model.channels, reading, scale, expectation, usual, work.features)
    learn_value(expectation, reading, floor)
    if not state.is_ready or history.count < model.suppressed_until:
        return 0.0, expectation.value
    error = max(expectation.sources[expectation.chosen].error, expectation.noise) + floor
    untimely = float(abs(evidence.recent.past.statistics[UNTIMELY]))
    has_varied = scale.changes >= OPENING // 2
    least = least_strength(
        work.features.values, evidence.excursions, reading, untimely, error, has_varied
    )
    enabled = state.options.enabled
    score = decide(model.decision, weights, work.features, work.layers, enabled, least)
    return score, expectation.value


@separate_kernel
def _open(state: State, stored: Singles, weights: Weights, scratch: Singles, value: float) -> None:
    """Keep the first values, and once they are enough to give a size, learn from them."""
    model, history = state.model, state.model.history
    append(history, stored, value, state.now)
    model.scale.level, model.scale.deviation = history.centre, history.unit / 4
    model.forecast.error = model.forecast.leverage = (history.unit / 4) ** 2
    if history.count == OPENING:
        set_unit(model.scale, history.centre, history.unit)
        start_expecting(model.expectation, history, OPENING)
        model.reading.value = value_back(history, 0)
        for position in range(OPENING):
            time, scaled = (
                history.places[position].time,
                in_units(model.scale, history.values[position]),
            )
            learn_mean(state, weights, scratch, time, scaled)


@kernel
def learn_mean(state: State, weights: Weights, scratch: Singles, time: int, scaled: float) -> None:
    """Give the calendar a value that the other stages do not see."""
    if time >= FIRST_DATE and believes(state.model.calendar, time):
        if is_leaving(state.model.calendar, time):
            next_slot(state, weights, scratch, time, scaled)
        keep_time(state, weights, time, scaled, math.nan)


@separate_kernel
def next_slot(state: State, weights: Weights, scratch: Singles, time: int, scaled: float) -> None:
    model = state.model
    if model.evidence.clock.judged != model.calendar.slot:
        _judge_slot(model, weights)
    enter(model.calendar, time, scaled, model.reading.step, state.cadence.long_pause, scratch)


@kernel
def keep_time(state: State, weights: Weights, time: int, scaled: float, step: float) -> None:
    model, clock = state.model, state.model.evidence.clock
    add(model.calendar, time, scaled)
    note_point(clock, scaled, step)
    # Waiting for the next point would tell of an hourly series' fault an hour late.
    if clock.judged != model.calendar.slot < (time + model.reading.step) // SLOT:
        _judge_slot(model, weights)


@separate_kernel
def _judge_slot(model: Model, weights: Weights) -> None:
    scale, clock = model.scale, model.evidence.clock
    floor = least_change(scale) / (scale.unit or 1.0)
    judge_slot(clock, model.calendar, floor, in_units(scale, 0.0), model.reading.step)
    weigh_clock(model.decision, weights, clock.features)


@kernel
def _fill(model: Model, stored: Singles, lost: int, value: float) -> float:
    short, medium, _ = neighbour_lags(model.profiles)
    noise = math.sqrt(model.forecast.error)
    return fill_next(model.history, stored, lost, value, medium or short, noise)


@kernel
def _measure(
    state: State,
    stored: Singles,
    weights: Weights,
    scratch: Singles,
    statistics: Floats,
    value: float,
    is_real: bool,
) -> None:
    """Say what is expected, add the value, and bring every channel up to date."""
    model, options = state.model, state.options
    history, scale, channels, expectation = (
        model.history,
        model.scale,
        model.channels,
        model.expectation,
    )
    short, medium, long = neighbour_lags(model.profiles)
    lags, usual = (short, medium, long, model.season), model.calendar.usual
    forecast = predict(
        model.forecast, history, stored, lags, expectation.baseline, expectation.baseline_step
    )
    below, above = (
        scale.unit * (usual.median - usual.floor),
        scale.unit * (usual.ceiling - usual.median),
    )
    expect(expectation, forecast, below, above, history.count)
    append(history, stored, value, state.now)
    follow_scale(scale, history, usual_spread(model.profiles), state.counter.is_active)
    is_settled = is_real and history.count - history.last_gap > OPENING
    correct(model.forecast, history, forecast, least_change(scale), is_settled)
    # The forecast needs the neighbours and the errors, whichever detectors are on.
    score_wavelets(channels, history, scale, model.forecast.residuals, is_real)
    score_profiles(model.profiles, channels, history, stored, scale, scratch)
    if options.enabled[STAN]:
        score_roughness(model.ranges, channels, history, scale)
        score_summaries(
            model.ranges, channels, history, stored[: history.storage.fine], scale, statistics
        )
    if options.enabled[DAMP]:
        score_discord(model.discord, channels, history, stored, scratch, options.sigmas)
    if state.is_ready and history.count >= model.suppressed_until:
        residual = model.forecast.residuals[(history.count - 1) % RECENT]
        rank_point(
            model.ranking,
            channels,
            model.evidence.channels,
            weights,
            options.enabled,
            history,
            residual,
        )


@kernel
def _alarm(state: State, work: Work, value: float, score: float, is_stuck: bool) -> Changes:
    model, options, episodes = state.model, state.options, state.episodes
    position, noise = model.history.count - 1, model.expectation.noise
    fade_runs(model.runs, not is_stuck)
    stuck = out_of_range = anomaly = NO_CHANGE
    if episodes[OUT_OF_RANGE].is_open or not options.low <= value <= options.high:
        out_of_range = follow_range(
            episodes[OUT_OF_RANGE], options.low, options.high, state.now, position, value, noise
        )
        episodes[OUT_OF_RANGE].score = max(episodes[OUT_OF_RANGE].score, score)
    if episodes[STUCK].is_open or model.runs.length >= OPENING // 2:
        # A solar roof gives exactly nothing every night, so it takes the score's word or a day.
        is_day = model.runs.length * model.reading.step > DAY
        may_open = (
            score > HOLD * options.sigmas or is_day or episodes[ANOMALY].is_open
        ) and state.is_ready
        may_open = may_open and model.scale.changes >= FEWEST_CHANGES
        is_news = score > options.sigmas and not episodes[ANOMALY].is_open
        model.runs.shortest = OPENING // 2 if is_news else shortest_stuck(model.reading.step)
        stuck = follow_stuck(
            episodes[STUCK], model.runs, state.now, position, may_open, model.scale.level, noise
        )
    is_due = score > options.sigmas or is_repeat(
        state.anomaly, model.evidence.excursions, model.reading, state.now
    )
    if not is_stuck and (episodes[ANOMALY].is_open or (is_due and state.is_ready)):
        anomaly = follow_anomaly(state, work, score)
    return anomaly, stuck, out_of_range


@separate_kernel
def follow_anomaly(state: State, work: Work, score: float) -> int:
    """How the anomaly alarm changes."""
    model, point, alarm = state.model, work.point, state.episodes[ANOMALY]
    scale, evidence, past = model.scale, model.evidence, model.evidence.recent.past
    low, high = range_of(past, MEDIAN, VALUE)
    point.score, point.noise = score, model.expectation.noise + least_change(scale)
    point.low, point.high = scale.origin + scale.unit * low, scale.origin + scale.unit * high
    point.residual = scale.unit * past.statistics[RESIDUAL + 3]
    point.is_told_otherwise = state.episodes[STUCK].is_open or state.episodes[OUT_OF_RANGE].is_open
    if not (alarm.is_open and alarm.is_raised) or score > 2 * alarm.reported_score:
        blame(
            alarm,
            work.features,
            evidence.clock,
            model.channels,
            model.ranges,
            model.reading,
            state.options.enabled,
            model.expectation.chosen,
        )
    inputs = point, model.reading, state.now, model.expectation, evidence.excursions, state.options
    return follow_score(alarm, state.anomaly, *inputs)
