"""Reads the state in a snapshot of format 1, which did not name its fields."""

from typing import Any

import numpy as np

from detectors._layout import Field, Layout, fields_of
from detectors.ensemble._alarms.episode import STATISTIC_NAMES

_INT, _REAL = "<i8", "<f8"


def _record(*fields: tuple[Any, ...]) -> np.dtype[np.void]:
    """Each argument is a run of names, their type, and for arrays their shape."""
    return np.dtype([(name, *kind) for names, *kind in fields for name in names.split()])


def _names(measure: str, *lengths: int | str) -> tuple[str, ...]:
    return tuple(f"{measure}_{length}" for length in lengths)


_DETECTORS = ("profile", "damp", "stan", "dwt_ttest")
_SHAPES = _names("shape", 16, 32, 64, 128, 256, 512, "own")
_LEVELS, _ROUGHNESSES = _names("level", 1, 4, 16, 64), _names("roughness", 16, 64)
_SUMMARIES = _names("summary", 16, 64, 256, "own")
_CHANNELS = (
    *_names("residual", 1, 2, 4, 8, 16),
    *_names("step", 4, 16, 64),
    "value_1",
    "brief_shape_8",
    *_SHAPES,
    *_names("pattern", 16, 32, 64, 128, 256, 512, "own"),
    *_LEVELS,
    *_ROUGHNESSES,
    *_SUMMARIES,
    *_names("deviation", 16, 64, 256, "own"),
    "discord_own",
)

_STATISTICS = {
    **dict.fromkeys(("residual", "value", "level"), "level"),
    **dict.fromkeys(("brief_shape", "shape", "discord"), "shape"),
    **dict.fromkeys(("roughness", "deviation"), "deviation"),
    "step": "step",
    "pattern": "pattern",
    "summary": "",
}

