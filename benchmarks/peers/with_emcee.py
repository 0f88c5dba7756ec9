"""Effective draws from 100,000 evaluations of one mode, beside those of emcee.

pip install emcee
python -m benchmarks.peers.with_emcee [TARGET ...]
"""

import warnings

import numpy as np
from arviz_stats.base import array_stats

import modehop

from ..cases.case import Array, Function
from ..cases.easy import gaussian
from ..command import named

BUDGET = 100_000
WALKERS = 32
SEEDS = range(5)


def rosenbrock(x: Array) -> Array:
    return -(100 * (x[:, 1] - x[:, 0] ** 2) ** 2 + (1 - x[:, 0]) ** 2) / 20


TARGETS = {"correlated": (gaussian(10, 0.9).log_prob, 10), "rosenbrock": (rosenbrock, 2)}


def least_sizes(log_prob: Function, dim: int, seed: int) -> list[float]:
    """The least bulk ESS of ``sample``, and of emcee."""
    import emcee

    result = modehop.sample(log_prob, np.ones(dim), vectorized=True, max_evals=BUDGET, rng=seed)
    ensemble = emcee.EnsembleSampler(WALKERS, dim, log_prob, vectorize=True)
    ensemble.run_mcmc(np.random.default_rng(seed).normal(1, 0.1, (WALKERS, dim)), BUDGET // WALKERS)
    both = result.draws, ensemble.get_chain(discard=300).swapaxes(0, 1)
    return [array_stats.ess(each, chain_axis=0, draw_axis=1, method="bulk").min() for each in both]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in named(__doc__, TARGETS):
        ours, theirs = np.median([least_sizes(*TARGETS[name], seed) for seed in SEEDS], axis=0)
        print(f"{name}: bulk ESS {ours:.0f}, emcee {theirs:.0f}")
