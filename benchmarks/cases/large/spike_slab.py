"""Variable selection among 15 collinear predictors, under the conjugate, continuous spike-and-slab
prior.

Parameters: ln sigma and the coefficients. Regions say which of each of two nearly equal pairs of
predictors has the larger coefficient. Reference: a sum over all 32,768 subsets, each a normal-
inverse-gamma. The weights alone are counted from 400,000 exact draws, to 0.001.
"""

import numpy as np
from numpy.random import Generator, default_rng
from scipy import special

from .densities import LOG_ROOT_TAU, normal, white
from .model import FREE, INF, Array, Labels, Reference, SolvedModel
from .quadrature import moments


def build() -> SolvedModel:
    rng, n, k = default_rng(1), 60, 15
    design = rng.normal(size=(n, k)) + rng.normal(size=(n, 1))
    design[:, [1, 3]] = design[:, [0, 2]] + 0.15 * rng.normal(size=(n, 2))
    design[:, 6] = design[:, 4] + design[:, 5] + 0.15 * rng.normal(size=n)
    design = (design - design.mean(axis=0)) / design.std(axis=0)
    y = design[:, [0, 2, 6, 9, 12]] @ [2, -1.5, 2, 1, 0.4] + rng.normal(size=n)
    spike, slab, share = 0.02, 2.0, 0.2  # the SDs are in units of sigma; sigma^2 ~ IG(2, 1)

    def log_prob(x: Array, g: Array | None = None) -> Array:
        value, pull, by_sd = white(x[:, 1:] @ design.T - y, x[:, 0])
        if g is not None:
            g[:, 0] += by_sd
            g[:, 1:] += pull @ design
        return value

    def log_prior(x: Array, g: Array | None = None) -> Array:
        inverse = np.exp(-x[:, 0])
        u = x[:, 1:] * inverse[:, None]
        wide = np.log(share) + normal(u, 0, slab)
        each = np.logaddexp(wide, np.log(1 - share) + normal(u, 0, spike))
        if g is not None:
            pull = u * (spike**-2 + np.exp(wide - each) * (slab**-2 - spike**-2))
            g[:, 0] += (pull * u).sum(axis=1) - k - 4 + 2 * inverse**2
            g[:, 1:] -= pull * inverse[:, None]
        return each.sum(axis=1) + np.log(2) - (k + 4) * x[:, 0] - inverse**2

    def region(x: Array) -> Labels:
        return (abs(x[:, [1, 3]]) > abs(x[:, [2, 4]])) @ np.array([1, 2])

    shape = 2 + n / 2

    def subsets() -> tuple[Array, Array, Array, Array]:
        """For each: the log evidence, the mean, the covariance over sigma^2, and sigma's rate."""
        included = (np.arange(2**k)[:, None] >> np.arange(k)) & 1
        sd = np.where(included, slab, spike)
        cov = np.linalg.inv(design.T @ design + np.eye(k) / sd[:, None] ** 2)
        mean = cov @ (y @ design)
        rate = 1 + 0.5 * (y @ y - mean @ (y @ design))
        log_z = np.log(np.where(included, share, 1 - share) / sd).sum(axis=1)
        log_z += 0.5 * np.linalg.slogdet(cov)[1] - shape * np.log(rate)
        return log_z + special.gammaln(shape) - n * LOG_ROOT_TAU, mean, cov, rate

    def exact(refine: float = 1) -> Reference:
        log_z, mean, cov, rate = subsets()
        p, rng, count = special.softmax(log_z), default_rng(0), round(400_000 * refine)
        means = np.column_stack([(np.log(rate) - special.digamma(shape)) / 2, mean])
        variances = np.einsum("sii,s->si", cov, rate / (shape - 1))
        variances = np.column_stack([np.full(2**k, special.polygamma(1, shape) / 4), variances])
        i = rng.choice(2**k, count, p=p)
        noise = np.linalg.cholesky(cov[:, :4, :4])[i] @ rng.normal(size=(count, 4, 1))
        sigma = np.sqrt(rate[i] / rng.gamma(shape, size=count))[:, None]
        weights = np.bincount(region(np.hstack([sigma, mean[i, :4] + sigma * noise[..., 0]])))
        return Reference(weights / count, special.logsumexp(log_z), *moments(p, means, variances))

    def draw(count: int, rng: Generator) -> tuple[Array, Array]:
        log_z, mean, cov, rate = subsets()
        log_p = special.log_softmax(np.where(special.log_softmax(log_z) > -16, log_z, -INF))
        i = rng.choice(2**k, count, p=np.exp(log_p))
        sigma = np.sqrt(rate[i] / rng.gamma(shape, size=count))
        noise = np.linalg.cholesky(cov[i]) @ rng.normal(size=(count, k, 1))
        beta = mean[i] + sigma[:, None] * noise[..., 0]
        log_q = np.full(count, -INF)
        for s in np.flatnonzero(log_p > -INF):
            root = np.linalg.cholesky(np.linalg.inv(cov[s]))
            spread = (rate[s] + 0.5 * (((beta - mean[s]) @ root) ** 2).sum(axis=1)) / sigma**2
            height = log_p[s] + shape * np.log(rate[s]) + np.log(np.diag(root)).sum()
            log_q = np.logaddexp(log_q, height - spread)
        log_q += np.log(2) - special.gammaln(shape) - k * LOG_ROOT_TAU
        return np.column_stack([np.log(sigma), beta]), log_q - (2 * shape + k) * np.log(sigma)

    bounds, x0 = [FREE] * (k + 1), np.zeros(k + 1)
    return SolvedModel(
        "spike_slab", log_prob, log_prior, bounds, x0, region, np.asarray, exact, draw
    )
