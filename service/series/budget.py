"""How much work one round may do, so that no request waits long for another's."""

from detectors.ensemble import Settings

ROUND_POINTS = 2048
ROUND_SECONDS = 0.05
SMALL_JOB_POINTS = 64
# For each size class of job. While one round waits for Redis, another can score.
CONCURRENT_ROUNDS = 2

_USUAL_HISTORY = Settings().history


def weight_of(history: int) -> int:
    """What a point costs against one at the default history, at the most."""
    return 1 + (history - 1) // _USUAL_HISTORY
