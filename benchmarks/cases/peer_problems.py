"""Test problems that other samplers pose, restated with their true answers.

Each start is one fixed random point of the box.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import integrate, special, stats

from .case import Array, Case, Function, Reference
from .gauntlet import LOG_2PI

Flags = NDArray[np.bool_]
Statistic = Callable[[Array], Flags]
TOLERANCES = {"weight": 0.05, "log_evidence": 0.1}
CASES: dict[str, Callable[[], Case]] = {}


def listed(function: Callable[[], Case]) -> Callable[[], Case]:
    CASES[function.__name__] = function
    return function


def case(
    log_prob: Function,
    bounds: ArrayLike,
    log_evidence: float,
    statistic: Statistic,
    truth: float,
    periodic: list[int] | None = None,
    x0: ArrayLike | None = None,
) -> Case:
    """A case whose regions are where the statistic fails and holds. ``truth`` is its mean."""
    bounds = np.array(bounds, dtype=float)
    x0 = np.random.default_rng(0).uniform(*bounds.T) if x0 is None else np.array(x0, dtype=float)
    return Case(
        log_prob=log_prob,
        x0=x0,
        bounds=bounds,
        periodic=periodic or (),
        region=lambda x: statistic(x).astype(int),
        reference=Reference([1 - truth, truth], float(log_evidence)),
        tolerances=TOLERANCES,
    )


def normal(x: Array, mean: ArrayLike, sd: ArrayLike) -> Array:
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd) - 0.5 * LOG_2PI


def midpoints(low: float, high: float, n: int) -> Array:
    return low + (high - low) * (np.arange(n) + 0.5) / n


def on_grid(
    log_prob: Function, box: ArrayLike, statistic: Statistic, n: int = 1500
) -> tuple[float, float]:
    """The log evidence and the statistic's mean, by the midpoint rule."""
    x = np.stack(np.meshgrid(*[midpoints(*ends, n) for ends in box]), -1).reshape(-1, len(box))
    values = np.concatenate([log_prob(part) for part in np.array_split(x, 50)])
    log_cell = np.log(np.ptp(box, axis=1) / n).sum()
    return special.logsumexp(values) + log_cell, special.softmax(values) @ statistic(x)


@listed
def pathology() -> Case:
    """dynesty: 1/|x|, capped at 1e8, beside a flat coordinate. Each decade weighs the same."""
    total = 1 + np.log(1e8)
    return case(
        lambda x: -np.log(np.abs(x[:, 0]).clip(1e-8)) - 1e-8 * (x**2).sum(axis=1),
        [(-1, 1)] * 2,
        np.log(4 * total),
        lambda x: np.abs(x[:, 0]) < 1e-4,
        (1 + np.log(1e4)) / total,
    )


@listed
def small_support() -> Case:
    """dynesty: a Gaussian cut off at radius 5, on a thousandth of the box."""
    half = 2.5 * np.sqrt(1000 * np.pi)

    def r2(x: Array) -> Array:
        return (x**2).sum(axis=1)

    return case(
        lambda x: np.where(r2(x) < 25, -0.5 * r2(x), -np.inf),
        [(-half, half)] * 2,
        LOG_2PI,
        lambda x: r2(x) < 1,
        1 - np.exp(-0.5),
        x0=[3, -3],
    )


@listed
def rotated_30() -> Case:
    """dynesty: a rotated 30-d Gaussian with widths from 0.001 to 1, in a box of side 2,000."""
    axes, sd = stats.ortho_group.rvs(30, random_state=0), np.logspace(-3, 0, 30)

    def turned(x: Array) -> Array:
        return (x - np.linspace(-1, 1, 30)) @ axes

    return case(
        lambda x: normal(turned(x), 0, sd).sum(axis=1),
        [(-1000, 1000)] * 30,
        0,
        lambda x: np.abs(turned(x)[:, -1]) < 1,
        0.6827,
    )


@listed
def flat_angle() -> Case:
    """dynesty (periodic, reflective): a Gaussian beside a periodic coordinate that it ignores."""
    return case(
        lambda x: -0.5 * x[:, 1] ** 2,
        [(-100, 100)] * 2,
        np.log(200) + LOG_2PI / 2,
        lambda x: np.abs(x[:, 0]) > 50,
        0.5,
        periodic=[0],
    )


