"""What each compiled helper computes."""

import numpy as np
from scipy import special


def rank_one_update(factor, gain, vector):
    return np.linalg.cholesky((1 - gain) * factor @ factor.T + gain * np.outer(vector, vector))


def distances(points, centres, whiteners):
    """Squared Mahalanobis distances, as (..., component)."""
    white = (whiteners @ (points[..., None, :] - centres)[..., None])[..., 0]
    return (white**2).sum(axis=-1)


def log_mixture(points, log_weights, centres, factors, dof):
    from scipy import stats

    terms = [
        log_weight + stats.multivariate_t(centre, factor @ factor.T, df).logpdf(points)
        for log_weight, centre, factor, df in zip(log_weights, centres, factors, dof, strict=True)
    ]
    return special.logsumexp(terms, axis=0), np.argmax(terms, axis=0)


def nearest(points, centres):
    return ((points[..., None, :] - centres) ** 2).sum(axis=-1).argmin(axis=-1)


def kmeans(points, weights, centres, iterations):
    for _ in range(iterations):
        members = (nearest(points, centres) == np.arange(len(centres))[:, None]) * weights
        centres = members @ points / members.sum(axis=1, keepdims=True)
    return centres, nearest(points, centres)


def independence_chain(log_weights, exponentials):
    held, out = np.zeros(len(log_weights), int), []
    for i, variate in enumerate(exponentials.T, 1):
        current = log_weights[np.arange(len(held)), held]
        held = np.where(variate >= current - log_weights[:, i], i, held)
        out.append(held)
    return np.transpose(out)
