"""Where a population starts: the prior, made proper where it is not. No likelihood is spent."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ..._engine.states import States
from ..._evaluation.evaluator import Evaluator
from ..._evaluation.space import Space
from ..._peaks.region import PRIOR_FALL, edge
from .marginals import MOST_BINS, Marginals

OUTWARDS = 2.0 ** np.arange(-2, 46, 0.25)  # in widths; a prior that lasts further is improper
TO_A_WALL = 2.0 ** -np.arange(0.5, 56, 0.5)  # of the distance to it
FALL = 10.0  # in log mass for each doubling of the distance, where a prior has ended
TAIL = 3e-5  # of the mass, left out at each end: four widths of a Gaussian
MOST_CURVED_DIM = 256  # of a prior whose Hessian is taken, at a call of it for each entry
CURVATURE_STEP = 0.1  # in widths of the prior's axes
WIDE_CURVATURE, MOST_WIDEST = 0.1, 3  # relative to theirs, of a wide direction; and their number
TETHER_WIDTHS = 20.0  # of the widest peak; probes, which are cheaper, go further
STEEPEST = 12.0  # in log prior, that drawing one coordinate may cost: beyond any marginal's tail


@dataclass(frozen=True, eq=False)
class Origin:
    """A *tether* holds a coordinate whose prior is improper. It lets go as the levels cool."""

    marginals: Marginals
    centre: Array
    tethers: Array  # their lengths, infinite where there is none
    widest: Array  # as rows one width long, the directions along which it far outruns its marginals

    def log_tether(self, points: Array) -> Array:
        return -3 * np.log1p(((points - self.centre) / self.tethers) ** 2).sum(axis=1)

    def tempered(self, states: States, beta: Array | float) -> Array:
        """The log density at a level, or at a level for each state."""
        return states.priors + beta * states.values + (1 - beta) * self.log_tether(states.points)

    def tether_gradient(self, points: Array) -> Array:
        return -6 * (points - self.centre) / (self.tethers**2 + (points - self.centre) ** 2)

    @property
    def is_proper(self) -> bool:
        return bool(np.isinf(self.tethers).all())

    @property
    def box(self) -> Array:
        """Where the prior has mass, as (2, dim)."""
        return np.where(
            np.isinf(self.tethers), self.marginals.edges.T[[0, -1]], [[-np.inf], [np.inf]]
        )


@dataclass(frozen=True)
class Level:
    """``prior * likelihood ** beta * tether ** (1 - beta)``, on the way down from the origin."""

    space: Space
    origin: Origin
    beta: float = 1.0

    def log_density(self, states: States) -> Array:
        return states.totals if self.beta == 1 else self.origin.tempered(states, self.beta)


def prior_draws(evaluator: Evaluator, origin: Origin, n: int, rng: np.random.Generator) -> Array:
    """Draws of the prior. If it cannot give exact ones, they are made a coordinate at a time.

    Its marginals alone would part a scale from what it scales.
    """
    if (exact := evaluator.draw_prior(n, rng)) is not None:
        return exact
    points = np.tile(origin.centre, (n, 1))
    drawn = evaluator.clip(origin.marginals.draw(n, rng))
    priors = evaluator.prior(points)
    for axes in rng.permuted(np.indices(points.shape)[1], axis=1).T:
        tried = np.where(axes[:, None] == np.arange(evaluator.dim), drawn, points)
        heights = evaluator.prior(tried)
        accepted = heights > priors - STEEPEST
        points[accepted] = tried[accepted]
        priors[accepted] = heights[accepted]
    moved = points + rng.standard_normal((n, len(origin.widest))) @ origin.widest
    return np.where(np.isfinite(evaluator.prior(moved))[:, None], moved, points)


def _along(evaluator: Evaluator, point: Array, axis: int, places: Array) -> Array:
    """The log prior at the point, with one coordinate moved to each of these places."""
    return evaluator.prior(np.where(np.arange(len(point)) == axis, places[:, None], point))


def _side(evaluator: Evaluator, point: Array, axis: int, step: float) -> Array | None:
    """Places on one side of a point, no further than the prior lasts. None if it never ends."""
    wall = (evaluator.upper if step > 0 else evaluator.lower)[axis]
    places = point[axis] + step * OUTWARDS
    top = -np.inf
    inside = int(np.count_nonzero(abs(step) * OUTWARDS < abs(wall - point[axis])))
    for end in range(8, inside + 1, 8):
        masses = _along(evaluator, point, axis, places[end - 8 : end])
        masses = masses + np.log(OUTWARDS[end - 8 : end])
        top = max(top, masses.max())
        if masses[-1] < top - FALL:
            return places[:end]
    if np.isinf(wall):
        return None
    near = wall + (point[axis] - wall) * TO_A_WALL
    return np.concatenate([places[:inside], np.linspace(point[axis], wall, 64)[:-1], near])


def _quantiles(places: Array, log_density: Array) -> Array:
    density = (
        np.exp(log_density - log_density.max()) if log_density.max() > -np.inf else 0 * places + 1
    )
    running = np.append(0, np.cumsum(np.diff(places) * np.minimum(density[1:], density[:-1])))
    running += 1e-12 * (running[-1] + 1e-290) * np.linspace(0, 1, len(places))
    return np.interp(np.linspace(TAIL, 1 - TAIL, MOST_BINS + 1) * running[-1], running, places)


def _widest(evaluator: Evaluator, point: Array, edges: Array) -> Array:
    """The prior's least curved directions, of those that are far wider than its axes."""
    dim = evaluator.dim
    if not evaluator.has_prior or evaluator.mapped or dim > MOST_CURVED_DIM:
        return np.zeros((0, dim))
    widths = np.diff(np.quantile(edges, [0.16, 0.84], axis=1), axis=0)[0] / 2
    steps = np.vstack([np.zeros(dim), np.diag(CURVATURE_STEP * widths)])
    table = np.array([evaluator.prior(point + step + steps) for step in steps])
    bends = table[1:, :1] + table[:1, 1:] - table[1:, 1:] - table[0, 0]
    bends = np.nan_to_num(bends / CURVATURE_STEP**2, posinf=0, neginf=0)
    np.fill_diagonal(bends, np.where(bends.diagonal() > 0.5, bends.diagonal(), 1))
    values, vectors = np.linalg.eigh(bends)
    directions = widths * vectors.T[values < WIDE_CURVATURE][:MOST_WIDEST]
    reaches = [min(edge(evaluator, point, sign * each) for sign in (-1, 1)) for each in directions]
    lengths = np.array(reaches) / np.sqrt(2 * PRIOR_FALL)
    return (directions * lengths[:, None])[np.isfinite(lengths) & (lengths > 2)]


