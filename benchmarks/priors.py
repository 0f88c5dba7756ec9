"""What a prior and the closing checks cost, and problems written for nested samplers.

python priors.py [PART ...]

The problems follow the examples in dynesty's documentation (Speagle 2020).
"""

import time

import numpy as np
from figures import main
from scipy import special, stats

import modehop
from modehop._evaluation.evaluator import Evaluator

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


def eggbox(x):
    angles = 10 * np.pi * x - 5 * np.pi
    return (2 + np.cos(angles[..., 0] / 2) * np.cos(angles[..., 1] / 2)) ** 5


def shells(x):
    radii = np.hypot(x[..., :1] - [-3.5, 3.5], x[..., 1:])
    return np.logaddexp.reduce(-0.5 * ((radii - 2) / 0.1) ** 2, axis=-1) - np.log(0.02 * np.pi) / 2


CORRELATED = np.full((3, 3), 0.95) + 0.05 * np.eye(3)
PRECISION = np.linalg.inv(CORRELATED)


def correlated(x):
    return -0.5 * (x @ PRECISION @ x + np.linalg.slogdet(2 * np.pi * CORRELATED)[1])


def to_box(u):
    u *= 20
    u -= 10
    return u


def nested_problems():
    grid = np.moveaxis(np.mgrid[:2000, :2000] + 0.5, 0, -1) / 2000
    for log_likelihood, transform, dim, truth in (
        (eggbox, lambda u: u, 2, special.logsumexp(eggbox(grid)) - np.log(2000**2)),
        (shells, lambda u: 12 * u - 6, 2, np.log(2 * 2 * np.pi * 2 / 144)),
        (correlated, to_box, 3, -3 * np.log(20)),
    ):
        for seed in range(3):
            result = modehop.sample(log_likelihood, prior_transform=transform, dim=dim, rng=seed)
            print(
                f"{log_likelihood.__name__}: log evidence off by {result.log_evidence - truth:+.3f}"
                f", {len(result.modes)} modes, {result.n_evals:,} evaluations, "
                f"{len(result.warnings)} warnings"
            )


if __name__ == "__main__":
    main(cost_of_a_prior, cost_of_the_checks, nested_problems)
