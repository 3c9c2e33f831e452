"""One series' state as a single record, so that one kernel call can serve thousands of series.

The record is also the stored format: any change here needs a new snapshot version and a migration.
A "position" counts the values in the history. It is not an index: missing readings have no
position, and values filled in across a short gap have no index.
"""

from typing import Any, TypeAlias

import numpy as np

from detectors.ensemble._channels import (
    COUNT,
    FAMILIES,
    LEVEL_LENGTHS,
    PROFILE_LENGTHS,
    ROUGHNESS_LENGTHS,
    SUMMARY_LENGTHS,
)
from detectors.stan import STATISTICS

# A record as kernels see it, with its fields as attributes.
Record: TypeAlias = Any

RECENT = 128
MARKS = 256
SLACK = 256
GAPS = 16
PEAKS_KEPT = 8
SOURCES = 4
FEATURES = 4 + 2 * SOURCES
CELLS = 88
TOP_KEPT = 32
WAVEFORM = 64
STATISTIC_COUNT = len(STATISTICS)

ANOMALY, STUCK, OUT_OF_RANGE = range(3)
RAISED, UPDATED, RESOLVED = range(3)


def _record(**fields: Any) -> np.dtype[np.void]:
    """Every number is eight bytes and little-endian, so there is no padding on any machine."""
    return np.dtype(list(fields.items()))


_INT, _REAL = np.dtype("<i8"), np.dtype("<f8")
_MOMENT = _record(index=_INT, time=_INT)
_SPREAD = _record(count=_INT, mean=_REAL, variance=_REAL)

