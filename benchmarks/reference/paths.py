"""Each path is a pair of functions.

``describe(x)`` returns what a state caches, with log_prob first, as (..., field).
``density(cache, beta)`` is its log density at a level.
"""

import numpy as np
from scipy import special

from .kernels import distances


def power(log_prob):
    return lambda x: log_prob(x)[..., None], lambda cache, beta: beta * cache[..., 0]


def _with_distances(log_prob, centres, covariances):
    whiteners = np.linalg.inv(np.linalg.cholesky(covariances))
    return lambda x: np.concatenate([log_prob(x)[..., None], distances(x, centres, whiteners)], -1)


def wsgm(log_prob, weights, centres, covariances):
    """Tawn, Roberts and Rosenthal 2019, eq. 10."""
    heights = np.log(weights) - 0.5 * np.linalg.slogdet(2 * np.pi * covariances)[1]

    def density(cache, beta):
        terms = heights - 0.5 * np.asarray(beta)[..., None] * cache[..., 1:]
        return special.logsumexp(terms, axis=-1) + 0.5 * centres.shape[1] * np.log(beta)

    return _with_distances(log_prob, centres, covariances), density


def hat(log_prob, centres, covariances, blended=False):
    """The same paper, eqs. 14 and 15."""
    heights = log_prob(centres)

    def density(cache, beta):
        scores = heights - 0.5 * np.asarray(beta)[..., None] * cache[..., 1:]
        hot, cold = scores.argmax(axis=-1), (heights - 0.5 * cache[..., 1:]).argmax(axis=-1)
        own = beta * cache[..., 0] + (1 - beta) * heights[hot]
        other = scores.max(axis=-1)
        if blended:
            rival = np.take_along_axis(scores, cold[..., None], -1)[..., 0]
            share = 2 * special.expit(other - rival) - 1
            ratio = np.exp((1 - beta) * (heights[cold] - heights[hot]))
            other = own + np.log(share + (1 - share) * ratio)
        return np.where(hot == cold, own, other)

    return _with_distances(log_prob, centres, covariances), density


def newton_hat(log_prob, dim, step):
    """Tawn 2017, eqs. 4.40 and 4.41, by central differences."""
    i, j = np.tril_indices(dim, -1)
    offsets = step * np.concatenate([np.eye(dim), np.eye(dim)[i] + np.eye(dim)[j]])

    def describe(x):
        height = log_prob(x)
        up, down = log_prob(x[..., None, :] + offsets), log_prob(x[..., None, :] - offsets)
        bends = (up + down - 2 * height[..., None]) / step**2
        hessian = bends[..., :dim, None] * np.eye(dim)
        hessian[..., i, j] = hessian[..., j, i] = (
            bends[..., dim:] - bends[..., i] - bends[..., j]
        ) / 2
        concave = np.linalg.eigvalsh(hessian)[..., -1] < 0
        hessian[~concave] = -np.eye(dim)
        gradient = (up - down)[..., :dim, None] / (2 * step)
        peak = log_prob(x - np.linalg.solve(hessian, gradient)[..., 0])
        return np.stack([height, np.where(concave, np.maximum(peak, height), height)], axis=-1)

    return describe, _anchored


def ascent_hat(log_prob, dim, width, steps):
    """Tawn 2017, section 4.3.5, with each step's length from a parabola."""
    offsets = 0.01 * width * np.eye(dim)

    def describe(x):
        own = height = log_prob(x)
        length = np.ones_like(own)
        for _ in range(steps):
            slope = (
                log_prob(x[..., None, :] + offsets) - log_prob(x[..., None, :] - offsets)
            ) / 0.02
            gain = log_prob(x + width * length[..., None] * slope) - height
            bend = 1 - gain / (length * (slope**2).sum(axis=-1) + 1e-300)
            length = length * 0.5 / np.where(bend > 0, bend, 0.25)
            y = x + width * length[..., None] * slope
            reached = log_prob(y)
            x, height = np.where((reached > height)[..., None], y, x), np.maximum(reached, height)
        return np.stack([own, height], axis=-1)

    return describe, _anchored


def _anchored(cache, beta):
    return beta * cache[..., 0] + (1 - beta) * cache[..., 1]
