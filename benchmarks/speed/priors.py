"""What a prior and the closing checks cost.

python -m benchmarks.speed.priors [PART ...]
"""

import time

import numpy as np
from scipy import stats

import modehop
from modehop._evaluation.evaluator import Evaluator

from ..command import run_parts

COMMON = {
    "normal": stats.norm(0, 2),
    "uniform": (0, 1),
    "log_uniform": stats.loguniform(1e-3, 1e3),
    "log_normal": stats.lognorm(1),
    "exponential": stats.expon(),
    "gamma": stats.gamma(2),
    "beta": stats.beta(2, 5),
    "half_cauchy": stats.halfcauchy(),
    "truncated": stats.truncnorm(-1, 3),
    "count": stats.randint(1, 6),
}


def least_seconds(*runs, repeats=15):
    def seconds(run):
        start = time.process_time()
        run()
        return time.process_time() - start

    return np.min([[seconds(run) for run in runs] for _ in range(repeats)], axis=0)


def cost_of_a_prior():
    plain = Evaluator(modehop.Target(lambda x: 0.0, 10))
    named = Evaluator(modehop.Target(lambda p: 0.0, prior=COMMON, pass_dict=True))
    points = named.draw_prior(4096, np.random.default_rng(0))
    for rows in (32, 128, 1024):
        batches = np.split(points, len(points) // rows)
        without, within = least_seconds(
            *(lambda one=one, batches=batches: [one(b) for b in batches] for one in (plain, named))
        )
        print(f"ten named parameters, {rows} points a batch: ", end="")
        print(f"{(within - without) / len(points) * 1e6:.2f} us more for each evaluation")


def cost_of_the_checks():
    for dim, draws in ((2, 1000), (2, 10_000), (20, 10_000), (100, 10_000)):
        sampler = modehop.ParallelTempering(modehop.targets.StandardGaussian(dim))

        def run(sampler=sampler, dim=dim, draws=draws):
            return sampler.run(np.zeros(dim), draws=draws, threads=1, rng=0)

        result = run()
        whole, checks = least_seconds(
            run,
            lambda result=result: modehop.Result(result._report, result._columns).warnings,
            repeats=1 if dim == 100 else 5,
        )
        print(f"checks, {dim} dimensions, {draws:,} draws: {checks / whole:.1%} of {whole:.3f} s")


if __name__ == "__main__":
    run_parts(__doc__, cost_of_a_prior, cost_of_the_checks)
