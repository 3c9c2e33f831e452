"""FastUTS-AD's stopping rule, and its published settings."""

from detectors._base import Floats
from detectors._jit import kernel

GAP = 256
ALPHA = 0.001
STEPS = 3


@kernel
def levelled_off(accuracies: Floats, alpha: float) -> bool:
    """Whether neither of the last two steps gained `alpha` over the one before them."""
    if accuracies.size < STEPS:
        return False
    return bool(max(accuracies[-1], accuracies[-2]) - accuracies[-3] < alpha)
