"""An ellipsoid for each cell of draws. Together they say where any later draw belongs."""

from __future__ import annotations

import numpy as np

from ..._checks import Array, Indices
from ..._engine.mixture import Mixture
from ..._geometry import unrolled, usable_factors
from .depth import LEAST_SIDE, whitener
from .frame import FramedDraws

CELL_DOF = 10.0  # tails heavy enough that a stray draw does not fall to a distant cell
REASSIGNMENTS = 6  # at most; on a ridge the borders would drift without end
STILL_MOVING = 0.002  # of the draws: fewer changes of cell than this are below a weight's noise


def _fitted(draws: FramedDraws, cells: Indices, period: Array) -> Mixture:
    """A Student's t for each cell, with its draws' mass, mean and shrunk covariance."""
    masses = np.bincount(cells, draws.weights)
    centres = np.empty((len(masses), len(period)))
    roots = np.empty((*centres.shape, len(period)))
    for cell, mass in enumerate(masses):
        places = unrolled(draws.places[cells == cell], period)
        weights = draws.weights[cells == cell] / mass
        centres[cell] = weights @ places
        roots[cell] = np.linalg.inv(whitener(places - centres[cell], weights)).T
    factors = usable_factors(roots, centres)
    return Mixture(np.log(masses), centres, factors, np.full(len(masses), CELL_DOF), period)


def _without_specks(draws: FramedDraws, cells: Indices) -> tuple[FramedDraws, Indices, Indices]:
    """The draws of the cells that have enough, those cells, and each draw's place among them.

    A few draws cannot show that they are a mode, and would seem to touch any cell.
    """
    sizes = np.bincount(cells)
    kept = sizes[cells] >= min(LEAST_SIDE, sizes.max())
    return draws[kept], *np.unique(cells[kept], return_inverse=True)


def refined(draws: FramedDraws, cells: Indices, period: Array) -> tuple[Mixture, list[FramedDraws]]:
    """The cells' ellipsoids, and their draws once each has moved to the likeliest.

    This is classification EM. It bends the flat cuts to the modes.
    """
    draws, _, cells = _without_specks(draws, cells)
    for _ in range(REASSIGNMENTS):
        mixture = _fitted(draws, cells, period)
        likeliest = mixture.log_density(draws.places)[1].astype(np.intp)
        moved = np.mean(likeliest != cells)
        draws, occupied, cells = _without_specks(draws, likeliest)
        if moved < STILL_MOVING:
            break
    return mixture.select(occupied), [draws[cells == cell] for cell in range(len(occupied))]


def disputed_masses(mixture: Mixture, draws: FramedDraws, cells: Indices, modes: Indices) -> Array:
    """For each cell, the mass that its draws and those of other modes might owe each other."""
    logs = mixture.log_components(mixture.distances(draws.places))
    shares = np.exp(logs - logs.max(axis=1, keepdims=True))
    shares *= (draws.weights / shares.sum(axis=1))[:, None]
    shares[modes[cells, None] == modes] = 0
    return np.asarray(shares.sum(axis=0) + np.bincount(cells, shares.sum(axis=1)))
