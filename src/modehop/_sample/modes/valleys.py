"""Whether the mass thins between two groups of draws, judged from the draws alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array, Mask
from ..._geometry import positive_spectrum

THIN = 0.5  # a valley is under this share of the lighter side's top: the definition of a mode
DIP = 0.8  # and under this share of the other's, or a spike on a slope would count
CLEAR = 3.0  # standard errors
BANDWIDTH = 0.55  # of a side's width; the kernel is of fourth order, so it can be this wide
WIDENING = 0.25  # of the distance from the nearer side, so that an empty stretch is seen whole
OUTER = np.array([1.0, 0.5])  # widths beyond each median, where a skewed side may have its top
BETWEEN = 17  # places from one median to the other
DRAWS_PER_COORDINATE = 3  # with fewer, correlations are shrunk towards zero
FEW = 30  # draws on a side, too few to measure a valley that is not empty
LEAST_DRAWS = 5  # on a side, to say anything of its width


def whitener(offsets: Array, weights: Array) -> Array:
    """A matrix that gives these rows unit scatter, however few or flat they are."""
    n, dim = offsets.shape
    scatter = (offsets.T * weights) @ offsets
    spreads = np.sqrt(np.diagonal(scatter))
    spreads = np.maximum(spreads, 1e-12 * (spreads.max() or 1))
    kept = min(1, (n - 2) / (DRAWS_PER_COORDINATE * dim)) if n > 2 else 0
    correlations = kept * scatter / np.outer(spreads, spreads)
    np.fill_diagonal(correlations, 1)
    values, vectors = positive_spectrum(correlations, 1e-15)
    return np.asarray(vectors / np.sqrt(values) / spreads[:, None])


def discriminant(places: Array, weights: Array, far: Mask) -> tuple[Array, Array]:
    """Fisher's direction from the near side to the far one, and each draw's position along it.

    A draw's position is as if the direction had been found without it. Otherwise any two halves
    of a few draws in many dimensions would seem to have a gap between them.
    """
    side = far.astype(np.intp)
    shares = weights / np.bincount(side, weights)[side]
    means = np.array([shares * ~far, shares * far]) @ places
    offsets = places - means[side]
    # Pooling by mass would ignore the shape of a light side.
    roots = np.sqrt(np.bincount(side))
    pooled = shares * (roots / roots.sum())[side]
    matrix = whitener(offsets, pooled)
    white = offsets @ matrix
    gap = (means[1] - means[0]) @ matrix
    along = white @ gap
    lengths = np.einsum("ij,ij->i", white, white)
    pull = lengths * (shares * (2 * side - 1) - pooled * along)
    own = pull / np.maximum(1 - pooled * lengths, 0.25)
    return matrix @ gap, along + side * (gap @ gap) - own


def centre_and_width(positions: Array, weights: Array) -> tuple[float, float]:
    order = np.argsort(positions)
    below = np.cumsum(weights[order])
    low, middle, high = positions[order[np.searchsorted(below, below[-1] * _ONE_WIDTH)]]
    return float(middle), float(high - low) / 2


_ONE_WIDTH = np.array([0.16, 0.5, 0.84])


def depth(profile: Array, inner: slice, far_is_lighter: bool) -> tuple[float, int, int]:
    """The log of a profile's valley over the most that parts modes, its index, and the top's."""
    before = np.maximum.accumulate(profile)
    after = np.maximum.accumulate(profile[::-1])[::-1]
    light, heavy = (after, before) if far_is_lighter else (before, after)
    excess = np.log(profile / np.minimum(THIN * light, DIP * heavy))
    low = inner.start + int(excess[inner].argmin())
    top = light[low] if THIN * light[low] <= DIP * heavy[low] else heavy[low]
    return float(excess[low]), low, int((profile == top).argmax())


def depth_by_gaussians(gap: Array, roots: Array, heights: Array) -> float:
    """The excess between two Gaussians of these log heights. ``roots`` is (2, dim, dim)."""
    covariances = roots @ roots.swapaxes(1, 2)
    direction = np.linalg.lstsq(covariances.sum(axis=0), gap, rcond=None)[0]
    widths = np.sqrt(direction @ covariances @ direction)[:, None]
    length = direction @ gap
    masses = heights + np.linalg.slogdet(roots)[1]
    offsets = np.linspace(0, length, 4 * BETWEEN) - np.array([[0], [length]])
    logs = np.logaddexp(*(masses[:, None] - np.log(widths) - 0.5 * (offsets / widths) ** 2))
    profile = np.exp(np.maximum(logs - logs.max(), -700))
    return depth(profile, slice(1, len(logs) - 1), masses[1] < masses[0])[0]


@dataclass
class Valley:
    """The thinnest place between two sides, along a line."""

    excess: float  # below zero, the sides are separate modes
    error: float
    position: float
    centres: Array  # of the two sides
    widths: Array
    far_is_lighter: bool

    @property
    def clear(self) -> bool:
        return self.excess < -CLEAR * self.error


def valley(positions: Array, weights: Array, far: Mask) -> Valley:
    centres, widths = np.array([centre_and_width(positions[s], weights[s]) for s in (~far, far)]).T
    lighter = bool(weights[far].sum() < weights[~far].sum())
    count = np.count_nonzero(far)
    found = Valley(-np.log(THIN), np.inf, centres.mean(), centres, widths, lighter)
    if min(count, len(far) - count) < LEAST_DRAWS or not widths.all():
        return found
    if centres[1] - centres[0] < widths.min():
        found.error = 0.0
        return found
    grid = np.concatenate(
        [
            centres[0] - OUTER * widths[0],
            np.linspace(centres[0], centres[1], BETWEEN),
            centres[1] + OUTER[::-1] * widths[1],
        ]
    )
    distances = abs(grid - centres[:, None])
    bandwidths = np.maximum(BANDWIDTH * widths[:, None], WIDENING * distances).min(axis=0)
    squares = np.minimum(abs(positions - grid[:, None]) / bandwidths[:, None], 9).astype("f4") ** 2
    kernels = (1.5 - 0.5 * squares) * np.exp(-0.5 * squares)
    shares = (weights / weights.sum()).astype("f4")
    # Where no draw fell, about one of the lighter side's might have.
    one = max(float(shares[far == lighter].mean()), 1e-18)
    sums = np.maximum(kernels @ shares, one).astype(float)
    noise = ((kernels * kernels) @ (shares * shares) + (2 * one) ** 2) / sums**2
    inner = slice(len(OUTER), len(OUTER) + BETWEEN)
    found.excess, low, top = depth(sums / bandwidths, inner, lighter)
    # What matters of a nearly empty valley is how full it could be.
    filling = np.log1p(CLEAR * np.sqrt(noise[low])) / CLEAR
    found.error = float(np.sqrt(filling**2 + noise[top]))
    found.position = float(grid[low])
    return found