def traced(
    evaluator: Evaluator, point: Array, widths: Array, peaks: Array, rng: np.random.Generator
) -> Origin:
    """The prior along each axis through a point, which is all of it if it is a product."""
    dim = evaluator.dim
    beside = evaluator.clip(point + 0.3 * widths * rng.standard_normal(dim))
    point = beside if evaluator.prior(beside) > evaluator.prior(point) - dim else point
    edges = np.empty((dim, MOST_BINS + 1))
    tethers = np.full(dim, np.inf)
    for i in range(dim):
        sides = [_side(evaluator, point, i, sign * widths[i]) for sign in (-1, 1)]
        if any(side is None for side in sides):
            tethers[i] = max(TETHER_WIDTHS * widths[i], 2 * abs(peaks[:, i] - point[i]).max())
        held = point[i] + tethers[i] * np.outer([-1, 1], np.linspace(0.02, 2, 100) ** 2)
        places = np.concatenate([held[k] if side is None else side for k, side in enumerate(sides)])
        places = np.unique(np.append(places, point[i]))
        pull = -3 * np.log1p(((places - point[i]) / tethers[i]) ** 2)
        edges[i] = _quantiles(places, _along(evaluator, point, i, places) + pull)
    return Origin(
        Marginals.with_edges(edges), point.copy(), tethers, _widest(evaluator, point, edges)
    )
