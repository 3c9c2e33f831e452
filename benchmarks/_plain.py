"""The papers' batch algorithms in plain NumPy, with no Python loop over points or windows."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal, special

from detectors._base import Floats


def stan(train: Floats, test: Floats) -> int:
    """The anomaly's index in `test`."""
    whole = np.concatenate((train, test))
    size = fft.next_fast_len(2 * len(whole), real=True)
    correlations = fft.irfft(np.abs(fft.rfft(whole - whole.mean(), size)) ** 2)[:1001]
    peaks = signal.find_peaks(correlations)[0]
    peaks = peaks[peaks >= 10]
    window = int(peaks[correlations[peaks].argmax()])

    found = []
    for a, b in zip(_ensemble(train, window), _ensemble(test, window), strict=True):
        span = max(a.max(), b.max()) - min(a.min(), b.min())
        if b.max() - a.mean() > a.mean() - b.min():
            found.append(((b.max() - a.max()) / span, int(b.argmax())))
        else:
            found.append(((a.min() - b.min()) / span, int(b.argmin())))
    return max(found)[1] * window + window // 2


def _ensemble(values: Floats, window: int) -> list[Floats]:
    steps = np.diff(values)
    steps = steps[: len(steps) // window * window].reshape(-1, window)
    mean, deviation = steps.mean(axis=1), steps.std(axis=1)
    standard = (steps - mean[:, None]) / deviation[:, None]
    squares = standard * standard
    return [
        mean,
        deviation,
        steps.min(axis=1),
        steps.max(axis=1),
        (squares * standard).mean(axis=1),
        (squares * squares).mean(axis=1) - 3,
        np.count_nonzero(np.diff(np.sign(steps)), axis=1),
        sliding_window_view(steps, 3, axis=1).std(axis=2).max(axis=1),
    ]


def dwt_ttest(values: Floats, window: int, levels: int, significance: float) -> Floats:
    """Each point's votes."""
    standard = (values - values.mean()) / values.std()
    size = 1 << (len(values) - 1).bit_length()
    coarse = np.concatenate((standard, standard[2 * len(values) - size :]))
    scores = _votes(coarse, window * (levels + 1), significance)
    for level in range(1, levels + 1):
        even, odd = coarse[0::2], coarse[1::2]
        detail, coarse = (even - odd) / np.sqrt(2), (even + odd) / np.sqrt(2)
        width = window * (levels + 1 - level)
        votes = _votes(detail, width, significance) + _votes(coarse, width, significance)
        scores += np.repeat(votes, 1 << level)
    return scores[: len(values)]


def _votes(coefficients: Floats, width: int, significance: float) -> Floats:
    means = sliding_window_view(coefficients, width).mean(axis=1)
    p = 2 * special.stdtr(len(means) - 1, -np.abs(means / means.std(ddof=1)))
    return np.convolve(p < significance, np.ones(width))
