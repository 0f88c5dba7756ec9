"""Whether the listed modes, the folded solutions and a change of prior can be relied on.

    python modes.py mixtures [--first N] [--count K] [--seeds S] [--grad | --exact]
    python modes.py solutions [CASE ...] [--first N] [--seeds S] [--data FOLDER]
    python modes.py priors [--first N] [--seeds S]

With --exact, the modes are found from independent draws, and no sampler runs.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import special, stats

import modehop
from modehop._engine.states import States
from modehop._engine.symmetry import Group
from modehop._evaluation.evaluator import Evaluator
from modehop._results.report import Report, completed
from modehop._sample.modes.partition import find_modes

DIMENSIONS = [1, 2, 3, 5, 10, 20, 30]
SEPARATIONS = (2.5, 7)  # in widths, from an earlier component. Equal ones part at 3.33
EXACT_DRAWS = 4000
LISTED = 0.02  # the least weight of a solution that is printed


class Overlapping:
    """Two to five Gaussians of unlike weights, sizes and shapes, each close to another."""

    def __init__(self, number: int) -> None:
        rng = np.random.default_rng([22, number])
        self.dim, count = int(rng.choice(DIMENSIONS)), int(rng.integers(2, 6))
        self.weights = 0.3 / count + 0.7 * rng.dirichlet(np.full(count, 2.0))
        turns = np.linalg.qr(rng.standard_normal((count, self.dim, self.dim)))[0]
        lengths = rng.choice([1, 2]) ** rng.random((count, 1, self.dim))
        self.roots = turns * lengths * rng.choice([1, 2]) ** rng.random((count, 1, 1))
        self.whiteners, self.means = np.linalg.inv(self.roots), np.zeros((count, self.dim))
        for i in range(1, count):
            j, way = rng.integers(i), rng.standard_normal(self.dim)
            width = np.mean(1 / np.linalg.norm(self.whiteners[[i, j]] @ way, axis=1))
            self.means[i] = self.means[j] + rng.uniform(*SEPARATIONS) * width * way
        self.constants = np.log(self.weights) + np.linalg.slogdet(self.whiteners)[1]

    def _white(self, x):
        return (x - self.means[:, None]) @ self.whiteners.transpose(0, 2, 1)

    def _terms(self, x):
        return self.constants[:, None] - 0.5 * (self._white(x) ** 2).sum(axis=2)

    def log_prob(self, x):
        return np.logaddexp.reduce(self._terms(x), axis=0)

    def with_gradient(self, x):
        shares = special.softmax(self._terms(x), axis=0)[..., None]
        return self.log_prob(x), -(shares * (self._white(x) @ self.whiteners)).sum(axis=0)

    def sampled(self, seed: int, grad: bool) -> modehop.Result:
        function, prior = self.with_gradient if grad else self.log_prob, [(-60, 60)] * self.dim
        return modehop.sample(function, bounds=prior, grad=grad, vectorized=True, rng=seed)

    def _peaks(self):
        """By the fixed-point iteration for a Gaussian mixture, from each mean."""
        points, precisions = self.means, self.whiteners.transpose(0, 2, 1) @ self.whiteners
        for _ in range(100):
            shares = special.softmax(self._terms(points), axis=0)
            pulls = np.einsum("kn,kij,kj->ni", shares, precisions, self.means)[..., None]
            points = np.linalg.solve(np.einsum("kn,kij->nij", shares, precisions), pulls)[..., 0]
        return np.unique(points.round(2), axis=0)

    def from_exact_draws(self, seed: int) -> modehop.Result:
        rng = np.random.default_rng(seed)
        evaluator = Evaluator(modehop.Target(self.log_prob, self.dim, vectorized=True))
        which = rng.choice(len(self.weights), 2 * EXACT_DRAWS, p=self.weights)
        noise = rng.standard_normal((len(which), self.dim))
        points = self.means[which] + np.einsum("nij,nj->ni", self.roots[which], noise)
        early, peaks = (States.at(evaluator, x) for x in (points[:EXACT_DRAWS], self._peaks()))
        weights, group = np.full(EXACT_DRAWS, 1 / EXACT_DRAWS), Group.trivial(self.dim)
        partition = find_modes(evaluator, early, weights, peaks, group, rng)
        draws = points[EXACT_DRAWS:].reshape(4, -1, self.dim)
        columns, report = {"draws": draws, "log_prob": evaluator(draws)}, Report()
        columns |= partition.columns(evaluator, draws, columns["log_prob"])
        partition.describe(report)
        return modehop.Result(completed(report, evaluator, 4, None), columns)

    def true_weights(self, result: modehop.Result):
        """Each component counts wholly towards the mode that holds most of it."""
        shares = special.softmax(self._terms(result.draws.reshape(-1, self.dim)), axis=0)
        owners = [np.bincount(result.labels.ravel(), share).argmax() for share in shares]
        return np.bincount(owners, self.weights, len(result.modes))


def mixtures(args: argparse.Namespace) -> None:
    covered, agreed = [], []
    for number in range(args.first, args.first + args.count):
        mixture, counts, misses = Overlapping(number), [], []
        for seed in range(args.seeds * number, args.seeds * (number + 1)):
            result = (
                mixture.from_exact_draws(seed) if args.exact else mixture.sampled(seed, args.grad)
            )
            counts.append(len(result.modes))
            if len(result.modes) > 1:  # a single mode weighs 1, which says nothing
                pairs = zip(result.modes, mixture.true_weights(result), strict=True)
                misses += [abs(mode.weight - truth) / mode.weight_error for mode, truth in pairs]
        covered += [miss <= 2 for miss in misses]
        agreed.append(len(set(counts)) == 1)
        if not agreed[-1] or max(misses, default=0) > 4:
            worst = max(misses, default=0)
            print(f"{number}: {mixture.dim}-d, modes {counts}, worst miss {worst:.1f} errors")
    print(f"two errors cover {np.mean(covered):.1%} of {len(covered)} weights")
    print(f"{args.seeds} seeds agree on the number of modes in {sum(agreed)} of {len(agreed)}")


def solutions(args: argparse.Namespace) -> None:
    from real_cases import cases

    for name in args.cases or ["galaxies", "mrna", "eprv3_1_2p"]:
        case = cases(args.data)[name]()
        model = {key: getattr(case, key) for key in ("bounds", "log_prior", "periodic", "names")}
        for seed in range(args.first, args.first + args.seeds):
            result = modehop.sample(case.log_prob, case.x0, **model, vectorized=True, rng=seed)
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
    parser.add_argument("--first", type=int, default=0, help="the first mixture, or else seed")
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
