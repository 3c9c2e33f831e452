"""The group detector in slow, plain steps: each regression by itself, from the rows themselves.

It covers a group with `train=128` on its first 256 rows, if they are complete and all learned.
"""

import numpy as np

BLOCK = 32


def smoothed(rows, rate, start):
    means = []
    for row in rows:
        start = start + rate * (row - start)
        means.append(start)
    return np.array(means)


def regress(target, sources, weights, ridge):
    """Ridge slopes, for columns that are centred and in standard units."""
    gram = sources.T @ (weights[:, None] * sources) + ridge * np.eye(sources.shape[1])
    return np.linalg.solve(gram, sources.T @ (weights * target))


def errors(values, fitted):
    """By row, view and member: the errors; and by row, the members' deviations."""
    count, members = values.shape
    padded = np.vstack((values[:1], values[:1], values))
    earlier = np.hstack((padded[1:-1], padded[:-2]))
    levels = smoothed(values, 0.5, values[0])
    found = np.zeros((count, 3, members))
    deviations = np.zeros((count, members))
    found[:BLOCK, 1] = values[:BLOCK] - np.quantile(values[:128], 0.5, axis=0, method="nearest")
    for first in range(BLOCK, count, BLOCK):
        block = slice(first, first + BLOCK)
        weights = (1 - BLOCK / 16384) ** ((first - 1 - np.arange(first)) // BLOCK)
        few, weights = 0.1 * members / weights.sum(), weights / weights.sum()
        both = np.hstack((values, earlier))
        centred = both[:first] - weights @ both[:first]
        deviation = np.sqrt(weights @ centred**2).reshape(3, members).max(axis=0)
        mean, deviations[block] = weights @ values[:first], deviation
        past = centred / np.tile(deviation, 3)
        now = (both[block] - np.tile(mean, 3)) / np.tile(deviation, 3)
        for member in range(members):
            others = [other for other in range(members) if other != member]
            views = (
                (range(members, 3 * members), fitted.forecast_ridge + 2 * few),
                (others, fitted.relation_ridge + few / 4),
            )
            for view, (sources, ridge) in enumerate(views):
                slopes = regress(past[:, member], past[:, sources], weights, ridge)
                error = now[:, member] - now[:, sources] @ slopes
                found[block, view, member] = error * deviation[member]
        for row in range(first, first + BLOCK):
            known = levels[: min(first, row - min(128, row // 3))]
            nearest = np.square((known - levels[row]) / deviation).sum(axis=1).argsort()[:2]
            usual, own = (
                (known[nearest].mean(axis=0) - mean) / deviation,
                (levels[row] - mean) / deviation,
            )
            found[row, 2] = (
                own - usual * np.clip(own @ usual / (usual @ usual), 1, 1.6)
            ) * deviation
    found[:, 1] = smoothed(found[:, 1], 0.5, 0)
    return found, deviations


def recent_mean(blocks):
    """Block k of n weighs k."""
    return np.average(blocks, axis=0, weights=np.arange(1, len(blocks) + 1))


def scores(values, own_scores, fitted):
    """From row 96 on; NaN before."""
    found, deviations = errors(values, fitted)
    count, members = values.shape
    peaks = np.abs(found).reshape(-1, BLOCK, 3, members).max(axis=1)
    ratios = np.full(found.shape, np.nan)
    for block in range(2, count // BLOCK):
        rows = slice(block * BLOCK, (block + 1) * BLOCK)
        scale = recent_mean(peaks[1:block]) + fitted.floor * deviations[rows, None]
        ratios[rows] = found[rows] / scale
    channels = _channels(ratios, own_scores, fitted).reshape(-1, BLOCK, 4)
    steady, margin = fitted.steady_deviations, fitted.steady_margin
    spreads = np.array([fitted.lasting_deviations, fitted.sudden_deviations, steady, 1.5 * steady])
    margins = np.array([fitted.lasting_margin, fitted.sudden_margin, margin, 1.5 * margin])
    result, rises = np.full((count // BLOCK, BLOCK), np.nan), []
    for block in range(3, count // BLOCK):
        learned = channels[2:block]
        mean = recent_mean(learned.mean(axis=1))
        variance = recent_mean(np.square(learned).mean(axis=1)) - mean**2
        rises.append((learned[-1].max(axis=0) - mean).clip(0) ** 4)
        height = np.maximum(
            spreads * np.sqrt(variance + 0.01), margins * recent_mean(rises) ** 0.25
        )
        height *= 1 + np.array([0.5, 2, 2, 12]) / len(learned)
        levels = (channels[block] - mean) / height
        other = levels[:, 1:].max(axis=1)
        other = np.where(other > 1, 3 + np.log(other.clip(1)), -np.inf)
        result[block] = np.maximum(3 * levels[:, 0], other)
    return result.ravel()


def _channels(ratios, own_scores, fitted):
    def evidence(ratio):
        return 4 * np.log1p(np.minimum(np.abs(ratio), 30) ** 2 / 4)

    means = np.nan_to_num(evidence(ratios), nan=0.17).mean(axis=2)
    worsts = np.nan_to_num(evidence(ratios)).max(axis=2)
    logs = np.log(smoothed(means + fitted.worst_weight * worsts, 1 / 2, 0.17) + 0.02)
    learned = (np.arange(len(logs)) // BLOCK - 2).clip(0)
    weights = np.outer(
        (learned + 8) / (learned + 64), [0, fitted.relation_weight, fitted.neighbour_weight]
    )
    weights[:, 0] = 1
    fused = np.average(logs, axis=1, weights=weights)
    slow = smoothed(fused, 1 / 24, np.log(0.17))
    lasting = fused + fitted.slow_weight * np.minimum(slow - fused, 0.7)
    own = evidence((own_scores - 1).clip(0) / 2).mean(axis=1)
    change = means[:, 0] + 0.3 * means[:, 2] + fitted.own_weight * own
    after, before = (smoothed(change, rate, 0.17) + fitted.sudden_base for rate in (1 / 2, 1 / 24))
    signed = np.nan_to_num(ratios[:, 1:])
    steady = np.abs(smoothed(signed.clip(-5, 5), 1 / 12, 0))
    steady = np.minimum(steady, 2 * np.abs(signed)).max(axis=2)
    return np.column_stack((lasting, np.log(after / before), steady))
