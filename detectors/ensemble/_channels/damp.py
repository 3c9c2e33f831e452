"""DAMP at the series' own window: the search stops once the distance is under the threshold."""

import math

from detectors._base import Singles
from detectors._jit import kernel
from detectors._records import Record
from detectors.ensemble._channels.calibration import Channels, standardise, stride_of
from detectors.ensemble._channels.profile import FEWEST_CANDIDATES
from detectors.ensemble._channels.table import NAMES
from detectors.ensemble._readings.history import History
from detectors.ensemble._readings.storage import SHORT_SHARE, latest_values
from detectors.profile._nearest import nearest_before

DISCORD = NAMES.index("discord_own")
# The window while the series shows no period.
PLAIN_WINDOW = 32
_HORIZON = 256


class Discord(Record):
    lag: int  # of the last neighbour, which is tried first


@kernel
def score_discord(
    discord: Discord,
    channels: Channels,
    history: History,
    stored: Singles,
    scratch: Singles,
    sigmas: float,
    learns: bool,
) -> None:
    channel, storage = channels.each[DISCORD], history.storage
    normal, window = channel.normal, channel.length
    values = latest_values(storage, stored, max(storage.memory // SHORT_SHARE, 4 * window), scratch)
    if len(values) < 2 * window + FEWEST_CANDIDATES or history.count - history.last_gap < window:
        channel.score = 0.0
        return
    least_sigma = 0.002 + 0.02 * normal.mean
    # A pruned distance is only an upper bound, so the threshold learns from full searches alone.
    is_exact = history.count % (4 * stride_of(window)) == 0 or normal.count < 8
    bound = 0.0 if is_exact else normal.mean + sigmas * (math.sqrt(normal.variance) + least_sigma)
    query, root = len(values) - window, math.sqrt(window)
    distance, start = nearest_before(values, window, bound * root, True, query - discord.lag)
    discord.lag = query - start
    standardise(channel, distance / root, least_sigma, _HORIZON, is_exact and learns)
