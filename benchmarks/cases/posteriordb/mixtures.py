"""Mixtures and hidden Markov chains."""

import numpy as np

from ..case import Array, Case, Function
from .common import ABOVE_POSITIVE, ABOVE_REAL, POSITIVE, REAL, UNIT, Range, load, make_case
from .densities import compiled, normal


@compiled
def two_states(stay: Array, weights: Array, features: Array) -> Array:
    """The likelihood of a hidden Markov chain; state k emits exp(weights[:, k] @ features[t])."""
    out = np.zeros(len(stay))
    for i in range(len(stay)):
        p, q, product = 1.0, 1.0, 1.0
        for row in features:
            a, b = 0.0, 0.0
            for j in range(len(row)):
                a, b = a + weights[i, 0, j] * row[j], b + weights[i, 1, j] * row[j]
            ratio = np.exp(-abs(a - b))
            p, q = (p, q * ratio) if a > b else (p * ratio, q)
            out[i], product = out[i] + max(a, b), product * (p + q)
            if product < 1e-100:
                out[i], product = out[i] + np.log(product), 1.0
            p, q = p / (p + q), q / (p + q)
            p, q = p * stay[i, 0] + q * (1 - stay[i, 1]), p * (1 - stay[i, 0]) + q * stay[i, 1]
        out[i] += np.log(product)
    return out


def gauss_mix() -> Case:
    """Two normals with ordered means (low_dim_gauss_mix of Stan's stat_comp_benchmarks)."""
    (y,) = load("gauss_mix", "y")

    @compiled
    def fit(x: Array) -> Array:
        out = np.zeros(len(x))
        for i, (mean1, mean2, sd1, sd2, share) in enumerate(x):
            top1, top2, product = np.log(share / sd1), np.log((1 - share) / sd2), 1.0
            for value in y:
                a = top1 - 0.5 * ((value - mean1) / sd1) ** 2
                b = top2 - 0.5 * ((value - mean2) / sd2) ** 2
                out[i] += max(a, b)
                product *= 1 + np.exp(-abs(a - b))  # at most 2**1000, which a float holds
            out[i] += np.log(product)
        return out

    def f(x: Array) -> Array:
        prior = normal(x[:, :4], 0, 2) + 4 * np.log(x[:, 4] * (1 - x[:, 4]))
        return np.where(x[:, 0] < x[:, 1], fit(x) + prior, -np.inf)

    ranges = {"mean1": REAL, "mean2": ABOVE_REAL, "sd1": POSITIVE, "sd2": POSITIVE, "share": UNIT}
    return make_case("gauss_mix", f, ranges)


def hmm_example() -> Case:
    """A hidden Markov chain with two ordered normal states (Ali's bball-hmm)."""
    (y,) = load("hmm_example", "y")
    features = np.column_stack([y, np.ones_like(y)])

    def f(x: Array) -> Array:
        mean = x[:, 2:]
        fit = two_states(x[:, :2].copy(), np.stack([mean, -0.5 * mean**2], axis=2), features)
        return np.where(x[:, 2] < x[:, 3], fit + normal(mean, np.array([3, 10]), 1), -np.inf)

    ranges = {"stay1": UNIT, "stay2": UNIT, "mean1": POSITIVE, "mean2": ABOVE_POSITIVE}
    return make_case("hmm_example", f, ranges)


def drive(key: str, features: Array, weights: Function, low: Range, high: Range) -> Case:
    """Two hidden states, each with a parameter for either of two series."""

    def f(x: Array) -> Array:
        stay = x[:, :2].copy()
        prior = np.log(stay**3 * (1 - stay)).sum(axis=1)
        prior += normal(x[:, 2:], np.array([0, 3, 0, 3]), 1)
        ordered = (x[:, 2] < x[:, 3]) & (x[:, 4] < x[:, 5])
        return np.where(ordered, two_states(stay, weights(x), features) + prior, -np.inf)

    ranges = {"stay1": UNIT, "stay2": UNIT, "u1": low, "u2": high, "v1": low, "v2": high}
    return make_case(key, f, ranges)


def hmm_drive_0() -> Case:
    """A basketball drive as a hidden Markov chain with exponential emissions (Ali's bball-hmm)."""
    u, v = load("hmm_drive_0", "u", "v")

    def weights(x: Array) -> Array:
        return np.stack([-x[:, 2:4], -x[:, 4:], np.log(x[:, 2:4] * x[:, 4:])], axis=2)

    features = np.column_stack([u, v, np.ones_like(u)])
    return drive("hmm_drive_0", features, weights, POSITIVE, ABOVE_POSITIVE)
