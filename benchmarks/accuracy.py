"""How right ``modehop.sample`` is with its defaults, and how honest about it.

python accuracy.py [PART ...]
"""

import multiprocessing
import os
import sys
import warnings
from dataclasses import dataclass

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the runs share the cores

import numpy as np
from gauntlet import CASES
from random_mixtures import random_case, visibility

import modehop

SEEDS = range(5)
BUDGET = 300_000
FRESH_MIXTURES = range(1000, 1060)  # seeds below 1,000 were used in development


@dataclass
class Score:
    weight_error: float
    evidence_error: float
    warnings: tuple
    modes: int
    weight_deviations: np.ndarray  # from the truth, in stated errors
    evidence_deviation: float


def score(name, budget, seed, bounded=True):
    """A name is a gauntlet case, and a number the seed of a random mixture."""
    case = CASES[name]() if isinstance(name, str) else random_case(name)[0]
    bounds = case.bounds if bounded or case.needs_bounds else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = modehop.sample(
            case.log_prob, case.x0, bounds=bounds, vectorized=True, max_evals=budget, rng=seed
        )
    regions = case.region(np.array([mode.location for mode in result.modes]))
    stated = np.array([(mode.weight, mode.weight_error) for mode in result.modes])
    alone = np.bincount(regions)[regions] == 1
    gap = abs(result.log_evidence - case.log_evidence)
    return Score(
        case.weight_error(result.draws),
        gap,
        result.warnings,
        len(result.modes),
        (abs(stated[:, 0] - case.weights[regions]) / np.maximum(stated[:, 1], 1e-12))[alone],
        gap / result.log_evidence_error,
    )


def scores(tasks):
    with multiprocessing.Pool() as pool:
        return dict(zip(tasks, pool.starmap(score, tasks, chunksize=1), strict=True))


def share(flags):
    return f"{sum(flags)} of {len(flags)} ({np.mean(flags):.1%})"


def gauntlet():
    budgets = (10_000, 30_000, 60_000, BUDGET)
    tasks = [(name, budget, seed, True) for name in CASES for budget in budgets for seed in SEEDS]
    runs = scores(tasks + [(name, BUDGET, seed, False) for name in CASES for seed in SEEDS])

    def median(field, name, budget=BUDGET, bounded=True):
        return np.median([getattr(runs[name, budget, seed, bounded], field) for seed in SEEDS])

    print("| Case | Weight error | Log evidence error | Modes | Warned | At 60,000 | No bounds |")
    for name in CASES:
        warned = sum(bool(runs[name, BUDGET, seed, True].warnings) for seed in SEEDS)
        print(
            f"| {name} | {median('weight_error', name):.3f} | {median('evidence_error', name):.3f}"
            f" | {median('modes', name):.0f} | {warned}"
            f" | {median('weight_error', name, 60_000):.3f}"
            f" | {median('weight_error', name, bounded=False):.3f} |"
        )
    for bounded in (True, False):
        chosen = {task: run for task, run in runs.items() if task[3] == bounded}
        silent = [run.weight_error > 0.1 and not run.warnings for run in chosen.values()]
        which = [task[:3] for task, flag in zip(chosen, silent, strict=True) if flag]
        print(f"wrong in silence, {'with' if bounded else 'without'} bounds:", share(silent), which)
    full = [runs[task] for task in tasks if task[1] == BUDGET]
    print("false alarms:", share([run.weight_error < 0.02 and bool(run.warnings) for run in full]))
    unwarned = [runs[task] for task in tasks if not runs[task].warnings]
    weights = np.concatenate([run.weight_deviations for run in unwarned])
    print(f"within two errors, over {len(unwarned)} unwarned runs: weights", share(weights < 2))
    print("  evidence", share([run.evidence_deviation < 2 for run in unwarned]))


def rugged():
    runs = scores([("rugged_6d", 3_000_000, seed) for seed in SEEDS]).values()
    print(f"rugged_6d at 3,000,000: {np.median([run.weight_error for run in runs]):.3f}")


def random(seeds=FRESH_MIXTURES):
    runs = {task[0]: run for task, run in scores([(seed, BUDGET, 0) for seed in seeds]).items()}
    seen = {seed: visibility(random_case(seed)[0], 20_000) > 0 for seed in seeds}
    print("| Mixtures | Runs | Error below 0.02 | 0.02 to 0.1 | Above, warned | Above, silent |")
    for label, wanted in (("Every mode visible", True), ("A mode hidden", False)):
        chosen = [run for seed, run in runs.items() if seen[seed] == wanted]
        kinds = [
            np.digitize(run.weight_error, [0.02, 0.1])
            + (run.weight_error > 0.1 and not run.warnings)
            for run in chosen
        ]
        print(
            f"| {label} | {len(chosen)} |",
            " | ".join(map(str, np.bincount(kinds, minlength=4))),
            "|",
        )
    for seed, run in runs.items():
        if run.weight_error > 0.1 and not run.warnings:
            print(
                f"silent: {seed}, {random_case(seed)[1]}, {'visible' if seen[seed] else 'hidden'}"
            )


def mode_aware():
    """What HAT levels with QuanTA swaps make of the same budget, when they are told the modes."""
    for name in ("needles_20d", "unequal_10d", "skew_5d", "bananas_6d"):
        case, errors = CASES[name](), []
        target = modehop.Target(case.log_prob, len(case.x0), bounds=case.bounds, vectorized=True)
        for seed in SEEDS:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                ours = modehop.sample(target, case.x0, max_evals=BUDGET, rng=seed)
                peaks = [mode.location for mode in ours.modes]
                sampler = modehop.HAT(target, modes=peaks, swap=modehop.swaps.Rescaled())
                other = sampler.run(peaks, max_evals=BUDGET, rng=seed)
            errors.append([case.weight_error(result.draws) for result in (ours, other)])
        print(f"{name}: weight errors of sample and of HAT", np.median(errors, axis=0).round(3))


def easy():
    import emcee
    from arviz_stats.base import array_stats

    def ess(draws):
        return array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk").min()

    def correlated(x, precision=np.linalg.inv(0.9 ** abs(np.subtract.outer(range(10), range(10))))):  # noqa: B008
        return -0.5 * ((x @ precision) * x).sum(axis=1)

    def rosenbrock(x):
        return -(100 * (x[:, 1] - x[:, 0] ** 2) ** 2 + (1 - x[:, 0]) ** 2) / 20

    for log_prob, dim in ((correlated, 10), (rosenbrock, 2)):
        ours, theirs = [], []
        for seed in SEEDS:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                result = modehop.sample(
                    log_prob, np.ones(dim), vectorized=True, max_evals=100_000, rng=seed
                )
            walkers = emcee.EnsembleSampler(32, dim, log_prob, vectorize=True)
            walkers.run_mcmc(np.random.default_rng(seed).normal(1, 0.1, (32, dim)), 100_000 // 32)
            ours.append(ess(result.draws))
            theirs.append(ess(walkers.get_chain(discard=300).swapaxes(0, 1)))
        print(f"{log_prob.__name__}: bulk ESS {np.median(ours):.0f}, emcee {np.median(theirs):.0f}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["gauntlet", "rugged", "random", "mode_aware", "easy"]:
        globals()[part]()
