"""The group detector in slow, plain steps: each regression by itself, from the rows themselves.

It covers a group with `train=128` on its first 256 rows, if they are complete and all learned.
"""

import numpy as np

BLOCK, RIDGE, FLOOR = 32, 0.04, 0.03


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


def running_means(values, length):
    """Plain means at first, and exponential ones after `length` rows."""
    plain = values[:length].cumsum(axis=0) / np.arange(1, length + 1)[:, None]
    return np.vstack((plain, smoothed(values[length:], 1 / length, plain[-1])))


def errors(values):
    """By row, view and member: the errors and their doubts; and by row, the members' deviations."""
    count, members = values.shape
    padded = np.vstack((values[:1], values[:1], values))
    trends = np.vstack((values[:1], running_means(values, 128)[:-1]))
    both = np.hstack((values, padded[1:-1], padded[:-2], trends))
    levels = smoothed(values, 0.5, values[0])
    found, doubts = np.zeros((2, count, 5, members))
    deviations = np.zeros((count, members))
    found[:BLOCK, :2] = (values[:BLOCK] - np.quantile(values[:128], 0.5, axis=0, method="nearest"))[
        :, None
    ]
    found[:, 3], found[:, 4] = values - padded[1:-1], values - running_means(values, 16)
    for first in range(BLOCK, count, BLOCK):
        block = slice(first, first + BLOCK)
        weights = (1 - BLOCK / 16384) ** ((first - 1 - np.arange(first)) // BLOCK)
        few, weights = 0.1 * members / weights.sum(), weights / weights.sum()
        centred = both[:first] - weights @ both[:first]
        deviation = np.sqrt(weights @ centred**2).reshape(4, members).max(axis=0)
        mean, deviations[block] = weights @ values[:first], deviation
        past = centred / np.tile(deviation, 4)
        now = (both[block] - np.tile(mean, 4)) / np.tile(deviation, 4)
        slow = [*range(3 * members, 4 * members)]
        for member in range(members):
            others = [other for other in range(members) if other != member]
            views = (
                ([*range(members, 4 * members)], RIDGE + 2 * few),
                (others + slow, RIDGE + few),
                (slow, RIDGE + few),
            )
            slopes = [regress(past[:, member], past[:, on], weights, ridge) for on, ridge in views]
            far = (np.abs(now[:, slow[member]]) - 1).clip(0, 2)
            for view, leaning in enumerate((slopes[0], slopes[2])):
                error = now[:, member] - now[:, views[view][0]] @ slopes[view]
                found[block, view, member] = error * deviation[member]
                doubts[block, view, member] = (1.7 * far * leaning[member - members]) ** 2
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
    return found, doubts, deviations


def recent_mean(blocks):
    """Block k of n weighs k."""
    return np.average(blocks, axis=0, weights=np.arange(1, len(blocks) + 1))


def scores(values, own_scores, fitted):
    """From row 96 on; NaN before."""
    found, doubts, deviations = errors(values)
    count, members = values.shape
    sizes, ratios = np.zeros((count, 6, members)), np.full((count, 6, members), np.nan)
    for block in range(count // BLOCK):
        rows = slice(block * BLOCK, (block + 1) * BLOCK)
        peaks = np.abs(sizes).reshape(-1, BLOCK, 6, members).max(axis=1)[1:block]
        floor = FLOOR * deviations[rows, None] * np.array([1, 1, 1, 1, 1, 1 / 3])[:, None]
        scale = (recent_mean(peaks) if block > 1 else 0) + floor + 1e-140
        doubt = 5.5 * doubts[rows] * deviations[rows, None] ** 2
        sizes[rows, :5] = found[rows] * scale[:, :5] / np.sqrt(scale[:, :5] ** 2 + doubt)
        sizes[:, 5] = smoothed(sizes[:, 0], 1 / 12, 0)
        if block > 1:
            ratios[rows] = sizes[rows] / scale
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
        height[0] *= max(8 / members, 1) ** 0.25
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
    usual = np.log(0.17)
    logs = np.log(smoothed(means + 0.02 * worsts, 1 / np.array([2, 2, 2, 4, 4, 2]), 0.17) + 0.02)
    logs[:, 2] = np.minimum(logs[:, 2], logs[:, 1] + 0.6)
    for view, fade in ((0, 1 / 8), (3, 1 / 32)):
        held = usual
        for row in logs:
            row[view] = held = max(row[view], held + fade * (row[view] - held))
    learned = (np.arange(len(logs)) // BLOCK - 2).clip(0)
    weights = np.tile(
        [
            1,
            fitted.relation_weight,
            fitted.neighbour_weight,
            fitted.step_weight,
            -fitted.swing_weight,
            fitted.bias_weight,
        ],
        (len(logs), 1),
    )
    weights[:, 1:3] *= ((learned + 8) / (learned + 64))[:, None]
    unrest = smoothed(logs[:, 4] - 0.75 * logs[:, 1], 1 / 400, usual / 4)
    lasting = ((weights * logs).sum(axis=1) + fitted.unrest_weight * unrest) / weights.sum(axis=1)
    own = evidence((own_scores - 1).clip(0) / 2).mean(axis=1)
    change = means[:, 0] + 0.3 * means[:, 2] + fitted.own_weight * own
    after, before = (smoothed(change, rate, 0.17) + fitted.sudden_base for rate in (1 / 2, 1 / 12))
    signed = np.nan_to_num(ratios[:, 1:3])
    steady = np.abs(smoothed(signed.clip(-5, 5), 1 / 12, 0))
    steady = np.minimum(steady, 2 * np.abs(signed)).max(axis=2)
    return np.column_stack((lasting, np.log(after / before), steady))
