"""Densities with exact draws, on which modes are found without running a sampler."""

import itertools
from dataclasses import dataclass, field

import numpy as np
from scipy import special, stats

import modehop
from benchmarks.cases.gauntlet import PEAKS
from modehop._engine.states import States
from modehop._engine.symmetry import Group
from modehop._evaluation.evaluator import Evaluator
from modehop._results.report import Report, completed
from modehop._sample.modes.partition import find_modes


@dataclass
class Shape:
    """``draws`` and ``peaks`` are in the user's coordinates, unless ``working``."""

    log_prob: object
    draws: np.ndarray
    peaks: object = ()
    model: dict = field(default_factory=dict)
    group: Group | None = None
    working: bool = False
    weights: np.ndarray | None = None

    def result(self, rng, budget=10**6, known=5000):
        """Modes are found on the first ``known`` draws. ``n_evals`` counts what that took."""
        dim = self.draws.shape[1]
        target = modehop.Target(self.log_prob, dim, vectorized=True, **self.model)
        free, evaluator = Evaluator(target), Evaluator(target, budget)
        convert = np.asarray if self.working else free.reachable_points
        states = States.at(free, convert(self.draws))
        peaks = States.at(
            free, convert(np.concatenate([self.draws[:1], *np.reshape(self.peaks, (-1, 1, dim))]))
        )
        rows = np.arange(min(known, len(self.draws)))
        weights = np.ones(len(rows)) if self.weights is None else self.weights[rows]
        self.partition = find_modes(
            evaluator,
            states.select(rows),
            weights / weights.sum(),
            peaks.select(np.arange(1, len(peaks.points))),
            self.group or Group.trivial(evaluator.dim),
            rng,
        )
        points, totals = states.points[None], states.totals[None]
        columns = {"draws": points, "log_prob": totals}
        if evaluator.has_prior:
            columns["log_likelihood"] = states.values[None]
        columns |= self.partition.columns(evaluator, points, totals)
        report = Report(log_evidence=0.0, log_evidence_error=0.01)
        self.partition.describe(report)
        columns = evaluator.user_columns(columns)
        columns = {name: part.reshape(2, -1, *part.shape[2:]) for name, part in columns.items()}
        return modehop.Result(completed(report, evaluator, 2, None), columns)


def gaussians(rng, means, widths=1.0, weights=None, n=5000, **more):
    means = np.array(means, float)
    widths = np.broadcast_to(widths, means.shape)
    weights = np.full(len(means), 1 / len(means)) if weights is None else np.array(weights)
    constants = np.log(weights) - np.log(widths).sum(axis=1)

    def log_prob(x):
        squares = [(((x - m) / w) ** 2).sum(axis=1) for m, w in zip(means, widths, strict=True)]
        return special.logsumexp(constants - 0.5 * np.transpose(squares), axis=1)

    which = rng.choice(len(means), n, p=weights)
    draws = means[which] + widths[which] * rng.standard_normal((n, means.shape[1]))
    return Shape(log_prob, draws, **{"peaks": means, **more})


def pair(rng, distance, dim, weights=(0.5, 0.5), **more):
    direction = np.ones(dim) / np.sqrt(dim)
    return gaussians(rng, np.outer([0, distance], direction), 1.0, weights, **more)


def shell(rng, dim, n=5000):
    radii = np.linspace(1, 3.5, 5000)
    density = radii ** (dim - 1) * np.exp(-50 * (radii - 2) ** 2)
    draws = stats.uniform_direction(dim).rvs(n, rng)
    peaks = 2 * draws[:8]
    draws *= rng.choice(radii, (n, 1), p=density / density.sum())
    return Shape(lambda x: -50 * (np.linalg.norm(x, axis=1) - 2) ** 2, draws, peaks)


def banana(rng, dim, length, n=5000):
    draws = rng.standard_normal((n, dim))
    draws[:, 0] *= length
    draws[:, 1] = 0.3 * draws[:, 1] + draws[:, 0] ** 2

    def log_prob(x):
        ridge = (x[:, 0] / length) ** 2 + ((x[:, 1] - x[:, 0] ** 2) / 0.3) ** 2
        return -0.5 * (ridge + (x[:, 2:] ** 2).sum(axis=1))

    along = length * np.array([0, -1.5, 0.7, 2.2])  # climbs stall on such a ridge
    return Shape(log_prob, draws, np.pad(np.c_[along, along**2], ((0, 0), (0, dim - 2))))


