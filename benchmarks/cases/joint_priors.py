"""Array, joint and constrained priors, each under a likelihood with a closed-form evidence.

Every likelihood is vectorized, takes a dict, and returns its gradient too.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special, stats

from modehop import priors

from .case import Case, Reference


def with_prior(
    prior: dict, likelihood: Callable, log_evidence: float, constraint: Callable | None = None
) -> Case:
    """A case with a gradient, whose evidence alone is judged."""
    return Case(
        log_prob=likelihood,
        options={"prior": prior, "constraint": constraint, "grad": True, "pass_dict": True},
        reference=Reference(log_evidence=log_evidence),
        tolerances={"log_evidence": 0.1},
    )


def measured(values, width):
    """Normal measurements of each element of x."""

    def likelihood(p):
        z = (p["x"] - values) / width
        terms = -0.5 * z**2 - math.log(width * math.sqrt(2 * math.pi))
        return terms.reshape(len(z), -1).sum(axis=1), {"x": -z / width}

    return likelihood


def counted(counts):
    def likelihood(p):
        return np.log(p["x"]) @ counts, {"x": counts / p["x"]}

    return likelihood


def log_beta(alpha):
    return special.gammaln(alpha).sum() - special.gammaln(alpha.sum())


def array(rng):
    means, values = np.arange(6.0).reshape(2, 3), rng.normal(2, 2, (2, 3))
    exact = stats.norm(means, math.hypot(2, 0.3)).logpdf(values).sum()
    return with_prior({"x": stats.norm(means, 2)}, measured(values, 0.3), exact)


def array_of_betas(rng):
    a, counts = np.array([0.5, 2, 2]), np.array([3.0, 10, 40])
    exact = (special.betaln(a + counts, 3) - special.betaln(a, 3)).sum()
    return with_prior({"x": stats.beta(a, 3)}, counted(counts), exact)


def multivariate_normal(rng):
    root, mean, values = rng.normal(size=(3, 3)), np.array([1.0, -2, 0]), rng.normal(size=3)
    covariance = root @ root.T + 0.3 * np.eye(3)
    exact = stats.multivariate_normal(mean, covariance + 0.25 * np.eye(3)).logpdf(values)
    return with_prior(
        {"x": stats.multivariate_normal(mean, covariance)}, measured(values, 0.5), exact
    )


def dirichlet(rng):
    alpha, counts = np.array([0.5, 1, 3, 1]), np.array([0.0, 40, 7, 150])
    exact = log_beta(alpha + counts) - log_beta(alpha)
    return with_prior({"x": stats.dirichlet(alpha)}, counted(counts), exact)


def ordered(rng):
    """The values are so far apart that the posterior never meets the order's walls."""
    values = np.array([-4.0, 0.5, 6])
    exact = stats.norm(0, math.hypot(5, 0.3)).logpdf(values).sum() + math.log(6)
    return with_prior({"x": priors.Ordered(stats.norm(0, 5), 3)}, measured(values, 0.3), exact)


def from_samples(rng):
    """Draws with two correlated modes. The measurement leaves both."""
    centres, covariance = np.array([[-3.0, 0], [3, 1]]), np.array([[1, 0.6], [0.6, 1]])
    draws = rng.multivariate_normal([0, 0], covariance, 20_000)
    draws += centres[(rng.random(len(draws)) < 0.7).astype(int)]
    exact = [0.3, 0.7] @ stats.multivariate_normal(cov=covariance + 4 * np.eye(2)).pdf(centres)
    return with_prior({"x": priors.FromSamples(draws)}, measured(np.zeros(2), 2), math.log(exact))


def from_positive_samples(rng):
    def likelihood(p):
        return np.log(p["x"]) - p["x"], {"x": 1 / p["x"] - 1}

    prior = priors.FromSamples(rng.exponential(size=20_000))
    return with_prior({"x": prior}, likelihood, math.log(1 / 4))


def constraint(rng):
    """The wall runs through the posterior."""
    values, spread = np.array([0.2, 0.5]), math.hypot(2, 0.5)
    gap = stats.norm((values[0] - values[1]) * 4 / spread**2, math.sqrt(2) * 2 * 0.5 / spread)
    exact = stats.norm(0, spread).logpdf(values).sum() + gap.logsf(0) + math.log(2)
    prior = {"x": stats.norm(np.zeros(2), 2)}
    return with_prior(prior, measured(values, 0.5), exact, lambda p: p["x"][:, 0] > p["x"][:, 1])


MODELS = {
    model.__name__: model
    for model in (
        array,
        array_of_betas,
        multivariate_normal,
        dirichlet,
        ordered,
        from_samples,
        from_positive_samples,
        constraint,
    )
}


def case(name: str, seed: int, grad: bool) -> Case:
    """A model's case, with the data of this seed."""
    whole = MODELS[name](np.random.default_rng(seed))
    if grad:
        return whole
    return whole.with_options(log_prob=lambda p: whole.log_prob(p)[0], grad=False)
