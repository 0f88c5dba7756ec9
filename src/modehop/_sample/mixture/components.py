"""Fits a mixture of Student-t components to weighted points, by splitting and EM."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._checks import Array, Indices
from ..._core import moments
from ..._engine.mixture import Mixture, log_peak
from ..._geometry import displacement, lower_factor, normalised, positive_spectrum, usable_factors
from .cells import effective_sizes

DOF_GRID = np.array([1.0, 2, 3, 5, 8, 14, 30, 80, 400])
ANCHOR_POINTS = 2.0  # what a component's old shape is worth, beside new points
SPLIT_SLACK = 0.187  # in log density: what cutting a Gaussian in half loses before EM heals it
SPLIT_GAIN = 0.04  # what a split must earn beyond its noise
MOST_CUTS = 12  # coordinates across which a cell is tried
CELL_POINTS = 1500  # that judge a split; more would not change the choice


@dataclass(frozen=True)
class Cloud:
    """Weighted points. Each is worth ``independence`` of an independent one."""

    points: Array
    weights: Array
    independence: float = 1.0

    @property
    def effective(self) -> float:
        return float(self.independence * self.weights.sum() ** 2 / (self.weights**2).sum())


def _updated(anchor: Mixture, means: Array, scatters: Array, counts: Array) -> tuple[Array, Array]:
    """Centres and factors from moments in the anchor's units, shrunk to it by their noise.

    The log eigenvalues get the James-Stein factor, but for those beyond the edge of the noise
    (Marchenko and Pastur 1967), which is how a thin direction shows.
    """
    dim = means.shape[1]
    n = np.maximum(counts, 1e-9)[:, None]
    shift = means * (1 - dim / np.maximum(n * (means**2).sum(axis=1, keepdims=True), dim) * 0.7)
    shift *= n / (n + 0.5)
    scatters = scatters + (means - shift)[:, :, None] * (means - shift)[:, None]
    values, vectors = positive_spectrum(scatters)
    size = (n * values.mean(axis=1, keepdims=True) + ANCHOR_POINTS) / (n + ANCHOR_POINTS)
    # With few points more than dimensions, small eigenvalues mean nothing.
    doubt = np.minimum(1, (1.2 * (dim + 1) / n) ** 3)
    logs = np.log((1 - doubt) * values + doubt * size)
    middle = np.log(np.maximum(np.median(np.exp(logs), axis=1, keepdims=True), 1e-300))
    middle = np.where(dim > 2, middle + dim / (3 * n + 3 * dim), logs.mean(axis=1, keepdims=True))
    logs -= middle
    noise = (dim - 1) * (dim + 2) / n + 1e-12
    kept = 1 - noise / np.maximum((logs**2).sum(axis=1, keepdims=True), noise)
    kept = np.maximum(kept, 1 - (4.5 * dim / n) / np.maximum(logs**2, 1e-12))
    spreads = np.exp(middle + kept * logs)
    spreads *= 1 + np.minimum(kept.mean(axis=1, keepdims=True) * dim + 2, n) / n * 0.7
    centres = anchor.centres + (anchor.factors @ shift[:, :, None])[:, :, 0]
    return centres, usable_factors(anchor.factors @ (vectors * np.sqrt(spreads)[:, None]), centres)


def _from_sums(anchor: Mixture, origins: Array, sums: Array, counts: Array) -> Mixture:
    """``sums`` holds each component's second moments of ``(x - origin, 1)``."""
    sums = sums / np.maximum(sums[:, -1:, -1:], 1e-300)  # Kent, Tyler and Vardi 1994
    whiteners = anchor.whiteners
    means = sums[:, -1, :-1]
    scatters = sums[:, :-1, :-1] - means[:, :, None] * means[:, None]
    means = means + displacement(origins, anchor.centres, anchor.period)
    centres, factors = _updated(
        anchor,
        np.nan_to_num(whiteners @ means[:, :, None], posinf=0, neginf=0)[:, :, 0],
        whiteners @ scatters @ whiteners.transpose(0, 2, 1),
        counts,
    )
    return replace(anchor, centres=centres, factors=factors)