_OPTIONS = _record(
    memory=_INT,
    train=_INT,  # 0 for "auto"
    enabled=(_INT, FAMILIES),
    sigmas=_REAL,
    direction=_INT,  # 1 up, -1 down, 0 both
    min_deviation=_REAL,
    low=_REAL,
    high=_REAL,
    finds_counter=_INT,
)
_CLOCK = _record(
    last=_MOMENT,  # of the latest reading that was not missing
    steps=(_INT, GAPS),
    step_count=_INT,
    pauses=(_INT, GAPS),
    pause_count=_INT,
    typical=_INT,
    regular=_INT,
    cadence=_INT,
    usually_missing=_REAL,
    latest_break=_INT,
    close_breaks=_INT,
)
_COUNTER = _record(
    active=_INT,
    readings=_INT,
    last=_REAL,
    lowest=_REAL,
    rises=_INT,
    falls=_INT,
    resets=_INT,
    seconds=_REAL,  # the latest usable step, or 0 when the increase is taken per point
)
_PAST = _record(
    count=_INT,
    held=_INT,
    seam=_INT,  # the first position after the latest long gap
    centre=_REAL,
    unit=_REAL,
    reach=_REAL,
    values=(_REAL, RECENT),
    moments=(_MOMENT, RECENT),
    marks=(_MOMENT, MARKS),
)
_TEXTURE = _record(
    level=_REAL,
    deviation=_REAL,
    squashed=(_REAL, RECENT),
    quantum=_REAL,
    changes=_INT,
    repeats=_INT,
    floor=_REAL,
    grain=_REAL,
)
_FORECAST = _record(
    weights=(_REAL, FEATURES),
    features=(_REAL, FEATURES),
    gram=(_REAL, (FEATURES, FEATURES)),
    target=(_REAL, FEATURES),
    error=_REAL,
    leverage=_REAL,
    lags=(_INT, SOURCES),
    recalled=(_REAL, (SOURCES, 2)),
    dissent=(_REAL, SOURCES),
    residuals=(_REAL, RECENT),
)
_SCHEDULE = _record(
    period=_INT,
    excused_until=_INT,
    latest=_INT,
    onsets=(_INT, 2),
    intervals=(_INT, 2),
    streaks=(_INT, 2),
)
_CHANNEL = _record(
    score=_REAL,
    novel=_REAL,  # one over the highest earlier peaks
    habitual=_REAL,  # one over those that keep coming back
    block=_REAL,
    length=_INT,
    muted_until=_INT,
    spent=_INT,
    vote=_REAL,
    cell=_REAL,
    normal=_SPREAD,
    earlier=(_REAL, 2),
    peaks=(_REAL, PEAKS_KEPT),
)
_ENVELOPE = _record(
    count=_INT, mean=_REAL, low=_REAL, high=_REAL, lows=(_REAL, 2), highs=(_REAL, 2)
)
_PEAK = _record(at=_MOMENT, length=_INT, score=_REAL)
_CELL = _record(at=_MOMENT, surprise=_REAL, score=_REAL, strongest=_REAL, length=_INT)
_RANKING = _record(
    climbing=_PEAK,
    cells_since=_INT,
    trough=_REAL,
    top=(_PEAK, TOP_KEPT),
    cells=(_CELL, CELLS),
)
_MODEL = _record(
    next_review=_INT,
    hushed_until=_INT,  # a ready series that had to start learning again scores 0 until here
    outbursts=_REAL,  # the share of blocks with a value far from its forecast
    tidiness=_REAL,
    unheard_of=_INT,  # the open incident has reached values that the series never had
    gains=(_REAL, FAMILIES),
    trusting=_INT,  # false early in an incident, when thresholds must not learn
    window=_INT,
    season=_INT,
    run=_INT,
    run_value=_REAL,
    run_start=_MOMENT,
    longest_runs=(_REAL, 2),
    lags=(_INT, PROFILE_LENGTHS),
    spreads=(_SPREAD, PROFILE_LENGTHS),
    departed=(_INT, SUMMARY_LENGTHS),
    discord_lag=_INT,
    votes=(_REAL, FAMILIES),
    usual_votes=(_SPREAD, FAMILIES),
    past=_PAST,
    texture=_TEXTURE,
    forecast=_FORECAST,
    schedule=_SCHEDULE,
    channels=(_CHANNEL, COUNT),
    bands=(_ENVELOPE, LEVEL_LENGTHS + ROUGHNESS_LENGTHS),
    envelopes=(_ENVELOPE, (SUMMARY_LENGTHS, STATISTIC_COUNT)),
)
_INCIDENT = _record(
    open=_INT,
    told=_INT,
    covered=_INT,  # by an out-of-range alarm
    raised=_MOMENT,
    start=_MOMENT,
    end=_MOMENT,
    first=_INT,  # positions of start and end
    last=_INT,
    calm=_INT,
    score=_REAL,
    value=_REAL,
    expected=_REAL,
    against=_REAL,  # the largest deviation in the direction that does not alarm
    channel=_INT,
    statistic=_INT,
    length=_INT,
    votes=(_REAL, FAMILIES),
    noise=_REAL,
    lag=_INT,  # the baseline is the past at this lag plus `offset`; with no lag, `offset` alone
    offset=_REAL,
    since=_INT,
    told_score=_REAL,
    told_deviation=_REAL,
    told_span=_INT,
)

STATE = _record(
    index=_INT,
    time=_INT,
    learned=_INT,
    ready=_INT,
    interrupted=_INT,  # the model was replaced under open incidents
    options=_OPTIONS,
    clock=_CLOCK,
    counter=_COUNTER,
    incidents=(_INCIDENT, 3),
    model=_MODEL,
    ranking=_RANKING,
)

FINDING = _record(
    series=_INT,
    change=_INT,
    kind=_INT,
    at=_MOMENT,
    incident=(_INCIDENT, (1,)),  # kernels can copy a record only into an array
    is_rate=_INT,
    count=_INT,
    step=_INT,
    span=(_MOMENT, 2),
    values=(_REAL, WAVEFORM),
    baseline=(_REAL, WAVEFORM),
    has_precedent=_INT,
    precedent_span=(_MOMENT, 2),
    precedent=(_REAL, WAVEFORM),
)
# The most that one point can add is a finding of each kind, after closing one of each.
FINDINGS_A_POINT = 6
OUTBOX = _record(series=_INT, point=_INT, count=_INT, findings=(FINDING, 32))
