"""Slow, obvious twins of the kernels. Nothing here imports the code under test."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats


def windows_of(values, window, normalise):
    windows = sliding_window_view(np.asarray(values, dtype=float), window)
    if not normalise:
        return windows
    centred = windows - windows.mean(axis=1, keepdims=True)
    shaped = np.ptp(windows, axis=1, keepdims=True) > 0
    deviations = centred.std(axis=1, keepdims=True)
    return np.divide(centred, deviations, out=np.zeros(windows.shape), where=shaped)


def left_profile(values, window, history=None, normalise=True, start=0):
    windows = windows_of(values, window, normalise)
    distances, neighbours = np.full(len(windows), np.nan), np.full(len(windows), -1)
    for query in range(max(window, start), len(windows)):
        oldest = max(0, query + window - history) if history else 0
        apart = np.linalg.norm(windows[oldest : query - window + 1] - windows[query], axis=1)
        distances[query], neighbours[query] = apart.min(), oldest + apart.argmin()
    return distances, neighbours


def discord(values, length, train):
    """The first point and the score of the top left discord, the earliest in a tie."""
    distances, _ = left_profile(values, length, start=train)
    best = np.nanmax(distances)
    return int(np.argmax(distances >= best - 1e-7)), best / np.sqrt(length)


def autocorrelation(values, max_lag):
    centred = values - values.mean()
    sums = [centred[lag:] @ centred[: max(0, len(values) - lag)] for lag in range(max_lag + 1)]
    return np.array(sums) / sums[0]


def statistics(window):
    steps = np.diff(window)
    varies = np.ptp(steps) > 0
    return [
        steps.mean(),
        steps.std(),
        steps.min(),
        steps.max(),
        stats.skew(steps) if varies else 0.0,
        stats.kurtosis(steps) if varies else 0.0,
        np.count_nonzero(np.diff(np.sign(steps))),
        sliding_window_view(steps, 3).std(axis=1).max(),
    ]


def ensemble(values, window, stride):
    starts = range(0, len(values) - window, stride)
    return np.array([statistics(values[at : at + window + 1]) for at in starts])


def stan(train, test, window):
    """The anomaly's index, and each statistic's deviation."""
    normal, unknown = ensemble(train, window, window), ensemble(test, window, window)
    found = []
    for a, b in zip(normal.T, unknown.T, strict=True):
        low, span = min(a.min(), b.min()), np.ptp(np.concatenate((a, b)))
        a, b = (a - low) / span, (b - low) / span
        if b.max() - a.mean() > a.mean() - b.min():
            found.append((max(0, b.max() - a.max()), b.argmax()))
        else:
            found.append((max(0, a.min() - b.min()), b.argmin()))
    return max(found)[1] * window + window // 2, [deviation for deviation, _ in found]


def haar(values, levels):
    """The series itself, then each level's detail and coarse coefficients."""
    coefficients, coarse = [[values]], values
    for _ in range(levels):
        even, odd = coarse[0::2], coarse[1::2]
        coarse = (even + odd) / np.sqrt(2)
        coefficients.append([(even - odd) / np.sqrt(2), coarse])
    return coefficients


def dwt_ttest(values, window, levels, significance):
    standard = (values - values.mean()) / values.std()
    size = 2 ** int(np.ceil(np.log2(len(values))))
    padded = np.concatenate((standard, standard[len(values) - (size - len(values)) :]))
    coefficients, tree = haar(padded, levels), np.zeros(size >> levels)
    for level in range(levels, -1, -1):
        width = window * (levels - level + 1)
        for series in coefficients[level]:
            means = sliding_window_view(series, width).mean(axis=1)
            p = 2 * stats.t.sf(np.abs(means / means.std(ddof=1)), len(means) - 1)
            for at in np.flatnonzero(p < significance):
                tree[at : at + width] += 1
        tree = np.repeat(tree, 2) if level else tree
    return tree[: len(values)]


def newest_window_means(values, window, levels):
    """Each level's last window, from a transform that ends at the last value."""
    return [
        series[-window * (levels - level + 1) :].mean()
        for level, pair in enumerate(haar(values[-(window << levels) :], levels))
        for series in pair
    ]
