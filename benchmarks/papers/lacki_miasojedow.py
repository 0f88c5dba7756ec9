"""The figures of Łącki and Miasojedow 2015. "Checked" ones were recomputed apart, in NumPy.

python -m benchmarks.papers.lacki_miasojedow [PART ...]
"""

import sys
from pathlib import Path

import numpy as np

import modehop
from modehop import ladders, moves, targets

from ..command import run_parts
from ..reference.kernels import nearest
from .figures import mean_with_error, numbers, repeated, show

sys.path.append(str(Path(__file__).parents[2] / "examples"))

MOMENTS = [4.478, 4.905, 25.605, 33.920]


def run(target, x0, seed, levels, swap, warmup, draws, trim=None):
    """The paper's algorithm 1, whose adaptation never stops."""
    ladder = ladders.Adaptive(levels, continuing=True, trim=trim)
    move = moves.OnlineWalk(continuing=True)
    sampler = modehop.ParallelTempering(target, ladder, swap=swap, move=move)
    return sampler.run(x0, draws=draws, warmup=warmup, chains=1, threads=1, rng=seed)


def peaks(seed, dim, levels, swap, trim=None):
    start, scale = np.random.default_rng(seed).random(dim), 1 + (dim > 2)
    return run(
        targets.twenty_peaks(dim), start, seed, levels, swap, 2500 * scale, 5000 * scale, trim
    )


def errors(seed, swap):
    draws = peaks(seed, 2, 5, swap).draws[0]
    shares = np.bincount(nearest(draws, targets.twenty_peaks().means), minlength=20) / len(draws)
    moments = np.hstack([draws, draws**2]).mean(axis=0)
    return [*(moments - MOMENTS) ** 2, np.mean(abs(shares / 0.05 - 1))]


def levels_left(seed, dim, levels):
    return len(peaks(seed, dim, levels, "equi_energy", "strict").betas)


def swap_acceptance(seed, swap):
    return peaks(seed, 8, 9, swap).stats["acceptance"]


def twenty_peaks():
    for swap, expected in {"equi_energy": 0.37, "adjacent": 0.47, "random_pair": 0.52}.items():
        runs = repeated(errors, 400, swap)
        show(f"2-d, mean absolute weight error, {swap}", mean_with_error(runs[:, 4]), expected)
        if swap == "equi_energy":
            rmse = np.sqrt(runs[:, :4].mean(axis=0))
            spread = runs[:, :4].std(axis=0) / np.sqrt(len(runs)) / (2 * rmse)
            figures = f"{numbers(rmse)} +- {numbers(spread)}"
            show("2-d, RMSE of E X1, E X2, E X1^2, E X2^2", figures, "0.34, 0.41, 3.4, 4.29")
    for dim, levels, runs, expected in ((2, 5, 400, "3"), (8, 9, 100, "4 or 5")):
        left, counts = np.unique(repeated(levels_left, runs, dim, levels), return_counts=True)
        show(f"{dim}-d, levels left after trimming", f"{left} in {counts} runs", expected)
    for swap, expected in {"equi_energy": 0.455, "random_pair": 0.055}.items():
        show(
            f"8-d, swap acceptance, {swap}",
            mean_with_error(repeated(swap_acceptance, 50, swap)),
            expected,
        )


def bridge_run(seed, swap):
    from bridge_regression import START, regions, target

    if swap == "sample":
        result = modehop.sample(target, START, max_evals=1_080_000, threads=1, rng=seed)
    else:
        result = run(target, START, seed, 9, swap, 20_000, 100_000)
    draws = result.draws.reshape(-1, 11)
    shares = np.bincount(regions(draws), minlength=4) / len(draws)
    main_mode = draws[regions(draws) == 1].mean(axis=0)[[2, 8, 10]]
    return [*main_mode, *shares[2:], *(shares[2:] > 0), bool(result.warnings)]


def bridge():
    for swap in ("equi_energy", "adjacent", "random_pair", "sample"):
        runs = repeated(bridge_run, 10 if swap == "sample" else 20, swap)
        means = mean_with_error(runs[:, :3])
        show(f"{swap}, beta3, beta9 and log variance in the main mode", means, "722.7, 0.23, 8.300")
        show("  masses of beta9 alone and of both", mean_with_error(runs[:, 3:5]), "0.0034, 0.0008")
        print(
            "  share of runs that visited each, and that warned:", numbers(runs[:, 5:].mean(axis=0))
        )


if __name__ == "__main__":
    run_parts(__doc__, twenty_peaks, bridge)