def funnel(rng, dim, n=5000):
    draws = rng.standard_normal((n, dim))
    draws[:, 0] *= 1.5
    draws[:, 1:] *= np.exp(draws[:, :1])

    def log_prob(x):
        spread = ((x[:, 1:] * np.exp(-x[:, :1])) ** 2).sum(axis=1)
        return -0.5 * ((x[:, 0] / 1.5) ** 2 + spread) - (dim - 1) * x[:, 0]

    return Shape(log_prob, draws, -2.25 * (dim - 1) * np.eye(dim)[0])


def independent(rng, distribution, dim, n=5000, **more):
    return Shape(
        lambda x: distribution.logpdf(x).sum(axis=1), distribution.rvs((n, dim), rng), **more
    )


def thin_ridge(rng, n=5000):
    first = rng.uniform(1e-4, 0.6999, n)
    draws = np.c_[first, 0.7 - first + 1e-6 * rng.standard_normal(n)]
    peaks = np.c_[first[:20], 0.7 - first[:20]]
    return Shape(
        lambda x: -0.5 * ((x.sum(axis=1) - 0.7) / 1e-6) ** 2, draws, peaks, {"prior": [(0, 1)] * 2}
    )


def permutations(parts, size=1):
    """Of parts that each have ``size`` neighbouring coordinates."""
    orders = np.array(list(itertools.permutations(range(parts))))
    sources = (size * orders[..., None] + np.arange(size)).reshape(len(orders), -1)
    return Group(sources, np.ones(sources.shape), np.zeros(sources.shape))


def mirror(dim):
    signs = np.ones((2, dim))
    signs[1, 0] = -1
    return Group(np.tile(np.arange(dim), (2, 1)), signs, np.zeros((2, dim)))


def relabelled(rng, solutions, weights, group, width=0.1, **more):
    means = group.images(np.array(solutions, float)).reshape(-1, len(solutions[0]))
    shares = np.tile(weights, len(group)) / len(group)
    return gaussians(rng, means, width, shares, **{"peaks": solutions, "group": group, **more})


def sorted_transform(rng, group=None, n=5000):
    centres = np.array([2.0, 4, 6, 8])
    draws = special.ndtri(rng.permuted(centres + 0.05 * rng.standard_normal((n, 4)), axis=1) / 10)
    peaks = permutations(4).images(special.ndtri(centres / 10)[None])[:, 0]
    model = {"prior_transform": lambda u: 10 * np.sort(u, axis=-1)}
    return Shape(
        lambda x: -200 * ((x - centres) ** 2).sum(axis=1), draws, peaks, model, group, True
    )


def angle(rng, kappa, turns=1, n=5000):
    """``turns`` von Mises peaks round a circle, one of them on the seam."""
    first = (rng.vonmises(0, kappa, n) + 2 * np.pi * rng.integers(turns, size=n)) / turns
    model = {"bounds": [(0, 2 * np.pi), (-9, 9)], "periodic": [0]}
    return Shape(
        lambda x: kappa * np.cos(turns * x[:, 0]) - 0.5 * x[:, 1] ** 2,
        np.c_[first % (2 * np.pi), rng.standard_normal(n)],
        model=model,
    )


def counts(rng, rates, n=5000):
    values, prior = np.arange(100), stats.randint(0, 100)
    masses = stats.poisson(np.array(rates)[:, None]).pmf(values).mean(axis=0)
    draws = np.c_[rng.choice(values, n, p=masses / masses.sum()), rng.standard_normal(n)]
    model = {"prior": [prior, stats.norm()]}
    return Shape(lambda x: np.log(masses[x[:, 0].astype(int)]), draws, model=model)


def bump(rng, **more):
    means, widths = [[5, 0], [-5, 0], [5, 1.5]], np.array([[1], [1], [0.1]])
    return gaussians(rng, means, widths, [0.4, 0.4, 0.2], **more)


def twenty_peaks(rng, dim=2, **more):
    widths = [0.1, 0.1] + [1] * (dim - 2)
    return gaussians(rng, np.pad(PEAKS, ((0, 0), (0, dim - 2))), widths, **more)