def em_step(mixture: Mixture, anchor: Mixture, cloud: Cloud) -> Mixture:
    masses, squares, sums = moments.expected(mixture.arrays, cloud.points, cloud.weights)
    counts = cloud.independence * masses**2 / np.maximum(squares, 1e-300)
    log_weights = np.log(np.maximum(masses / max(masses.sum(), 1e-300), 1e-30))
    fitted = _from_sums(anchor, mixture.centres, sums, counts)
    return replace(fitted, log_weights=log_weights, dof=mixture.dof)


def from_cells(anchor: Mixture, cells: Indices, cloud: Cloud) -> Mixture:
    """Each component from its own points, which is how it keeps them in new coordinates."""
    size, dim = anchor.centres.shape
    gaps = np.ones((len(cells), dim + 1))
    gaps[:, :-1] = displacement(cloud.points, anchor.centres[cells], anchor.period)
    order = np.argsort(cells, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(cells, minlength=size))[:-1])
    sums = np.array([(gaps[rows].T * cloud.weights[rows]) @ gaps[rows] for rows in groups])
    counts = cloud.independence * effective_sizes(cells, cloud.weights, size)
    return _from_sums(anchor, anchor.centres, sums, counts)


def merged(mixture: Mixture) -> Mixture:
    """One component with the spread of them all."""
    weights = normalised(mixture.log_weights)
    top = np.array([mixture.log_weights.argmax()])
    gaps = displacement(mixture.centres, mixture.centres[top], mixture.period)
    centre = mixture.centres[top] + weights @ gaps
    roots = np.concatenate([mixture.factors, (gaps - weights @ gaps)[:, :, None]], axis=2)
    root = lower_factor(np.hstack(list(roots * np.sqrt(weights)[:, None, None])))
    return replace(mixture.select(top), centres=centre, factors=usable_factors(root[None], centre))


def whitened(mixture: Mixture, cells: Indices, points: Array) -> Array:
    gaps = displacement(points, mixture.centres[cells], mixture.period)
    return moments.apply(mixture.whiteners, cells, gaps)


def _members(mixture: Mixture, cloud: Cloud, rng: np.random.Generator) -> Indices:
    """Drawn by responsibility. Where a component merely leads, its tails would look cut off."""
    uniforms = rng.random(len(cloud.weights))
    return moments.members(mixture.arrays, cloud.points, uniforms)[1].astype(np.intp)


def with_fitted_tails(mixture: Mixture, cloud: Cloud, rng: np.random.Generator) -> Mixture:
    """The likeliest degrees of freedom and scale of each component."""
    (size, dim) = mixture.centres.shape
    cells = _members(mixture, cloud, rng)
    own = np.clip((whitened(mixture, cells, cloud.points) ** 2).sum(axis=1), 1e-4, 1e12)
    counts = cloud.independence * effective_sizes(cells, cloud.weights, size)
    # A histogram of the distances stands in for the points.
    steps = np.rint(np.log(own) * (resolution := 2 + np.sqrt(dim))).astype(int)
    width = np.ptp(steps) + 1
    counted = np.bincount(cells * width + steps - steps.min(), cloud.weights, size * width)
    table = counted.reshape(size, 1, width).astype(float) + 1e-300
    table /= table.sum(axis=2, keepdims=True)
    radii = np.exp((steps.min() + np.arange(width)) / resolution)
    dof = DOF_GRID[:, None]
    scales = np.exp(table @ np.log(radii))[..., None] / max(dim - 0.7, 0.3)
    for _ in range(5):
        precisions = table / (dof + radii / scales)
        scales = (precisions @ radii / precisions.sum(axis=2) / dim)[..., None]
    fits = [log_peak(value, dim) for value in DOF_GRID] - 0.5 * dim * np.log(scales[..., 0])
    fits -= 0.5 * (DOF_GRID + dim) * (np.log1p(radii / (scales * dof)) * table).sum(axis=2)
    # Tails that are too light cost far more than tails that are too heavy.
    fits -= 1.5 * np.log(DOF_GRID) / np.maximum(counts, 1)[:, None]
    best = fits.argmax(axis=1)
    known = counts > 20
    stretch = np.where(known, np.sqrt(scales[np.arange(size), best, 0]), 1)
    return replace(
        mixture,
        factors=mixture.factors * stretch[:, None, None],
        dof=np.where(known, DOF_GRID[best], mixture.dof),
    )


