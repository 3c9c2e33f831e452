"""The fitted numbers, which `scripts/fit` writes to weights.npy."""

import io
import pkgutil

import numpy as np

from detectors._base import Floats, Singles
from detectors._layout import Layout, copy_fields, fields_of
from detectors._records import Record, array
from detectors.ensemble._evidence.gather import FEATURES
from detectors.ensemble._evidence.table import NAMES
from detectors.ensemble._settings import DETECTOR_NAMES

FIRST, SECOND = 96, 32


class Weights(Record):
    """Kernels take these as an argument, so that a fit needs no compiling."""

    first: Singles = array(FEATURES, FIRST)  # the network's three layers
    first_bias: Singles = array(FIRST)
    second: Singles = array(FIRST, SECOND)
    second_bias: Singles = array(SECOND)
    last: Singles = array(SECOND)
    threshold: float  # the network's output that scores 3
    usual: Floats = array(DETECTOR_NAMES)  # a detector's largest feature on normal data
    rare: Floats = array(DETECTOR_NAMES)  # and the value of it that scores 3
    rank: Floats = array(NAMES)  # a channel's share in `top`


def read_weights(data: bytes) -> Weights:
    """What the file lacks, or has in another size, is 0 until the next fit."""
    stored, weights = np.load(io.BytesIO(data)), np.zeros(1, Weights.dtype)
    source = fields_of(stored.tobytes(), Layout(stored.dtype, {}))
    copy_fields(source, fields_of(weights.view(np.uint8), Layout(Weights.dtype, {})))
    return Weights(weights[0])


FITTED = read_weights(pkgutil.get_data(__package__, "weights.npy") or b"")