@listed
def huge_penalty() -> Case:
    """dynesty: half of a Gaussian, with -1e300 for the other half, where the start lies."""
    return case(
        lambda x: np.where(x[:, 0] < 0, -1e300, -0.5 * (x**2).sum(axis=1)),
        [(-10, 10)] * 2,
        np.log(np.pi),
        lambda x: x[:, 0] < 1,
        0.6827,
        x0=[-4, 3],
    )


@listed
def rosenbrock_2() -> Case:
    """dynesty: Rosenbrock's valley at half strength."""

    def log_prob(x: Array) -> Array:
        return -0.5 * (1 - x[:, 0]) ** 2 - 50 * (x[:, 1] - x[:, 0] ** 2) ** 2

    def statistic(x: Array) -> Flags:
        return x[:, 0] > 2

    box = [(-10, 10)] * 2
    log_z, truth = on_grid(log_prob, box, statistic)
    return case(log_prob, box, log_z, statistic, truth)


@listed
def eggbox() -> Case:
    """MultiNest, dynesty and UltraNest: eighteen peaks, ten of them cut by the bounds."""

    def log_prob(x: Array) -> Array:
        return (2 + np.cos(x / 2).prod(axis=1)) ** 5

    def statistic(x: Array) -> Flags:
        return x[:, 0] < 3 * np.pi

    box = [(0, 10 * np.pi)] * 2
    log_z, truth = on_grid(log_prob, box, statistic)
    return case(log_prob, box, log_z, statistic, truth)


@listed
def asymgauss_16() -> Case:
    """UltraNest: a 16-d Gaussian with widths from 0.1 down to 1e-8."""
    sd = np.logspace(-1, -8, 16)
    mean = 0.5 + 0.5 * np.sin(np.arange(16) / 2) * (1 - 5 * sd)
    inside = special.ndtr((1 - mean) / sd) - special.ndtr(-mean / sd)
    return case(
        lambda x: normal(x, mean, sd).sum(axis=1),
        [(0, 1)] * 16,
        np.log(inside).sum(),
        lambda x: np.abs(x[:, -1] - mean[-1]) < 1e-8,
        0.6827,
    )


@listed
def slanted_eggbox() -> Case:
    """UltraNest: the eggbox under a sharp tent, which leaves two equal peaks."""

    def log_prob(x: Array) -> Array:
        return (2 + np.cos(x / 2).prod(axis=1)) ** 5 - 2 * np.abs(x - 5 * np.pi).sum(axis=1)

    def statistic(x: Array) -> Flags:
        return x[:, 0] < 5 * np.pi

    log_z, truth = on_grid(log_prob, [(0, 10 * np.pi)] * 2, statistic)
    return case(log_prob, [(0, 100)] * 2, log_z, statistic, truth)


def shells(dim: int) -> Case:
    shift, width = 0.1 * np.eye(dim)[0], 0.001 / dim

    def shell(x: Array) -> Array:
        return normal(np.linalg.norm(x - 0.5, axis=1), 0.2, width)

    area = 2 * np.pi ** (dim / 2) / special.gamma(dim / 2) * stats.norm(0.2, width).moment(dim - 1)
    beyond = stats.beta.sf(0.75, (dim - 1) / 2, (dim - 1) / 2)  # past the centre by half a radius
    return case(
        lambda x: np.logaddexp(shell(x - shift), shell(x + shift)),
        [(0, 1)] * dim,
        np.log(2 * area),
        lambda x: x[:, 0] > 0.7,
        beyond / 2,
    )


@listed
def multishell_2() -> Case:
    """UltraNest: two crossing rings, 400 times as wide as they are thick."""
    return shells(2)


@listed
def multishell_4() -> Case:
    """UltraNest: two crossing spheres in 4-d, 800 times as wide as they are thick."""
    return shells(4)