# The fields are in their stored order, under today's names.
_PLACE = _record(("index time", _INT))
_SPREAD = _record(("count", _INT), ("mean variance", _REAL))
_RANGE = _record(("count", _INT), ("mean low high", _REAL), ("lows highs", _REAL, 2))
_RANKED = _record(("at", _PLACE), ("length", _INT), ("score", _REAL))
_BIN = _record(("at", _PLACE), ("residual score strongest", _REAL), ("length", _INT))
_OPTIONS = _record(
    ("memory train", _INT),
    ("enabled", _INT, 4),
    ("sigmas", _REAL),
    ("direction", _INT),
    ("min_deviation low high", _REAL),
    ("finds_counter", _INT),
)
_CADENCE = _record(
    ("last", _PLACE),
    ("steps", _INT, 16),
    ("step_count", _INT),
    ("pauses", _INT, 16),
    ("pause_count typical_step is_regular long_pause", _INT),
    ("usually_missing", _REAL),
    ("latest_gap close_gaps", _INT),
)
_COUNTER = _record(
    ("is_active readings", _INT),
    ("last lowest", _REAL),
    ("rises falls resets", _INT),
    ("seconds", _REAL),
)
_EPISODE = _record(
    ("is_open is_raised is_covered", _INT),
    ("raised start end", _PLACE),
    ("first last calm", _INT),
    ("score value expected opposite", _REAL),
    ("channel statistic length", _INT),
    ("votes", _REAL, 4),
    ("noise", _REAL),
    ("reference", _record(("lag", _INT), ("offset", _REAL), ("since", _INT))),
    ("reported_score reported_deviation", _REAL),
    ("reported_span", _INT),
)
_HISTORY = _record(
    ("count held last_gap", _INT),
    ("centre unit largest_step", _REAL),
    ("values", _REAL, 128),
    ("places", _PLACE, 128),
    ("landmarks", _PLACE, 256),
)
_SCALE = _record(
    ("level deviation", _REAL),
    ("compressed", _REAL, 128),
    ("smallest_step", _REAL),
    ("changes repeats", _INT),
    ("floor resolution", _REAL),
)
_FORECAST = _record(
    ("weights features", _REAL, 12),
    ("gram", _REAL, (12, 12)),
    ("target", _REAL, 12),
    ("error leverage", _REAL),
    ("lags", _INT, 4),
    ("recalled", _REAL, (4, 2)),
    ("disagreement", _REAL, 4),
    ("residuals", _REAL, 128),
)
_SCHEDULE = _record(("period excused_until latest", _INT), ("onsets intervals streaks", _INT, 2))
_CHANNEL = _record(
    ("score over_highest over_recurring latest", _REAL),
    ("length muted_until is_muted", _INT),
    ("vote in_bin", _REAL),
    ("normal", _SPREAD),
    ("earlier", _REAL, 2),
    ("highest", _REAL, 8),
)
_RANKING = _record(
    ("candidate", _RANKED),
    ("bins_since", _INT),
    ("trough", _REAL),
    ("top", _RANKED, 32),
    ("bins", _BIN, 88),
)
_MODEL = _record(
    ("next_review suppressed_until", _INT),
    ("peaks.outlier_rate peaks.regularity", _REAL),
    ("is_at_new_level", _INT),
    ("votes.gains", _REAL, 4),
    ("learns window season runs.length", _INT),
    ("runs.value", _REAL),
    ("runs.start", _PLACE),
    ("runs.longest", _REAL, 2),
    ("profiles.lags", _INT, 7),
    ("profiles.spreads", _SPREAD, 7),
    ("ranges.departed", _INT, 4),
    ("discord.lag", _INT),
    ("votes.by_detector", _REAL, 4),
    ("votes.usual", _SPREAD, 4),
    ("history", _HISTORY),
    ("scale", _SCALE),
    ("forecast", _FORECAST),
    ("schedule", _SCHEDULE),
    ("channels.each", _CHANNEL, len(_CHANNELS)),
    ("ranges.levels", _RANGE, 4),
    ("ranges.roughnesses", _RANGE, 2),
    ("ranges.summaries", _RANGE, (4, 8)),
    ("ranking", _RANKING),
)
_STATE = _record(
    ("now", _PLACE),
    ("learned is_ready is_interrupted", _INT),
    ("options", _OPTIONS),
    ("cadence", _CADENCE),
    ("counter", _COUNTER),
    ("episodes", _EPISODE, 3),
    ("model", _MODEL),
)
_LABELS = {
    "options.enabled": _DETECTORS,
    "episodes": ("anomaly", "stuck", "out_of_range"),
    "episodes.votes": _DETECTORS,
    **{f"model.votes.{name}": _DETECTORS for name in ("gains", "by_detector", "usual")},
    **{f"model.profiles.{name}": _SHAPES for name in ("lags", "spreads")},
    **{f"model.ranges.{name}": _SUMMARIES for name in ("departed", "summaries")},
    "model.ranges.levels": _LEVELS,
    "model.ranges.roughnesses": _ROUGHNESSES,
    "model.channels.each": _CHANNELS,
}
# One record for each channel held what now belongs to several stages.
_MOVED = {
    **{
        name: f"model.peaks.each.{name}"
        for name in ("over_highest", "over_recurring", "latest", "earlier", "highest")
    },
    **{name: f"model.votes.each.{name}" for name in ("muted_until", "is_muted", "vote")},
    "in_bin": "model.ranking.highest",
}

STATE_BYTES = _STATE.itemsize


def read_fields(state: bytes) -> dict[str, Field]:
    fields = fields_of(state, Layout(_STATE, _LABELS))
    for name, path in _MOVED.items():
        fields[path] = fields.pop(f"model.channels.each.{name}")
    _name_statistics(fields)
    # One record held both an anomaly's alarm and what the channels made of it.
    for path, field in list(fields.items()):
        if path.startswith("episodes."):
            labels = (None, ("surprise", "", ""), *field.labels[2:])
            fields[path.replace("episodes", "anomaly.sources")] = Field(field.values, labels)
    for name in "index", "time":
        fields[f"anomaly.last_unusual.{name}"] = fields[f"now.{name}"]
    # Nor did it keep an episode that nobody was told of apart from the alarms.
    is_open, is_raised = fields["episodes.is_open"], fields["episodes.is_raised"]
    fields["episodes.is_open"] = Field(is_open.values & is_raised.values, is_open.labels)
    return fields


def _name_statistics(fields: dict[str, Field]) -> None:
    """An episode noted its channel, and a statistic only for the channels that watch several."""
    channels, statistics = fields["episodes.channel"].values, fields["episodes.statistic"]
    named = statistics.values.copy()
    for at, channel in np.ndenumerate(channels):
        if statistic := _STATISTICS[_CHANNELS[channel].rpartition("_")[0]]:
            named[at] = STATISTIC_NAMES.index(statistic)
    fields["episodes.statistic"] = Field(named, statistics.labels)
