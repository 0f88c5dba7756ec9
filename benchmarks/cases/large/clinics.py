"""A treatment's effect in 60 clinics, under a prior that it is either nearly uniform or varied.

Parameters: the mean effect, ln SD between clinics, and the effects, centred. Regions are the
prior's two parts. Reference: a grid over the first two, given which the rest are Gaussian.
"""

import numpy as np
from numpy.random import default_rng

from .densities import normal, normal_prior, white
from .model import FREE, Array, Labels, SolvedModel
from .quadrature import Collapsed, Grid


def build() -> SolvedModel:
    rng, n, centres, width = default_rng(5), 60, np.array([-4, -0.5]), 0.4
    errors = rng.uniform(0.4, 1.5, n)
    y = 0.3 + np.hypot(errors, 0.4) * rng.normal(size=n)

    def log_prob(x: Array, g: Array | None = None) -> Array:
        return normal_prior(x, g, np.s_[2:], y, errors)

    def parts(log_sds: Array) -> Array:
        return normal(log_sds[:, None], centres, width) - np.log(2)

    def log_prior(x: Array, g: Array | None = None) -> Array:
        value, pull, by_sd = white(x[:, 2:] - x[:, :1], x[:, 1])
        each = parts(x[:, 1])
        either = np.logaddexp(*each.T)
        if g is not None:
            g[:, 0] -= pull.sum(axis=1)
            g[:, 1] += by_sd + (np.exp(each - either[:, None]) @ centres - x[:, 1]) / width**2
            g[:, 2:] += pull
        return value + either + normal_prior(x, g, np.s_[:1], 0, 2)

    def log_marginal(means: Array, log_sds: Array) -> Array:
        table = normal(y, means[:, None, None], np.hypot(errors, np.exp(log_sds[:, None]))).sum(2)
        return table + normal(means[:, None], 0, 2) + np.logaddexp(*parts(log_sds).T)

    def system(theta: Array) -> tuple[Array, Array]:
        precision = np.exp(-2 * theta[1])
        return np.diag(precision + errors**-2), precision * theta[0] + y / errors**2

    def region(x: Array) -> Labels:
        return (x[:, 1] > centres.mean()).astype(int)

    answer = Collapsed(Grid([(-1, 1.5, 150), (-7, 1, 320)], log_marginal), system, region, [0, 1])
    model = log_prob, log_prior, [FREE] * (n + 2), np.pad([0, -2.0], (0, n)), region
    return SolvedModel("clinics", *model, answer.invariants, answer.exact, answer.draw)