@listed
def funnel_2() -> Case:
    """nautilus: a funnel in the unit square, whose width grows by e^2 for each deviation."""

    def width(u: float) -> float:
        return 0.01 * np.exp(20 * u - 10)

    def slab(u: float) -> float:
        return np.exp(normal(u, 0.5, 0.1)) * special.erf(0.5**1.5 / width(u))

    total = integrate.quad(slab, 0, 1)[0]
    return case(
        lambda x: normal(x[:, 0], 0.5, 0.1) + normal(x[:, 1], 0.5, width(x[:, 0])),
        [(0, 1)] * 2,
        np.log(total),
        lambda x: x[:, 0] < 0.4,
        integrate.quad(slab, 0, 0.4)[0] / total,
    )


@listed
def staircase() -> Case:
    """nautilus: steps that rise by 1 at 0.9, 0.99, 0.999 and so on, so infinite at 1 itself."""
    return case(
        lambda x: np.ceil(-np.log10(1 - x[:, 0])),
        [(0, 1)] * 2,
        np.log(0.9 * np.e / (1 - np.e / 10)),
        lambda x: x[:, 0] > 0.9,
        np.e / 10,
    )


@listed
def rosenbrock_10() -> Case:
    """nautilus: Rosenbrock's valley in 10-d. The truth is a chain of one-dimensional sums."""

    def link(a: Array, b: Array) -> Array:
        return -100 * (b - a**2) ** 2 - (1 - a) ** 2

    grid, mass = midpoints(-5, 5, 2000), np.ones(2000)
    kernel = np.exp(link(grid[:, None], grid)) / 200
    for _ in range(9):
        mass = mass @ kernel
    return case(
        lambda x: link(x[:, :-1], x[:, 1:]).sum(axis=1),
        [(-5, 5)] * 10,
        np.log(mass.sum() / 200),
        lambda x: x[:, -1] > 1,
        mass[grid > 1].sum() / mass.sum(),
    )


def rastrigin(dim: int) -> Case:

    def log_prob(x: Array) -> Array:
        return (10 * np.cos(2 * np.pi * x) - x**2).sum(axis=1)

    def statistic(x: Array) -> Flags:
        return np.abs(x[:, 0]) < 0.5

    log_z, truth = on_grid(log_prob, [(-5.12, 5.12)], statistic, 10_000)
    return case(log_prob, [(-5.12, 5.12)] * dim, dim * log_z, statistic, truth)


@listed
def rastrigin_2() -> Case:
    """PolyChord: a lattice of 121 peaks under a Gaussian."""
    return rastrigin(2)


@listed
def rastrigin_10() -> Case:
    """PolyChord: the same lattice in 10-d, where tens of thousands of peaks carry weight."""
    return rastrigin(10)


@listed
def himmelblau() -> Case:
    """PolyChord: Himmelblau's four unequal peaks."""

    def log_prob(x: Array) -> Array:
        return -((x[:, 0] ** 2 + x[:, 1] - 11) ** 2) - (x[:, 0] + x[:, 1] ** 2 - 7) ** 2

    def statistic(x: Array) -> Flags:
        return x[:, 0] > 0

    box = [(-5, 5)] * 2
    log_z, truth = on_grid(log_prob, box, statistic)
    return case(log_prob, box, log_z, statistic, truth)


@listed
def twin_gaussians_20() -> Case:
    """PolyChord: two equal Gaussians in 20-d, apart in two coordinates."""

    def peak(x: Array) -> Array:
        return normal(x, np.r_[0.5, 0.5, np.zeros(18)], 0.1).sum(axis=1)

    return case(
        lambda x: np.logaddexp(peak(x), peak(-x)),
        [(-1, 1)] * 20,
        np.log(2),
        lambda x: x[:, 0] > 0,
        0.5,
    )


def spike(centre: float) -> Case:

    def narrow(x: Array) -> Array:
        return np.log(100) + normal(x, centre, 0.01).sum(axis=1)

    def wide(x: Array) -> Array:
        return normal(x, 0, 0.1).sum(axis=1)

    return case(
        lambda x: np.logaddexp(narrow(x), wide(x)),
        [(-0.5, 0.5)] * 20,
        np.log(101),
        lambda x: narrow(x) > wide(x),
        100 / 101,
    )


@listed
def spike_and_slab_20() -> Case:
    """Skilling's phase transition: a spike of weight 100 at the centre of a slab of weight 1."""
    return spike(0.0)


@listed
def shifted_spike_20() -> Case:
    """Skilling's phase transition, with the spike moved by 0.031 in every coordinate."""
    return spike(0.031)
