"""How much work one round may do, so that no request waits long for another's."""

from detectors.ensemble import Settings

ROUND_POINTS = 2048
ROUND_SECONDS = 0.06

_USUAL_HISTORY = Settings().history


def weight_of(history: int) -> int:
    """What a point costs against one at the default history, at the most."""
    return 1 + (history - 1) // _USUAL_HISTORY
