"""Splines for the coordinates that are far from Gaussian, from a mixture of Gaussians for each."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..._checks import Array
from ..mixture.cells import TINY
from .layers import Splines

COMPONENTS = 4  # enough for a spike on a slab, or for three wells
EM_ITERATIONS = 60  # as EM is slow where components overlap
QUANTILES = 192  # that stand in for the draws
LEAST_DEPARTURE = 0.01  # in mean squared error of a normal's quantiles, for a fit to be tried
SPLINE_GAIN = 0.03  # in mean log density, which a spline must earn beyond its noise
SPANNING_SHARE = 0.002  # of a defensive component that spans the gaps and the tails
SPANNING_WIDTH = 1.5  # of that component, in the standard deviations of the draws
COMPONENT_KNOTS = np.linspace(-5, 5, 17)  # in the widths of each component


def _log_terms(values: Array, shares: Array, centres: Array, widths: Array) -> Array:
    """The weighted log densities, but for a constant, as (component, column, value)."""
    return np.log(shares / widths) - 0.5 * ((values - centres) / widths) ** 2


def _mixtures(values: Array) -> tuple[Array, Array, Array]:
    """The shares, centres and widths of a mixture for each column, by EM.

    ``values`` is (column, value), sorted and standardised. Each result is (component, column, 1).
    """
    centres = np.linspace(values[:, [2]], values[:, [-3]], COMPONENTS)
    shares = np.full(centres.shape, 1 / COMPONENTS)
    widths = np.full(centres.shape, 0.5)
    for _ in range(EM_ITERATIONS):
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


def _knots(shares: Array, centres: Array, widths: Array) -> tuple[Array, Array, Array]:
    """Normal quantiles, the same quantiles of each mixture, and the slopes of the map between."""
    places = np.sort(np.hstack(list(centres + widths * COMPONENT_KNOTS)))
    places += 1e-6 * np.arange(places.shape[1])  # no two are the same
    gaps = (places - centres) / widths
    below = special.logsumexp(special.log_ndtr(gaps), 0, shares)
    above = special.logsumexp(special.log_ndtr(-gaps), 0, shares)
    z = np.where(below < above, special.ndtri_exp(below), -special.ndtri_exp(above))
    heights = special.logsumexp(_log_terms(places, shares, centres, widths), 0)
    return z, places, np.exp(-0.5 * z * z - heights)


def fitted(y: Array) -> Splines | None:
    """Splines for the coordinates that a mixture fits clearly better, or None if there are none."""
    levels = (np.arange(QUANTILES) + 0.5) / QUANTILES
    mean = y.mean(axis=0)[:, None]
    units = y.std(axis=0)[:, None] + TINY
    values = (np.sort(y.T)[:, (levels * len(y)).astype(int)] - mean) / units
    departures = ((values - special.ndtri(levels)) ** 2).mean(axis=1)
    axes = np.flatnonzero((departures > LEAST_DEPARTURE + 10 / len(y)) & (values.std(axis=1) > 0.1))
    shares, centres, widths = _mixtures(values[axes])
    heights = special.logsumexp(_log_terms(values[axes], shares, centres, widths), axis=0)
    # A standard normal would have a mean height of -0.5.
    kept = heights.mean(axis=1) + 0.5 > SPLINE_GAIN + 6 * COMPONENTS / len(y)
    if not kept.any():
        return None
    axes = axes[kept]
    wide = np.ones((1, kept.sum(), 1))
    shares = np.concatenate([(1 - SPANNING_SHARE) * shares[:, kept], SPANNING_SHARE * wide])
    centres = np.concatenate([centres[:, kept], 0 * wide])
    widths = np.concatenate([widths[:, kept], SPANNING_WIDTH * wide])
    z, places, slopes = _knots(shares, centres, widths)
    knots = np.stack([z, mean[axes] + units[axes] * places, units[axes] * slopes], axis=1)
    return Splines(axes, knots)
