"""Whether the listed modes, the folded solutions and a change of prior can be relied on.

    python -m benchmarks.checks.modes mixtures [--first N] [--count K] [--seeds S]
        [--grad | --exact]
    python -m benchmarks.checks.modes solutions [CASE ...] [--first N] [--seeds S] [--data FOLDER]
    python -m benchmarks.checks.modes priors [--first N] [--seeds S]

With --exact, the modes are found from independent draws, and no sampler runs.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import modehop
from modehop._engine.states import States
from modehop._engine.symmetry import Group
from modehop._evaluation.evaluator import Evaluator
from modehop._results.report import Report, completed
from modehop._sample.modes.partition import find_modes

from ..cases import real
from ..cases.overlapping import Overlapping
from ..measure import LISTED

EXACT_DRAWS = 4000


def sampled(mixture: Overlapping, seed: int, grad: bool) -> modehop.Result:
    """The result of ``sample``."""
    return modehop.sample(**mixture.case(grad).arguments(), rng=seed)


def from_exact_draws(mixture: Overlapping, seed: int) -> modehop.Result:
    """A result whose modes are found from independent draws."""
    rng = np.random.default_rng(seed)
    evaluator = Evaluator(modehop.Target(mixture.log_prob, mixture.dim, vectorized=True))
    which = rng.choice(len(mixture.weights), 2 * EXACT_DRAWS, p=mixture.weights)
    noise = rng.standard_normal((len(which), mixture.dim))
    points = mixture.means[which] + np.einsum("nij,nj->ni", mixture.roots[which], noise)
    early = States.at(evaluator, points[:EXACT_DRAWS])
    peaks = States.at(evaluator, mixture.peaks())
    weights = np.full(EXACT_DRAWS, 1 / EXACT_DRAWS)
    partition = find_modes(evaluator, early, weights, peaks, Group.trivial(mixture.dim), rng)
    draws = points[EXACT_DRAWS:].reshape(4, -1, mixture.dim)
    columns = {"draws": draws, "log_prob": evaluator(draws)}
    columns |= partition.columns(evaluator, draws, columns["log_prob"])
    report = Report()
    partition.describe(report)
    return modehop.Result(completed(report, evaluator, 4, None), columns)


def true_weights(mixture: Overlapping, result: modehop.Result) -> np.ndarray:
    """The modes' true weights, if each component counts towards the mode with most of it."""
    shares = mixture.shares(result.draws.reshape(-1, mixture.dim))
    owners = [np.bincount(result.labels.ravel(), share).argmax() for share in shares.T]
    return np.bincount(owners, mixture.weights, len(result.modes))


def mixtures(args: argparse.Namespace) -> None:
    covered, agreed = [], []
    for number in range(args.first, args.first + args.count):
        mixture, counts, misses = Overlapping(number), [], []
        for seed in range(args.seeds * number, args.seeds * (number + 1)):
            result = (
                from_exact_draws(mixture, seed) if args.exact else sampled(mixture, seed, args.grad)
            )
            counts.append(len(result.modes))
            if len(result.modes) > 1:  # a single mode weighs 1, which says nothing
                pairs = zip(result.modes, true_weights(mixture, result), strict=True)
                misses += [abs(mode.weight - truth) / mode.weight_error for mode, truth in pairs]
        covered += [miss <= 2 for miss in misses]
        agreed.append(len(set(counts)) == 1)
        if not agreed[-1] or max(misses, default=0) > 4:
            worst = max(misses, default=0)
            print(f"{number}: {mixture.dim}-d, modes {counts}, worst miss {worst:.1f} errors")
    print(f"two errors cover {np.mean(covered):.1%} of {len(covered)} weights")
    print(f"{args.seeds} seeds agree on the number of modes in {sum(agreed)} of {len(agreed)}")


def solutions(args: argparse.Namespace) -> None:
    for name in args.cases or ["galaxies", "mrna", "eprv3_1_2p"]:
        case = real.CASES[name](args.data)
        for seed in range(args.first, args.first + args.seeds):
            result = modehop.sample(**case.arguments(), rng=seed)
            modes = result.folded().modes
            print(
                f"{name}, seed {seed}: {len(modes)} solutions{', warned' * bool(result.warnings)}"
            )
            for mode in (mode for mode in modes if mode.weight > LISTED):
                medians = " ".join(f"{value:.3g}" for value in mode.summary()["q50"])
                print(f"  {mode.weight:.3f} +- {mode.weight_error:.3f}, {mode.copies} x {medians}")


def _signs(x):
    """A square is measured, so its root has two signs."""
    return stats.norm(4, 0.5).logpdf(x[:, 0] ** 2) + stats.norm(0, 0.5).logpdf(x[:, 1] - x[:, 0])


def _decay(x):
    times, counts = np.arange(6), np.array([21, 13, 9, 4, 5, 1])
    return stats.poisson.logpmf(counts, x[:, :1] * np.exp(-x[:, 1:] * times)).sum(axis=1)


def _aliases(x):
    times = np.array([0, 1, 2.03, 3, 4.98, 6, 7.02, 9])
    signal = x[:, :1] * np.sin(2 * np.pi * x[:, 1:] * times)
    return stats.norm.logpdf(signal, np.sin(0.6 * np.pi * times), 0.4).sum(axis=1)


# A log likelihood, the old prior and the new one.
CHANGES = {
    "signs": (_signs, [(-8, 8)] * 2, [stats.norm(1, 2), stats.norm(0, 3)]),
    "decay": (_decay, [(1, 100), (0.01, 3)], [stats.loguniform(1, 100), stats.gamma(4, scale=0.1)]),
    "aliases": (_aliases, [(0, 3), (0.1, 2.5)], [(0, 3), stats.loguniform(0.1, 2.5)]),
}


def priors(args: argparse.Namespace) -> None:
    print("Reweighted less fresh, in joint errors")
    for name, (function, old, new) in CHANGES.items():
        for seed in range(args.first, args.first + args.seeds):
            first, fresh = (
                modehop.sample(function, prior=prior, vectorized=True, rng=2 * seed + i)
                for i, prior in enumerate((old, new))
            )
            pair, figures = (first.reweighted(prior=new), fresh), []
            for result in pair:
                summary, top = result.summary(), result.modes[0]
                values = [result.log_evidence, top.weight, *summary["mean"]]
                errors = [result.log_evidence_error, top.weight_error + 1e-12, *summary["mcse"]]
                figures.append(np.array([values, errors]))
            gaps = (figures[0][0] - figures[1][0]) / np.hypot(figures[0][1], figures[1][1])
            print(
                f"{name}, seed {seed}: evidence {gaps[0]:+.1f}, top weight {gaps[1]:+.1f}, means "
                f"{gaps[2:].round(1)}{', warned' * any(result.warnings for result in pair)}"
            )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    studies = {study.__name__: study for study in (mixtures, solutions, priors)}
    parser.add_argument("study", choices=studies)
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--first", type=int, default=0, help="the first mixture or seed")
    parser.add_argument("--count", type=int, default=200, help="of mixtures")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--grad", action="store_true")
    source.add_argument("--exact", action="store_true")
    args, start = parser.parse_args(), time.process_time()
    warnings.simplefilter("ignore", modehop.ConvergenceWarning)
    studies[args.study](args)
    print(f"{time.process_time() - start:.0f} CPU seconds")


if __name__ == "__main__":
    main()
