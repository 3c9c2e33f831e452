"""How much work one round may do, so that no request waits long for another's."""

from detectors.ensemble import Settings

ROUND_POINTS = 2048
ROUND_SECONDS = 0.05
SMALL_JOB_POINTS = 64
# For fewer, setting a round's columns up costs more than it saves.
FEWEST_SERIES = 16
# For each class of work. While one round waits for Redis, another can score.
CONCURRENT_ROUNDS = 2
# Work is scheduled apart if it costs more usual points than this for a call and for each point,
# or than this in all.
SLOW_CALL_COST, SLOW_POINT_COST = 96, 32
SLOW_WORK_COST = 2 * ROUND_POINTS

_USUAL_HISTORY = Settings().history


def weight_of(history: int) -> int:
    """What a point costs against one at the default history, at the most."""
    return 1 + (history - 1) // _USUAL_HISTORY
