"""The DWTt-test channels: sliding Haar coefficients, each as a t statistic."""

from detectors._base import Floats
from detectors._jit import kernel
from detectors.ensemble._channels.calibration import Channels, noise_of, standardise
from detectors.ensemble._channels.table import LENGTH, channels_of
from detectors.ensemble._readings.history import RECENT, History, value_back
from detectors.ensemble._readings.scale import Scale

_RESIDUALS, _STEPS = channels_of("residual"), channels_of("step")
_HORIZON = 1000
# Points after a gap before the forecast can be trusted again.
_SETTLING = 22


@kernel
def score_wavelets(
    channels: Channels,
    history: History,
    scale: Scale,
    residuals: Floats,
    learns: bool,
) -> None:
    """Coarse coefficients come from the forecast's errors, so a trend or season does not count."""
    unbroken = history.count - history.last_gap
    least_sigma = 0.03 * noise_of(channels) + scale.floor
    total, summed = 0.0, 0
    for c in _RESIDUALS:
        channel = channels.each[c]
        for back in range(summed, LENGTH[c]):
            total += residuals[(history.count - 1 - back) % RECENT]
        summed = LENGTH[c]
        channel.score = 0.0
        if unbroken > _SETTLING + summed:
            least = least_sigma + scale.resolution / summed**0.5
            standardise(channel, abs(total) / summed, least, _HORIZON, learns)
    for c in _STEPS:
        channel, half = channels.each[c], LENGTH[c] // 2
        channel.score = 0.0
        if unbroken > 2 * half:
            total = 0.0
            for back in range(half):
                total += value_back(history, back) - value_back(history, back + half)
            least = least_sigma + scale.resolution / half**0.5
            standardise(channel, abs(total) / half, least, _HORIZON, learns)
