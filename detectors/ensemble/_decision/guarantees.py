"""What is told whatever the network says. Each gives a strength, of which 1 is just enough."""

from detectors._base import Singles
from detectors._jit import kernel
from detectors.ensemble._evidence.excursions import Excursions
from detectors.ensemble._evidence.gather import RECENT_AT
from detectors.ensemble._evidence.past import HIGHEST, THIRD, WIDTH
from detectors.ensemble._evidence.recent import ERROR, VALUE
from detectors.ensemble._readings.cadence import BURST
from detectors.ensemble._readings.reading import HOUR, MINUTE, Reading

# A jump is gross at this many times the largest errors, if it also goes this far past the values.
_GROSS_ERROR, _GROSS_VALUE = 5.0, 3.0
# Once this many have come and passed, the network decides.
_FAMILIAR = 3
# A live series has seen so little in its first hour that it takes this much more.
_YOUTH, _CAUTION = HOUR, 3.0
# An excursion is gross at this many mean errors, and this many spreads beyond what like days had.
_GROSS, _UNTIMELY = 16.0, 4.0
# What lasts this long is no habit if it is a fall, if its like take under this share of the time,
# or if they were this many times shorter.
_LASTING, _RARE, _LONGER = 45 * MINUTE, 0.02, 3
_WEEKLY = 3


@kernel
def least_strength(
    features: Singles,
    excursions: Excursions,
    reading: Reading,
    untimely: float,
    error: float,
    has_varied: bool,
) -> float:
    """untimely: how far the value is beyond like days', in their spread.

    error: the baseline's mean one. has_varied: the series has moved enough to know its own size.
    """
    is_young = reading.step > BURST and reading.position * reading.step < _YOUTH * reading.is_dated
    limit = HIGHEST if is_young or excursions.alike >= _FAMILIAR else THIRD
    miss, value = _ratio(features, limit, ERROR), _ratio(features, limit, VALUE)
    strength = min(miss / _GROSS_ERROR, value / _GROSS_VALUE)
    if is_young:
        return strength / _CAUTION * has_varied
    if excursions.last != reading.position:
        return strength
    lasting = max(_LASTING // max(reading.step, 1), 3)
    points, usual = excursions.event.points, excursions.usual_points
    # The calendar would know of what lasts and comes daily, so only a longer schedule explains it.
    is_rare = max(points, usual) >= lasting and excursions.cycle < _WEEKLY
    is_rare = is_rare and (excursions.share < _RARE or excursions.event.size < 0)
    is_longer = points >= max(lasting, _LONGER * usual)
    if untimely > _UNTIMELY and (excursions.is_off_schedule or is_rare or is_longer):
        return max(strength, abs(excursions.event.size) / error / _GROSS)
    return strength


@kernel
def _ratio(features: Singles, limit: int, statistic: int) -> float:
    """Undoes `squash`."""
    size = abs(features[RECENT_AT + limit * WIDTH + statistic])
    return float((1 << int(size)) * (1.0 + size - int(size)) - 1)
