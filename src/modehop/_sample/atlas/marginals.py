"""Splines for the coordinates that are far from Gaussian, from a mixture of Gaussians for each."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..._checks import Array
from .layers import Splines

COMPONENTS, ITERATIONS = 4, 60  # enough for a spike on a slab, or for three wells
QUANTILES = 192  # that stand in for the draws
LEAST_DEPARTURE = 0.01  # in mean squared error of a normal's quantiles, for a fit to be tried
LEAST_GAIN = 0.03  # in mean log density
DEFENSIVE_SHARE, DEFENSIVE_WIDTH = 0.002, 1.5  # of a component that spans the gaps and the tails
KNOTS = np.linspace(-5, 5, 17)  # in the widths of each component


def _log_terms(values: Array, shares: Array, centres: Array, widths: Array) -> Array:
    """As (component, column, value), without the normal's constant."""
    return np.log(shares / widths) - 0.5 * ((values - centres) / widths) ** 2


def _mixtures(values: Array) -> tuple[Array, Array, Array]:
    """By EM on sorted, standardised (column, value). Each is (component, column, 1)."""
    centres = np.linspace(values[:, [2]], values[:, [-3]], COMPONENTS)
    shares, widths = np.ones((2, *centres.shape)) / [[[[COMPONENTS]]], [[[2]]]]
    for _ in range(ITERATIONS):
        terms = _log_terms(values, shares, centres, widths)
        terms = np.exp(np.maximum(terms - terms.max(axis=0), -50))
        terms /= terms.sum(axis=0)
        counts = terms.sum(axis=2, keepdims=True)
        shares = counts / QUANTILES
        centres = (terms * values).sum(axis=2, keepdims=True) / counts
        scatter = (terms * (values - centres) ** 2).sum(axis=2, keepdims=True)
        # A component of a few values takes about the usual width.
        usual = np.exp((shares * np.log(widths)).sum(axis=0))
        widths = np.sqrt((scatter + usual**2 + 1e-8) / (counts + 1))
    return shares, centres, widths


def fitted(y: Array) -> Splines | None:
    levels = (np.arange(QUANTILES) + 0.5) / QUANTILES
    mean = y.mean(axis=0)[:, None]
    units = y.std(axis=0)[:, None] + 1e-300
    values = (np.sort(y.T)[:, (levels * len(y)).astype(int)] - mean) / units
    departures = ((values - special.ndtri(levels)) ** 2).mean(axis=1)
    axes = np.flatnonzero((departures > LEAST_DEPARTURE + 10 / len(y)) & (values.std(axis=1) > 0.1))
    if not len(axes):
        return None
    shares, centres, widths = _mixtures(values[axes])
    heights = special.logsumexp(_log_terms(values[axes], shares, centres, widths), axis=0)
    kept = heights.mean(axis=1) + 0.5 > LEAST_GAIN + 6 * COMPONENTS / len(y)
    if not kept.any():
        return None
    axes = axes[kept]
    wide = np.ones((1, kept.sum(), 1))
    shares = np.concatenate([(1 - DEFENSIVE_SHARE) * shares[:, kept], DEFENSIVE_SHARE * wide])
    centres = np.concatenate([centres[:, kept], 0 * wide])
    widths = np.concatenate([widths[:, kept], DEFENSIVE_WIDTH * wide])
    places = np.sort(np.hstack(list(centres + widths * KNOTS)))
    places += 1e-6 * np.arange(places.shape[1])  # no two are the same
    gaps = (places - centres) / widths
    below, above = (special.logsumexp(special.log_ndtr(s * gaps), 0, shares) for s in (1, -1))
    z = np.where(below < above, special.ndtri_exp(below), -special.ndtri_exp(above))
    slopes = np.exp(
        -0.5 * z * z - special.logsumexp(_log_terms(places, shares, centres, widths), 0)
    )
    knots = np.stack([z, mean[axes] + units[axes] * places, units[axes] * slopes], axis=1)
    return Splines(axes, knots)
