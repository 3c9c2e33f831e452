"""The DWTt-test channels: sliding Haar coefficients, each as a t statistic."""

from detectors._jit import kernel
from detectors.ensemble._calibration import noise, standardise
from detectors.ensemble._channels import COARSE, COARSE_LEVELS, DETAIL, DETAIL_LEVELS, LENGTH
from detectors.ensemble._history import value_back
from detectors.ensemble._state import RECENT, Record

_HORIZON = 1000
# Points after a gap before the forecast can be trusted again.
_SETTLING = 22


@kernel
def score_wavelets(model: Record, is_real: bool) -> None:
    """Coarse coefficients come from the forecast's errors, so a trend or season does not count."""
    past, texture = model.past, model.texture
    learns = is_real and model.trusting
    clean = past.count - past.seam
    least_sigma = 0.03 * noise(model) + texture.floor
    total, summed = 0.0, 0
    for c in range(COARSE, COARSE + COARSE_LEVELS):
        channel = model.channels[c]
        for back in range(summed, LENGTH[c]):
            total += model.forecast.residuals[(past.count - 1 - back) % RECENT]
        summed = LENGTH[c]
        channel.score = 0.0
        if clean > _SETTLING + summed:
            least = least_sigma + texture.grain / summed**0.5
            standardise(channel, abs(total) / summed, least, _HORIZON, learns)
    for c in range(DETAIL, DETAIL + DETAIL_LEVELS):
        channel, half = model.channels[c], LENGTH[c] // 2
        channel.score = 0.0
        if clean > 2 * half and past.count >= model.schedule.excused_until + half:
            total = 0.0
            for back in range(half):
                total += value_back(past, back) - value_back(past, back + half)
            least = least_sigma + texture.grain / half**0.5
            standardise(channel, abs(total) / half, least, _HORIZON, learns)
