"""What a group says about the rows it has seen. Times are Unix nanoseconds."""

from dataclasses import dataclass
from typing import NamedTuple

from detectors._base import Floats, Singles
from detectors.ensemble import Change, Moment, Stretch

ALARM_LEVEL = 3.0


@dataclass(frozen=True, slots=True)
class GroupFinding:
    """One step in the life of an alarm. A group has at most one open.

    at: the row whose arrival caused this step; `raised` is that of the first step.
    end: the last unusual row so far.
    score: the peak so far.
    members: each with its share of the blame, guiltiest first.
    value, expected, noise, is_rate: of the guiltiest member, in its strangest row.
    implied_by: the members that `expected` follows from; none if it follows from the past.
    waveform, baseline: the guiltiest member's first values in the alarm, and those expected.
    """

    change: Change
    at: Moment
    raised: Moment
    end: Moment
    score: float
    members: tuple[tuple[str, float], ...]
    value: float
    expected: float
    noise: float
    is_rate: bool
    implied_by: tuple[str, ...]
    waveform: Stretch
    baseline: tuple[float, ...]


class GroupReport(NamedTuple):
    """The answer to a run of rows.

    scores: one per row, above 3 for an alarm. NaN while training, or if the row is empty.
    shares: for each row, each member's share of its evidence.
    """

    scores: Floats
    shares: Singles
    findings: list[GroupFinding]
