"""Random multimodal targets with known weights and evidence, one for each seed.

The seed decides the dimension, the number of modes, each mode's shape, size and rotation, the
units and origin of every coordinate, and a constant added to the log density.
"""

import itertools

import numpy as np
from scipy import special, stats

from .case import Case, Reference
from .gauntlet import BUDGET, LOG_2PI, TOLERANCES, with_random_box

DIMENSIONS = [1, 2, 3, 5, 8, 12, 20, 30, 50]
TAIL = 30  # widths, beyond which lies 4e-6 of the heaviest tail
STRIDE = 1000  # between the numbers at which two seeds begin to look for a hidden mode


def gaussian(z):
    return -0.5 * (z**2 + LOG_2PI).sum(axis=1)


def student(z, dof=4.0):
    dim = z.shape[1]
    constant = special.gammaln((dof + dim) / 2) - special.gammaln(dof / 2)
    tail = (dof + dim) / 2 * np.log1p((z**2).sum(axis=1) / dof)
    return constant - dim / 2 * np.log(dof * np.pi) - tail


def laplace(z):
    return -(np.sqrt(2) * abs(z) + 0.5 * np.log(2)).sum(axis=1)


def logistic(z):
    u = abs(1.8 * z)
    return (np.log(1.8) - u - 2 * np.log1p(np.exp(-u))).sum(axis=1)


def skewed(z):
    return gaussian(z) + (np.log(2) + special.log_ndtr(3 * z)).sum(axis=1)


def curved(z):
    bent = z.copy()
    pairs = min(z.shape[1] // 2, 3)
    bent[:, 1 : 2 * pairs : 2] -= 0.5 * (z[:, 0 : 2 * pairs : 2] ** 2 - 1)
    return gaussian(bent)


def flat_topped(z):
    return -(z**4 / 4 + np.log(np.sqrt(2) * special.gamma(0.25) / 2)).sum(axis=1)


SHAPES = [gaussian, gaussian, student, laplace, logistic, skewed, curved, flat_topped]


def visibility(case, n=100_000):
    """The share of the bounds in which the least visible mode outweighs the others."""
    points = np.random.default_rng(0).uniform(*case.bounds.T, (n, len(case.x0)))
    return np.bincount(case.region(points), minlength=len(case.reference.weights)).min() / n


def random_case(seed, dim=None):
    """Returns the case and a line that describes it. Half of the cases mix their shapes."""
    rng = np.random.default_rng([20261221, seed])
    dim = dim or int(rng.choice(DIMENSIONS))
    k = int(rng.choice([1, 2, 2, 3, 3, 4, 6, 10]))
    weights = 0.3 / k + 0.7 * rng.dirichlet(np.full(k, 2.0))
    shapes = rng.choice(SHAPES, k) if rng.random() < 0.5 else [rng.choice(SHAPES)] * k
    elongation, spread = rng.choice([1, 3, 10]), rng.choice([1, 1.5, 3])
    shared_axes = rng.random() < 0.5
    roots = []
    for mode in range(k):
        if mode == 0 or not shared_axes:
            rotation = stats.ortho_group.rvs(dim, random_state=rng) if dim > 1 else np.eye(1)
            axes = rotation * elongation ** -rng.random(dim)
        roots.append(axes * spread ** -rng.random())
    half = rng.choice([15, 50, 300]) * (k if dim == 1 else 1)
    while True:
        centres = rng.uniform(-half, half, (k, dim))
        gaps = np.linalg.norm(centres[:, None] - centres, axis=2) + 1e9 * np.eye(k)
        if gaps.min() > 6:
            break
    units, origin = 10 ** rng.uniform(-3, 3, dim), rng.normal(0, 100, dim)
    whiteners = np.linalg.inv(roots)
    constants = np.log(weights) + np.linalg.slogdet(whiteners)[1] - np.log(units).sum()
    offset = rng.normal(0, 1000)

    def components(x):
        y = x / units - origin
        with np.errstate(over="ignore"):
            terms = [shapes[i]((y - centres[i]) @ whiteners[i].T) for i in range(k)]
        return np.column_stack(terms) + constants

    edge = 1.3 * half + 25  # wide enough to cut off less than 1e-4 of the heaviest tail
    extent = np.column_stack([centres.min(axis=0) - TAIL, centres.max(axis=0) + TAIL])
    case = Case(
        log_prob=lambda x: offset + np.logaddexp.reduce(components(x), axis=1),
        x0=(rng.uniform(-half, half, dim) + origin) * units,
        bounds=((origin[:, None] + [-edge, edge]) * units[:, None]),
        region=lambda x: components(x).argmax(axis=1),
        reference=Reference(weights, offset, modes=k),
        tolerances=TOLERANCES,
        options={"max_evals": BUDGET},
        extent=(extent + origin[:, None]) * units[:, None],
    )
    names = "+".join(sorted({shape.__name__ for shape in shapes}))
    axes = "shared" if shared_axes else "own"
    return case, f"{dim}-d, {k} {names}, {elongation}:1 on {axes} axes, sizes {spread}:1, +-{half}"


def boxed_mixture(seed: int) -> Case:
    """The seed's mixture, with a random box and start."""
    return with_random_box(random_case(seed)[0], np.random.default_rng(seed))


def hidden_mixture(seed: int) -> Case:
    """A boxed mixture with a mode that outweighs the others at none of 20,000 random points."""
    mixtures = map(boxed_mixture, itertools.count(STRIDE * seed))
    return next(case for case in mixtures if visibility(case, 20_000) == 0)
