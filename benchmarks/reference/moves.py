"""Each move is ``propose(x, betas, rng)``, which returns points and log Hastings ratios."""

import numpy as np

from .kernels import distances, rank_one_update


def times(matrices, vectors):
    return (matrices @ vectors[..., None])[..., 0]


def walk(factors):
    """``factors`` is (level, dim, dim): each level's step is its factor times noise."""
    return lambda x, betas, rng: (x + times(factors, rng.standard_normal(x.shape)), 0)


def coordinate(least, most):
    """The size of the step is log-uniform between two limits for each level."""

    def propose(x, betas, rng):
        chosen = np.eye(x.shape[-1])[rng.integers(x.shape[-1], size=x.shape[:-1])]
        size = least * (most / least) ** rng.random(x.shape[:-1])
        return x + chosen * (size * rng.standard_normal(size.shape))[..., None], 0

    return propose


def modal(heights, centres, factors, scale=None):
    """A walk shaped like the state's mode, or with no scale a draw from it (TRR 2019, eq. 17)."""
    whiteners, log_dets = np.linalg.inv(factors), np.linalg.slogdet(factors)[1]

    def gaussian_at(x, betas):
        mode = (heights - 0.5 * betas[:, None] * distances(x, centres, whiteners)).argmax(axis=-1)
        return mode, centres[mode] if scale is None else x

    def propose(x, betas, rng):
        spread, noise = (scale or 1) / np.sqrt(betas)[:, None], rng.standard_normal(x.shape)
        mode, origin = gaussian_at(x, betas)
        y = origin + spread * times(factors[mode], noise)
        back, origin = gaussian_at(y, betas)
        undoing = times(whiteners[back], x - origin) / spread
        return y, 0.5 * (noise**2 - undoing**2).sum(axis=-1) + log_dets[mode] - log_dets[back]

    return propose


def adapted(mean, factor, x, sweep):
    """Łącki and Miasojedow 2015, eqs. 8 and 9."""
    gain = (sweep + 2) ** -0.6
    return mean + gain * (x - mean), rank_one_update(factor, gain, x - mean)
