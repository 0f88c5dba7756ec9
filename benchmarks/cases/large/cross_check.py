"""A check on the exact answers that runs are held to."""

import numpy as np
from numpy.random import default_rng
from scipy import special

from .model import Reference, SolvedModel
from .quadrature import moments, tally


def cross_check(case: SolvedModel, n: int = 20_000, seed: int = 0) -> tuple[Reference, float]:
    """A second answer, and its effective sample size, by importance sampling of the very joint
    density that samplers are given. An error in the algebra of ``exact`` would show here."""
    x, log_q = case.draw(n, default_rng(seed))
    log_w = case.log_prob(x) + case.log_prior(x) - log_q
    p, log_evidence = special.softmax(log_w), special.logsumexp(log_w) - np.log(n)
    weights = tally(case.region(x), p)
    return Reference(weights, log_evidence, *moments(p, case.invariants(x))), float(1 / (p @ p))
