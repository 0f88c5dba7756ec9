"""The figures of Tawn 2017 and of Tawn, Roberts and Rosenthal 2019, beside plain tempering.

python -m benchmarks.papers.tawn [PART ...]
"""

import numpy as np

import modehop
from modehop import paths, swaps, targets
from modehop._peaks import centres as clustering

from ..command import run_parts
from ..reference.kernels import nearest
from .figures import numbers, repeated, show

RUNS = 10


def outcome(seed, sampler, x0, centres, options):
    """Each mode's weight, then the swap rates."""
    result = sampler.run(x0, rng=seed, threads=1, **options)
    modes = nearest(result.draws[..., :1], np.reshape(centres, (-1, 1))).ravel()
    return [*np.bincount(modes, minlength=len(centres)) / len(modes), *result.swap_rates]


def compare(title, start, centres, weights, *contenders, runs=RUNS, **options):
    """Each contender is a name, a sampler and its expected swap rates."""
    print(title)
    for name, sampler, expected in contenders:
        x0, k = np.full(sampler.target.dim, start), len(centres)
        found = repeated(outcome, runs, sampler, x0, centres, options)
        show(f"  {name}, swap rates", numbers(found[:, k:].mean(axis=0)), expected)
        spread = numbers(found[:, :k].std(axis=0, ddof=1))
        show(f"  {name}, weights", f"{numbers(found[:, :k].mean(axis=0))}, SD {spread}", weights)


def plain(target, betas, moves=3, **choices):
    return modehop.ParallelTempering(target, betas, moves_per_swap=moves, **choices)


def quanta(target, betas, n_modes, **options):
    return modehop.QuanTA(target, betas, swap=swaps.Rescaled(n_modes, **options), moves_per_swap=3)


def wsgm():
    target, betas = targets.needles([-10, 10], [3, 1], 10, [0.2, 0.8]), 0.32 ** np.arange(7)
    compare(
        "10-d, two Gaussians, simulated tempering", -10, [-10, 10], "0.2, 0.8",
        ("power", modehop.SimulatedTempering(target, betas), "0.23, and stuck in the wide mode"),
        ("WSGM", modehop.SimulatedTempering(target, betas, path=paths.WSGM()), 0.22),
        draws=20_000, warmup=20_000, chains=1,
    )  # fmt: skip


def hat():
    target, betas = targets.SkewNormals(), 0.31 ** np.arange(8)
    modes = np.outer(target.locations, np.ones(5))
    weighted = modehop.HAT(target, betas, modes=modes, swap="adjacent", moves_per_swap=5)
    compare(
        "5-d skew normals", -15, target.locations, "0.25, SD 0.187 plain and 0.019 under HAT",
        ("plain", plain(target, betas, 5, swap="adjacent"), "0.1 to 0.5"),
        ("HAT", weighted, "0.22 to 0.27"),
        ("HAT, even-odd swaps", modehop.HAT(target, betas, modes=modes, moves_per_swap=5), ""),
        draws=100_000, warmup=2000, chains=1,
    )  # fmt: skip


def needles():
    centres, betas = [-200, -100, 0, 100, 200], 0.0002 ** np.arange(3)
    target = targets.needles(centres, [0.01] * 5, 1)
    compare(
        "1-d needles", -200, centres, 0.2,
        ("plain", plain(target, betas), 0.06),
        ("QuanTA", quanta(target, betas, 5), "1.0, 0.75; the thesis prints 0.99"),
        ("reclustered", quanta(target, betas, 5, recluster=True), "the same"),
        draws=1000, warmup=1000, chains=100, runs=4,
    )  # fmt: skip
    centres, betas = [-20, 0, 20], 0.002 ** np.arange(4)
    target = targets.needles(centres, [0.01] * 3, 20)
    compare(
        "20-d needles", -20, centres, 0.333,
        ("plain", plain(target, betas), 0),
        ("QuanTA", quanta(target, betas, 3), "1.0, 1.0, 0.54; the thesis prints 0.99"),
        draws=2000, warmup=2000, chains=100,
    )  # fmt: skip


