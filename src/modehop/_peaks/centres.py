"""QuanTA's centres: weighted k-means on the population, then climbs (Tawn 2017, 2.5.1)."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from .._core import kernels, layout
from .._engine.population import Population
from .._engine.state import Rescaling
from .._geometry import displacement
from .climb import climb
from .peak_list import PeakList

KMEANS_ITERATIONS = 50  # it settles in a few where modes are apart
CLUSTERED_STATES = 200  # of each level, from a round's trace
STRAYS = 8  # hot states climbed from for each centre, while some are missing


def _rescaling(population: Population) -> Rescaling:
    assert population.state.rescaling is not None
    return population.state.rescaling


def _climb_cost(dim: int) -> int:
    """The evaluations for a climb from a centre: those of a step, times the usual steps."""
    return (dim + 3) * (dim + 12)


def _cluster(population: Population, points: Array, weights: Array, k: int) -> Array:
    """The centres of k clusters of points, which are (chain, level, dim), weighted by level.

    Each start is fresh, as the Markov property needs.
    """
    widths = population.state.widths
    origin = points[0, 0]
    scaled = displacement(points, origin, population.evaluator.period) / widths
    scaled = scaled.reshape(-1, len(widths))
    weights = np.tile(weights, len(points))
    start = kernels.seed_centres(scaled, weights, k, layout.new_streams(population.rng))
    centres, _ = kernels.kmeans(
        scaled, weights, start, KMEANS_ITERATIONS, population.evaluator.threads
    )
    return population.evaluator.clip(origin + centres * widths)


def _clustered_levels(population: Population, first: int, last: int) -> tuple[Array, Array]:
    """These chains' points at the levels that are clustered, and the betas of those levels."""
    rows = population.slots["row"][first:last, : _rescaling(population).levels]
    points = population.states(rows).points.reshape(*rows.shape, -1)
    return points, population.betas[: rows.shape[1]]


def warm(
    population: Population, k: int, refine: bool, ramp: float, trace: Array | None = None
) -> None:
    """Update the centres in warm-up, which unlike sampling may remember earlier finds."""
    evaluator = population.evaluator
    rescaling = _rescaling(population)
    points, betas = _clustered_levels(population, 0, len(population.slots))
    if trace is not None:
        spacing = max(1, trace.shape[0] * trace.shape[1] // CLUSTERED_STATES)
        points = trace[:, ::-spacing, : len(betas)].reshape(-1, *points.shape[1:])
    centres = _cluster(population, points, 1 - ramp + ramp * betas, k)  # eq. 2.20
    if not refine:
        rescaling.centres = centres
        return
    peaks = PeakList(evaluator, rescaling.peaks)
    if len(peaks) < k and trace is not None:  # look where the hot levels have strayed furthest
        hot = trace[:, :, -1].reshape(-1, population.dim)
        strays = hot[population.rng.choice(len(hot), min(STRAYS * k, len(hot)), replace=False)]
        centres = np.concatenate([centres, strays])
    centres = np.unique(centres, axis=0)
    budget = min(evaluator.remaining // 4, 3 * len(centres) * _climb_cost(population.dim))
    with evaluator.allowing(budget):
        if len(centres) <= evaluator.remaining:
            peaks.seed(centres, evaluator(centres), population.state.widths)
    if len(peaks):
        rescaling.peaks = peaks.saved()
        rescaling.centres = peaks.points[np.argsort(-peaks.shares)[:k]]


def shares(population: Population) -> tuple[Array, float]:
    """Laplace's share of the mass for each centre, and for the modes found that have none."""
    rescaling = _rescaling(population)
    if rescaling.peaks is None:
        return np.zeros(0), 0.0
    peaks = PeakList(population.evaluator, rescaling.peaks)
    labelled = rescaling.centres if rescaling.landmarks is None else rescaling.landmarks
    kept = np.argsort(-peaks.shares)[: len(labelled)]
    left_out = ~np.isin(peaks.groups, peaks.groups[kept])
    return peaks.shares[kept], float(peaks.shares[left_out].sum())


def start_reclustering(population: Population, k: int, refine: bool) -> None:
    """End warm-up: ``centres`` becomes working space, and ``landmarks`` labels the draws."""
    rescaling = _rescaling(population)
    rescaling.landmarks = rescaling.centres.copy()
    rescaling.centres = rescaling.centres[np.arange(k) % len(rescaling.centres)]
    rescaling.cost = 2 * k * _climb_cost(population.dim) if refine else 0


def recentre(population: Population, first: int, last: int) -> None:
    """Set the centres from these chains alone."""
    rescaling = _rescaling(population)
    centres = rescaling.centres
    found = _cluster(population, *_clustered_levels(population, first, last), len(centres))
    if rescaling.cost:
        with population.evaluator.allowing(rescaling.cost // 2):
            roots = np.tile(np.diag(population.state.widths), (len(found), 1, 1))
            found = climb(population.evaluator, found, population.evaluator(found), roots).points
    centres[:] = found
