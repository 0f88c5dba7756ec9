"""The evidence from a ladder that reaches the prior, by stepping stones (Xie et al. 2011)."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._core import layout
from .._diagnostics import errors
from .._engine.mixture import Mixture, log_sum
from .._engine.population import Population
from .._engine.state import Stones
from .._geometry import normalised, positive_spectrum, row_norms, shrunk, usable_factors

BATCHES = 16  # at least, over all chains: few enough to be long, and enough to give an error
PRIOR_DRAWS = 8000  # they measure a smooth prior's integral to about 1%
PRIOR_ROUNDS, GOOD_SHARE = 20, 0.5  # of refitting, unless this share of the draws is effective
LEAST_SHARE = 0.05  # of effective draws for a fit, which flattens the weights to get them
PRIOR_DOF = 5.0  # tails wide enough for importance sampling to have a finite variance
NEGLIGIBLE = math.log(1e-3)  # the share of a prior that may lie beyond the hot levels' reach


def begin(population: Population) -> None:
    """Start the sums, if the last level is a proper prior."""
    (chains, levels), state = population.slots.shape, population.state
    if population.betas[-1] > 0 or (state.path == layout.POWER and population.evaluator.has_prior):
        return
    if mass := _log_prior_mass(population):
        sums = np.zeros((chains, 2 * max(2, -(-BATCHES // chains)), levels, layout.STONE_FIELDS))
        sums[..., layout.STONE_TOP] = -np.inf
        state.stones = Stones(sums, state.sweep, 1, *mass)


def estimate(population: Population) -> tuple[float, float] | None:
    """The log evidence and its error by batch means."""
    stones = population.state.stones
    if stones is None:
        return None
    sums = stones.sums.reshape(-1, *stones.sums.shape[2:])[:, population.state.target_level + 1 :]
    sums = sums[sums[..., layout.STONE_COUNT].any(axis=1)]
    tops, scaled, counts = (
        sums[..., field] for field in (layout.STONE_TOP, layout.STONE_SUM, layout.STONE_COUNT)
    )
    top = tops.max(axis=0, initial=-np.inf)
    if not np.isfinite(top).all():
        return None
    scaled = scaled * np.exp(tops - top)
    residuals = (scaled / scaled.sum(axis=0) - counts / counts.sum(axis=0)).sum(axis=1)
    total = (top + np.log(scaled.sum(axis=0) / counts.sum(axis=0))).sum()
    # Neighbouring batches of a short run are still correlated, which would hide some error.
    shared = math.sqrt(2 * max(residuals[1:] @ residuals[:-1], 0))
    error = math.hypot(errors.standard_error(residuals), shared, stones.log_prior_mass_error)
    return float(total + stones.log_prior_mass), error


def _log_prior_mass(population: Population) -> tuple[float, float] | None:
    """The log integral of the last level's density and its error, or None if it is improper."""
    evaluator = population.evaluator
    if not evaluator.dim:
        return 0.0, 0.0
    if not evaluator.has_prior:
        bounded = np.isfinite(evaluator.target.bounds).all()
        return (float(np.log(population.extent).sum()), 0.0) if bounded else None
    if (exact := evaluator.draw_prior(PRIOR_DRAWS, population.rng)) is not None:
        share = _within_reach(population, exact).mean()
        return (math.log(share), math.sqrt((1 - share) / share / PRIOR_DRAWS)) if share else None
    return _by_importance(population, population.states(population.slots["row"][:, -1]).points)


def _within_reach(population: Population, points: Array) -> NDArray[np.bool_]:
    lower, upper = population.reach
    return ((points >= lower) & (points <= upper)).all(axis=1)


def _effective_share(weights: Array) -> float:
    return float(1 / (weights @ weights) / len(weights))


def _student(points: Array, log_weights: Array, least: Array) -> Mixture:
    for power in 0.7 ** np.arange(60):
        weights = normalised(power * log_weights)
        if _effective_share(weights) > LEAST_SHARE:
            break
    centre = weights @ points
    offsets = (points - centre) * np.sqrt(weights)[:, None]
    widths = np.maximum(row_norms(offsets.T), least)
    scatter = (offsets / widths).T @ (offsets / widths)
    np.fill_diagonal(scatter, 1)
    values, vectors = positive_spectrum(shrunk(scatter, 1 / (weights**2).sum()))
    factors = usable_factors((widths[:, None] * vectors * np.sqrt(values))[None], centre[None])
    dof = np.array([PRIOR_DOF + len(centre)])
    return Mixture(np.zeros(1), centre[None], factors, dof, np.zeros(len(centre)))


def _by_importance(population: Population, points: Array) -> tuple[float, float] | None:
    """Integrate a ``log_prior`` by adaptive importance sampling, which calls no ``log_prob``."""
    evaluator, log_weights = population.evaluator, np.zeros(len(points))
    least = np.minimum(population.state.widths, population.extent) / 4
    for _ in range(PRIOR_ROUNDS):
        fit = _student(points, log_weights, least)
        points = fit.draw(PRIOR_DRAWS, population.rng)
        priors = np.where(_within_reach(population, points), evaluator.prior(points), -np.inf)
        log_weights = priors - fit.log_density(points)[0]
        if not np.isfinite(log_weights).any():
            return None
        if _effective_share(weights := normalised(log_weights)) > GOOD_SHARE:
            break
    # Along an unbounded axis, a proper prior has died away by the end of the reach.
    best, widths = points[log_weights.argmax()], row_norms(fit.factors[0])
    for side, axis in np.argwhere(np.isinf(evaluator.bounds.T)):
        edge = np.where(np.arange(len(best)) == axis, population.reach[side], best)
        lengths = max(abs(edge - best)[axis] / widths[axis], 1)
        if evaluator.prior(edge) - evaluator.prior(best) + math.log(lengths) > NEGLIGIBLE:
            return None
    return log_sum(log_weights) - math.log(PRIOR_DRAWS), float(weights.std() * PRIOR_DRAWS**0.5)
