"""An ellipsoid for each piece. Together they say where any later draw belongs."""

from __future__ import annotations

import numpy as np

from ..._checks import Array, Indices
from ..._engine.mixture import Mixture
from ..._geometry import usable_factors
from .frame import Cloud, unrolled
from .valleys import DRAWS_PER_COORDINATE

DOF = 10.0  # heavy enough that a stray draw neither inflates a cell nor falls to a distant one
ROUNDS = 6  # of moving each draw to the cell that leads there
SETTLED = 0.002  # the share of the draws that may still move
WIDTH_DRAWS = 4  # with fewer, a cell borrows the usual widths


def members(cells: Indices) -> list[Indices]:
    return np.split(np.argsort(cells, kind="stable"), np.cumsum(np.bincount(cells))[:-1])


def fitted(cloud: Cloud, cells: Indices, trust: Array, period: Array) -> Mixture:
    counts = np.bincount(cells)
    dim = len(period)
    centres = np.empty((len(counts), dim))
    scatters = np.empty((len(counts), dim, dim))
    for cell, rows in enumerate(members(cells)):
        places = unrolled(cloud.places[rows], period)
        weights = cloud.weights[rows] * trust[rows]
        weights /= weights.sum()
        centres[cell] = weights @ places
        offsets = places - centres[cell]
        scatters[cell] = (offsets.T * weights) @ offsets
        counts[cell] = np.ceil(1 / (weights @ weights))
    widths = np.sqrt(np.diagonal(scatters, axis1=1, axis2=2))
    known = counts >= WIDTH_DRAWS
    usual = np.median(widths[known], axis=0) if known.any() else np.full(dim, 0.1)
    widths = np.maximum(np.where(known[:, None], widths, np.maximum(widths, usual)), 1e-13)
    kept = np.clip((counts - 2) / (DRAWS_PER_COORDINATE * dim), 0, 1 - 1e-13)
    correlations = kept[:, None, None] * scatters / (widths[:, :, None] * widths[:, None])
    correlations[:, np.arange(dim), np.arange(dim)] = 1
    factors = usable_factors(widths[..., None] * np.linalg.cholesky(correlations), centres)
    masses = np.bincount(cells, cloud.weights)
    return Mixture(np.log(masses), centres, factors, np.full(len(counts), DOF), period)


def settled(cloud: Cloud, cells: Indices, period: Array) -> tuple[Mixture, Indices]:
    """The cells' ellipsoids, and the cell of each draw. This bends the flat cuts to the modes."""
    trust = np.ones(len(cloud))
    rows = np.arange(len(cloud))
    for turn in range(ROUNDS):
        mixture = fitted(cloud, cells, trust, period)
        distances = mixture.distances(cloud.places)
        leaders = mixture.log_components(distances).argmax(axis=1)
        trust = (DOF + len(period)) / (DOF + distances[rows, leaders])
        moved = np.mean(leaders != cells)
        kept, cells = np.unique(leaders, return_inverse=True)
        if turn and moved < SETTLED:
            break
    return mixture.select(kept), cells


def doubts(mixture: Mixture, cloud: Cloud, cells: Indices, modes: Indices) -> Array:
    """For each cell, the mass that its draws and those of other modes might owe each other."""
    logs = mixture.log_components(mixture.distances(cloud.places))
    claims = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -50))
    claims *= (cloud.weights / claims.sum(axis=1))[:, None] * (modes[cells, None] != modes)
    return np.asarray(claims.sum(axis=0) + np.bincount(cells, claims.sum(axis=1)))
