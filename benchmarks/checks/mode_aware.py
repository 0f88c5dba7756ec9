"""What HAT levels with QuanTA swaps make of the budget of ``sample``, when told the modes.

python -m benchmarks.checks.mode_aware [CASE ...]
"""

import warnings

import numpy as np

import modehop

from ..cases.gauntlet import BUDGET, CASES
from ..cases.judge import total_variation
from ..command import named

USUAL = ("needles_20d", "unequal_10d", "skew_5d", "bananas_6d")
SEEDS = range(5)


def weight_errors(name: str, seed: int) -> list[float]:
    """The weight errors of ``sample``, and of HAT at the modes that it found."""
    case = CASES[name]()
    target = modehop.Target(case.log_prob, len(case.x0), bounds=case.bounds, vectorized=True)
    ours = modehop.sample(target, case.x0, max_evals=BUDGET, rng=seed)
    peaks = [mode.location for mode in ours.modes]
    sampler = modehop.HAT(target, modes=peaks, swap=modehop.swaps.Rescaled())
    other = sampler.run(peaks, max_evals=BUDGET, rng=seed)
    return [total_variation(case, result.draws) for result in (ours, other)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in named(__doc__, CASES, USUAL):
        errors = np.median([weight_errors(name, seed) for seed in SEEDS], axis=0)
        print(f"{name}: weight errors of sample and of HAT", errors.round(3))