def _cuts(z: Array, offsets: Array, weights: Array, rng: np.random.Generator) -> Array:
    """Ways to halve a cell, as (cut, point): by coordinates, by its bend, and by radius."""
    dim = z.shape[1]
    radii = (z**2).sum(axis=1)
    tame = z / np.sqrt(1 + radii / (4 * dim))[:, None]
    skew = (weights * (tame**2).sum(axis=1)) @ tame
    for _ in range(2):
        skew = (weights * (tame @ skew / (np.linalg.norm(skew) + 1e-300)) ** 2) @ tame
    # The direction along which a mode curves is the one that feeds this skew.
    bend = np.linalg.eigh((tame.T * (weights * (tame @ skew))) @ tame)[1][:, -2:]
    axes = offsets if dim <= MOST_CUTS else offsets[:, rng.permutation(dim)[:MOST_CUTS]]
    sides = np.column_stack([axes, z @ skew, z @ bend, np.log(radii + 1e-9)])
    return (sides > weights @ sides).T.astype(float)


def split(
    mixture: Mixture, cloud: Cloud, wanted: Array, most: int, rng: np.random.Generator
) -> tuple[Mixture, Indices]:
    """Halve the ``wanted`` components that gain by it. Also returns each component's parent."""
    size, dim = mixture.centres.shape
    cells = _members(mixture, cloud, rng)
    counts = cloud.independence * effective_sizes(cells, cloud.weights, size)
    chosen = np.flatnonzero((counts > 0.7 * dim * (dim + 3) + 30) & (wanted > 0))
    if size >= most or not len(chosen):
        return mixture, np.arange(size)
    z = np.column_stack([whitened(mixture, cells, cloud.points), np.ones(len(cells))])
    order = np.argsort(cells, kind="stable")
    starts = np.searchsorted(cells[order], np.arange(size + 1))
    tables = []
    for k in chosen:
        rows = order[starts[k] : starts[k + 1]]
        rows = rows[:: 1 + len(rows) // max(CELL_POINTS, 4 * dim**2)]
        own = z[rows]
        weights = cloud.weights[rows] / max(cloud.weights[rows].sum(), 1e-300)
        counts[k] = cloud.independence / max((weights**2).sum(), 1e-9)
        own[:, :-1] /= np.sqrt(1 + (own[:, :-1] ** 2).sum(axis=1, keepdims=True) / (50 * dim))
        cuts = _cuts(own[:, :-1], own[:, :-1] @ mixture.factors[k].T, weights, rng)
        halves = (np.vstack([cuts, np.ones(len(rows))])[:, None] * (own.T * weights)) @ own
        tables.append(np.stack([halves, halves[-1] - halves], axis=1))
    sums, n = np.array(tables), counts[chosen]  # (cell, cut, half, dim + 1, dim + 1)
    shares = np.clip(sums[..., -1, -1], 1e-12, 1)
    sums /= shares[..., None, None]
    means = sums[..., -1, :-1]
    scatters = sums[..., :-1, :-1] - means[..., :, None] * means[..., None, :]
    log_dets = np.nan_to_num(np.linalg.slogdet(scatters + 1e-9 * np.eye(dim))[1], neginf=0)
    gains = (shares * (np.log(shares) - 0.5 * log_dets)).sum(axis=2)
    gains = gains[:, :-1] + 0.5 * log_dets[:, -1, :1] + SPLIT_SLACK
    gains[shares[:, :-1].min(axis=2) * n[:, None] < 3 * dim + 8] = -np.inf
    best = gains.argmax(axis=1)
    net = gains.max(axis=1) - 0.6 * dim * (dim + 3) / n - 2 / n - SPLIT_GAIN
    rows = np.argsort(-np.maximum(net, 0) * wanted[chosen])[: min((net > 0).sum(), most - size)]
    if not len(rows):
        return mixture, np.arange(size)
    parents = np.repeat(chosen[rows], 2)
    pick = (rows, best[rows])
    children = mixture.select(parents)
    share = shares[pick].ravel()
    centres, factors = _updated(
        children,
        means[pick].reshape(-1, dim),
        scatters[pick].reshape(-1, dim, dim),
        share * counts[parents],
    )
    children = replace(
        children,
        log_weights=children.log_weights + np.log(share),
        centres=centres,
        factors=factors,
        dof=np.maximum(children.dof, 5),
    )
    rest = np.setdiff1d(np.arange(size), parents)
    return Mixture.joined([mixture.select(rest), children]), np.concatenate([rest, parents])
