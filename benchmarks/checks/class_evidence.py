"""The classes' log evidence against exact values, and how often its error covers them.

python -m benchmarks.checks.class_evidence [RUNS]
"""

import itertools
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.special import logsumexp

import modehop
from modehop import ladders, moves, targets

from ..command import parser_for

sys.path.append(str(Path(__file__).parents[2] / "examples"))
import ising  # noqa: E402


def tabulated(energies, bits):
    """States are whole numbers, and a proposal flips one of their bits."""
    listed = energies.tolist()
    flip = moves.Proposal(lambda state, beta, rng: (state ^ 1 << int(bits * rng.random()), 0.0))
    target = modehop.EnergyTarget(listed.__getitem__, copy=int)
    return target, {"move": flip}, 0, logsumexp(-energies) - bits * np.log(2)


def spins():
    """The 4 by 4 Ising model of the examples."""
    return tabulated(ising.energy(np.array(list(itertools.product([-1, 1], repeat=16))).T), 16)


def selection():
    """Which of ten correlated predictors to keep, under Zellner's g-prior."""
    rng, n = np.random.default_rng(0), 40
    x = rng.normal(size=(n, 10)) + rng.normal(size=(n, 1))
    y = x[:, :3] @ [1, -0.7, 0.4] + rng.normal(size=n)
    energies = []
    for subset in range(1024):
        kept = x[:, [i for i in range(10) if subset >> i & 1]]
        explained = y @ kept @ np.linalg.lstsq(kept, y)[0] / (y @ y)
        energies.append(kept.shape[1] * np.log1p(n) + n * np.log1p(-n / (n + 1) * explained))
    return tabulated(np.array(energies) / 2, 10)


def mixture():
    """Two Gaussians in a box that holds all but 1e-9 of them."""
    normal = targets.GaussianMixture([[-4, 0], [4, 0]], [1, 0.25], [0.3, 0.7])
    return modehop.Target(normal.log_prob, 2, bounds=[(-10, 10)] * 2), {}, [4, 0], 0.0


def deviation(case, scheme, seed, **options):
    """In stated errors, and that error."""
    target, choices, start, truth = case
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", modehop.ConvergenceWarning)
        sampler = scheme(target, ladders.EqualRejection(hottest=0), **choices)
        result = sampler.run(start, rng=seed, **options)
    return (result.log_evidence - truth) / result.log_evidence_error, result.log_evidence_error


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("runs", type=int, nargs="?", default=100)
    runs = parser.parse_args().runs
    print("target     scheme               error  within 2  within 4")
    for make in (spins, selection, mixture):
        case = make()
        for scheme in ising.SCHEMES:
            z, errors = np.array([deviation(case, scheme, seed) for seed in range(runs)]).T
            print(
                f"{make.__name__:10} {scheme.__name__:19} {np.median(errors):6.3f}"
                f" {np.mean(abs(z) < 2):9.0%} {np.mean(abs(z) < 4):9.0%}",
                flush=True,
            )