# The number of modes, and the shape.
SHAPES = {
    "gaussian_1d": (1, lambda rng: pair(rng, 0, 1)),
    "gaussian_30d": (1, lambda rng: pair(rng, 0, 30)),
    "gaussian_50_draws": (1, lambda rng: pair(rng, 0, 20, n=50)),
    "gaussian_1000d": (1, lambda rng: pair(rng, 0, 1000, n=1000)),
    "cauchy": (1, lambda rng: independent(rng, stats.cauchy(), 2)),
    "flat": (1, lambda rng: independent(rng, stats.uniform(), 3, model={"bounds": [(0, 1)] * 3})),
    "corner": (1, lambda rng: independent(rng, stats.expon(), 5)),
    "ring": (1, lambda rng: shell(rng, 2)),
    "ring_300_draws": (1, lambda rng: shell(rng, 2, 300)),
    "shell": (1, lambda rng: shell(rng, 5)),
    "banana": (1, lambda rng: banana(rng, 6, 3)),
    "long_banana": (1, lambda rng: banana(rng, 2, 100)),
    "funnel_2d": (1, lambda rng: funnel(rng, 2)),
    "funnel_10d": (1, lambda rng: funnel(rng, 10)),
    "thin_ridge": (1, thin_ridge),
    "sorted": (1, sorted_transform),
    "sorted_with_group": (1, lambda rng: sorted_transform(rng, permutations(4))),
    "across_the_seam": (1, lambda rng: angle(rng, 30)),
    "round_the_circle": (1, lambda rng: angle(rng, 0.5)),
    "counts": (1, lambda rng: counts(rng, [3])),
    "three_apart": (1, lambda rng: pair(rng, 3, 10)),
    "shoulder": (1, lambda rng: pair(rng, 3.5, 1, [0.8, 0.2])),
    "mirror_within_a_mode": (1, lambda rng: relabelled(rng, [[1, 0]], [1], mirror(2), 1.0)),
    "four_apart": (2, lambda rng: pair(rng, 4, 2)),
    "four_apart_30d": (2, lambda rng: pair(rng, 4, 30)),
    "four_apart_no_peaks": (2, lambda rng: pair(rng, 4, 10, peaks=())),
    "pair_50_draws": (2, lambda rng: pair(rng, 30, 20, n=50)),
    "pair_1000d": (2, lambda rng: pair(rng, 12, 1000, n=1000, peaks=())),
    "light_mode": (2, lambda rng: pair(rng, 20, 5, [0.996, 0.004])),
    "narrow_beside_broad": (
        2,
        lambda rng: gaussians(rng, 4.5 * np.eye(2, 30, -1), [[1], [0.5]], peaks=()),
    ),
    "two_counts": (2, lambda rng: counts(rng, [3, 30])),
    "on_the_bounds": (
        2,
        lambda rng: independent(rng, stats.beta(0.3, 0.3), 1, model={"bounds": [(0, 1)]}),
    ),
    "three_round_a_circle": (3, lambda rng: angle(rng, 2, 3)),
    "bump": (3, bump),
    "bump_with_a_false_mirror": (3, lambda rng: bump(rng, group=mirror(2))),
    "row_of_six": (6, lambda rng: gaussians(rng, np.outer(4.2 * np.arange(6), [1, 0, 0]))),
    "twenty_peaks": (20, twenty_peaks),
    "twenty_peaks_500_draws": (20, lambda rng: twenty_peaks(rng, n=500)),
    "twenty_peaks_8d": (20, lambda rng: twenty_peaks(rng, 8)),
    "relabelled": (24, lambda rng: relabelled(rng, [[-6, -2, 2, 6]], [1], permutations(4))),
    "two_parts_alike": (3, lambda rng: relabelled(rng, [[0, 0, 5]], [1], permutations(3))),
    "hundreds": (200, lambda rng: gaussians(rng, rng.uniform(-50, 50, (200, 10)))),
}
# Right in most seeds: too few draws for a curve, or for each of many modes.
BORDERLINE = {"thin_ridge", "ring_300_draws", "long_banana", "twenty_peaks_500_draws", "hundreds"}