def unequal():
    centres, betas = [-20, 0, 20], np.append(0.08 ** np.arange(4), 0.4 ** np.arange(9, 17))
    target = targets.needles(centres, [0.02, 0.01, 0.015], 5)
    compare(
        "5-d unequal needles (Table 2.3)", 0, centres, 0.333,
        ("plain", plain(target, betas), ".001 .016 .014 .469 .317 .348 .328 .334 .359 .324 .327"),
        ("QuanTA", quanta(target, betas, 3, cutoff=7), ".446 .970 .997 .999 .999 .999, then 0.3"),
        draws=5000, warmup=5000, chains=20, runs=4,
    )  # fmt: skip


def quantar():
    target, betas = targets.GaussLaplace(), 0.1 ** np.arange(4)
    compare(
        "Gaussian and Laplace modes", -100, [-100, 100], "0.8, 0.2",
        ("plain", plain(target, betas), "0.27 for the coldest pair"),
        ("QuanTAR", quanta(target, betas, 2, maps=["gaussian", "laplace"]), "0.57 for the coldest"),
        ("with cutoff 2", quanta(target, betas, 2, maps=["gaussian", "laplace"], cutoff=2), "0.57"),
        draws=5000, warmup=2000, chains=10,
    )  # fmt: skip


def super_cold():
    """The spread of the centre at 50, as half of the population finds it at each swap."""
    target, found, recentre = targets.needles([-50, 50], [4, 4], 1), [], clustering.recentre

    def watched(population, first, last):
        recentre(population, first, last)
        found.append(population.state.rescaling.centres.max())

    clustering.recentre = watched
    for colder, chains, expected in (([], 100, 0.71), ([20, 10], 60, 0.18)):
        betas = [*colder, 1, 0.25, 0.05, 0.005]
        found.clear()
        sampler = quanta(target, betas, 2, recluster=True, refine=False, cutoff=len(betas) - 1)
        sampler.run([50], draws=2000, chains=chains, rng=0)
        show(f"SD of a centre, coldest level {betas[0]}", numbers(np.std(found)), expected)
    clustering.recentre = recentre


def newton():
    for centres, sds, weights, dim, betas in (
        ([-40, 40], [0.1, 5], [0.8, 0.2], 1, 0.05 ** np.arange(3)),
        ([-15, 15], [1, 3], [0.5, 0.5], 5, 0.35 ** np.arange(7)),
    ):
        target = targets.needles(centres, sds, dim, weights)
        compare(
            f"Newton HAT, {dim}-d", centres[1], centres, weights,
            ("plain", plain(target, betas, swap="adjacent"), "coldest: 0.1 in 1-d, 0.2 in 5-d"),
            ("Newton HAT", plain(target, betas, swap="adjacent", path=paths.NewtonHAT()), 0.27),
            draws=20_000, warmup=2000, chains=1, runs=6,
        )  # fmt: skip


def spacing():
    skewed = targets.SkewNormals()
    tuned = modehop.HAT(skewed, modes=np.outer(skewed.locations, np.ones(5)))
    narrow = targets.needles([-20, 0, 20], [0.01] * 3, 20)
    ladder = modehop.ladders.OptimalSpacing(hottest=0.002**3)
    for name, sampler, x0, expected in (
        ("HAT, skew normals", tuned, np.full(5, -15), "rates of 0.234 or a little more"),
        ("plain, 20-d needles", plain(narrow, ladder), np.full(20, -20), "36 levels"),
        (
            "QuanTA, 20-d needles",
            modehop.QuanTA(narrow, ladder, n_modes=3),
            np.full(20, -20),
            "4 or fewer",
        ),
    ):
        result = sampler.run(x0, draws=5000, warmup=20_000, rng=0)
        rates = f"{result.swap_rates.min():.2f} to {result.swap_rates.max():.2f}"
        show(f"optimal spacing, {name}", f"{len(result.betas)} levels, rates {rates}", expected)


if __name__ == "__main__":
    run_parts(__doc__, wsgm, hat, needles, unequal, quantar, super_cold, newton, spacing)
