"""Three models, each written in PyMC and in NumPyro, with answers found by neither."""

import math

import numpy as np
from scipy import special, stats

EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])  # of the eight schools, with their errors
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])

_rng = np.random.default_rng(0)
CLUSTERS = np.repeat([-6.0, 0, 6], [20, 30, 50]) + _rng.normal(size=100)
LOADINGS = np.linspace(-1, 1, 60)
READINGS = _rng.normal(0, 1.5, 60)
READINGS -= LOADINGS * (READINGS @ LOADINGS) / (LOADINGS @ LOADINGS)  # so they favour neither sign


def schools_in_pymc():
    import pymc as pm

    with pm.Model(coords={"school": list("ABCDEFGH")}) as model:
        mu, tau = pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5)
        theta = pm.Normal("theta", mu, tau, dims="school")
        pm.Deterministic("gain", theta - mu, dims="school")
        pm.Normal("y", theta, ERRORS, observed=EFFECTS, dims="school")
    return model


def schools_in_numpyro():
    from numpyro import deterministic, plate, sample
    from numpyro.distributions import HalfCauchy, Normal

    mu, tau = sample("mu", Normal(0, 5)), sample("tau", HalfCauchy(5))
    with plate("school", 8):
        theta = sample("theta", Normal(mu, tau))
        deterministic("gain", theta - mu)
        sample("y", Normal(theta, ERRORS), obs=EFFECTS)


def _integrated(log_density, cell):
    """The log integral over a grid, and each cell's share."""
    return special.logsumexp(log_density) + math.log(cell), special.softmax(log_density)


def schools_answer():
    """By quadrature over mu and log tau, with the effects integrated exactly."""
    mu, tau = np.arange(-25, 30, 0.1)[:, None], np.exp(np.arange(-12, 7, 0.05))
    logs = stats.norm(0, 5).logpdf(mu) + stats.halfcauchy(0, 5).logpdf(tau) + np.log(tau)
    logs += stats.norm(mu[..., None], np.hypot(tau[:, None], ERRORS)).logpdf(EFFECTS).sum(axis=2)
    log_evidence, shares = _integrated(logs, 0.1 * 0.05)
    return {"log_evidence": log_evidence, "weights": [1], "tau": (shares * tau).sum()}


def mixture_in_pymc():
    import pymc as pm

    with pm.Model() as model:
        shares, centres = pm.Dirichlet("shares", np.ones(3)), pm.Normal("centres", 0, 5, shape=3)
        pm.NormalMixture("y", shares, centres, 1.0, observed=CLUSTERS)
    return model


def mixture_in_numpyro():
    from numpyro import sample
    from numpyro.distributions import Categorical, Dirichlet, MixtureSameFamily, Normal

    shares = sample("shares", Dirichlet(np.ones(3)))
    centres = sample("centres", Normal(0, 5).expand([3]))
    sample("y", MixtureSameFamily(Categorical(shares), Normal(centres, 1.0)), obs=CLUSTERS)


def mixture_answer(n=40_000):
    """By importance sampling of one labelling, to within 0.005."""
    rng, groups = np.random.default_rng(1), np.split(CLUSTERS, [20, 50])
    counts = np.array([len(group) for group in groups])
    for_shares = stats.dirichlet(0.8 * counts)
    for_centres = stats.t(10, [group.mean() for group in groups], 1.1 / np.sqrt(counts))
    shares, centres = for_shares.rvs(n, rng), for_centres.rvs((n, 3), rng)
    logs = math.log(2) + (stats.norm(0, 5).logpdf(centres) - for_centres.logpdf(centres)).sum(1)
    logs -= for_shares.logpdf(shares.T)
    for value in CLUSTERS:
        logs += np.log((shares * stats.norm.pdf(value - centres)).sum(axis=1))
    return {"log_evidence": _integrated(logs, 6 / n)[0], "weights": [1 / 6] * 6}


def signs_in_pymc():
    """62 variables. The data fix the square of a slope that all the effects follow."""
    import pymc as pm

    with pm.Model() as model:
        slope, tau = pm.Normal("slope", 1, 2), pm.LogNormal("tau", 0, 0.3)
        effects = pm.Normal("effects", slope * LOADINGS, tau)
        pm.Normal("y", effects, 1, observed=READINGS)
        pm.Normal("power", slope**2, 0.3, observed=4.0)
    return model


def signs_in_numpyro():
    from numpyro import sample
    from numpyro.distributions import LogNormal, Normal

    slope, tau = sample("slope", Normal(1, 2)), sample("tau", LogNormal(0, 0.3))
    effects = sample("effects", Normal(slope * LOADINGS, tau))
    sample("y", Normal(effects, 1), obs=READINGS)
    sample("power", Normal(slope**2, 0.3), obs=4.0)


def signs_answer():
    """By quadrature over the slope and log tau."""
    slope, tau = np.arange(-3, 3, 0.02)[:, None], np.exp(np.arange(-1.5, 1.5, 0.02))
    logs = stats.norm(1, 2).logpdf(slope) + stats.norm(0, 0.3).logpdf(np.log(tau))
    logs += stats.norm(slope**2, 0.3).logpdf(4)
    readings = stats.norm(slope[..., None] * LOADINGS, np.hypot(tau[:, None], 1))
    log_evidence, shares = _integrated(logs + readings.logpdf(READINGS).sum(axis=2), 0.02**2)
    positive = (shares * (slope > 0)).sum()
    weights = [positive, 1 - positive]
    return {"log_evidence": log_evidence, "weights": weights, "tau": (shares * tau).sum()}


MODELS = {
    "schools": (schools_in_pymc, schools_in_numpyro, schools_answer),
    "mixture": (mixture_in_pymc, mixture_in_numpyro, mixture_answer),
    "signs": (signs_in_pymc, signs_in_numpyro, signs_answer),
}
