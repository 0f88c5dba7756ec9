"""The depth of the valley between two groups of draws, judged from the draws alone.

A depth is given as a *log ratio*: of the density at the valley's floor, to the highest floor that
would make the two sides separate modes. So they are separate if it is negative.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array, Mask
from ..._geometry import positive_spectrum, squares

FLOOR_SHARE = 0.5  # a valley is under this share of the lighter side's top: what a mode means
HEAVY_FLOOR_SHARE = 0.8  # and under this share of the other's, or a spike on a slope would count
CLEAR_ERRORS = 3.0  # standard errors, by which a clear valley is below that
BANDWIDTH = 0.55  # of a side's width; the kernel is of fourth order, so it can be this wide
GAP_BANDWIDTH = 0.25  # of the distance from the nearer side, so that an empty stretch is seen whole
KERNEL_REACH = 9  # bandwidths; further out the kernel is slow to compute, and as good as zero
OUTER_STOPS = np.array([1.0, 0.5])  # widths beyond each median, where a skewed side's top may be
INNER_STOPS = 17  # from one median to the other: a fifth of a width apart, in a close call
ONE_WIDTH = np.array([0.16, 0.5, 0.84])  # the quantiles of a Gaussian's mean, and a width each way
DRAWS_PER_COORDINATE = 3  # with fewer, correlations are shrunk towards zero
MOST_LEVERAGE = 0.75  # of one draw; nearer to 1, leaving it out would throw it far off
FEW_DRAWS = 30  # on a side: too few to measure a valley that is not empty
LEAST_SIDE = 5  # draws on a side, to say anything of its width


def whitener(offsets: Array, weights: Array | None = None) -> Array:
    """A matrix that gives these rows unit scatter, however few or flat they are."""
    n, dim = offsets.shape
    if weights is None:
        weights = np.full(n, 1 / n)
    scatter = (offsets.T * weights) @ offsets
    spreads = np.sqrt(np.diagonal(scatter))
    spreads = np.maximum(spreads, 1e-12 * spreads.max() if spreads.any() else 1e-12)
    shrinkage = np.clip((n - 2) / (DRAWS_PER_COORDINATE * dim), 0, 1)
    correlations = shrinkage * scatter / np.outer(spreads, spreads)
    np.fill_diagonal(correlations, 1)
    values, vectors = positive_spectrum(correlations, 1e-15)
    return np.asarray(vectors / np.sqrt(values) / spreads[:, None])


def discriminant(places: Array, weights: Array, far: Mask) -> Array:
    """Each draw's position along Fisher's direction, from the near side to the far one.

    A draw's position is as if the direction had been found without it. Otherwise any two halves
    of a few draws in many dimensions would seem to have a gap between them.
    """
    side = far.astype(np.intp)
    shares = weights / np.bincount(side, weights)[side]
    means = np.where([~far, far], shares, 0) @ places
    offsets = places - means[side]
    # Pooling by mass would ignore the shape of a light side.
    roots = np.sqrt(np.bincount(side))
    pooled = shares * (roots / roots.sum())[side]
    matrix = whitener(offsets, pooled)
    white = offsets @ matrix
    gap = (means[1] - means[0]) @ matrix
    along = white @ gap
    lengths = squares(white)
    influence = lengths * (np.where(far, shares, -shares) - pooled * along)
    influence /= 1 - np.minimum(pooled * lengths, MOST_LEVERAGE)
    return np.asarray(along + np.where(far, gap @ gap, 0) - influence)


def _median_and_width(positions: Array, weights: Array) -> tuple[float, float]:
    low, median, high = np.quantile(positions, ONE_WIDTH, weights=weights, method="inverted_cdf")
    return float(median), float(high - low) / 2


def deepest(profile: Array, ends: int, far_is_lighter: bool) -> tuple[float, int, int]:
    """The log ratio of a density profile's valley, its index, and that of the top it is set by.

    The valley is not sought among the first and the last ``ends`` values.
    """
    before = np.maximum.accumulate(profile)
    after = np.maximum.accumulate(profile[::-1])[::-1]
    light, heavy = (after, before) if far_is_lighter else (before, after)
    thresholds = np.minimum(FLOOR_SHARE * light, HEAVY_FLOOR_SHARE * heavy)
    log_ratios = np.log(profile / thresholds)
    floor = ends + int(log_ratios[ends:-ends].argmin())
    tops = np.where(thresholds == FLOOR_SHARE * light, light, heavy)
    return float(log_ratios[floor]), floor, int((profile == tops[floor]).argmax())


@dataclass
class Valley:
    """The thinnest place between two sides, along a line."""

    log_ratio: float
    error: float  # of the log ratio
    position: float
    widths: Array  # of the two sides

    @property
    def is_clear(self) -> bool:
        return self.log_ratio < -CLEAR_ERRORS * self.error


def valley_between(positions: Array, weights: Array, far: Mask) -> Valley:
    """The valley in a kernel density estimate, between the draws in ``far`` and the rest."""
    sides = [_median_and_width(positions[side], weights[side]) for side in (~far, far)]
    medians, widths = np.transpose(sides)
    no_dip = -np.log(FLOOR_SHARE)
    if min(far.sum(), (~far).sum()) < LEAST_SIDE or not widths.all():
        return Valley(no_dip, np.inf, medians.mean(), widths)
    if medians[1] - medians[0] < widths.min():
        return Valley(no_dip, 0.0, medians.mean(), widths)

    grid = np.concatenate(
        [
            medians[0] - OUTER_STOPS * widths[0],
            np.linspace(medians[0], medians[1], INNER_STOPS),
            medians[1] + OUTER_STOPS[::-1] * widths[1],
        ]
    )
    distances = abs(grid - medians[:, None])
    bandwidths = np.maximum(BANDWIDTH * widths[:, None], GAP_BANDWIDTH * distances).min(axis=0)
    offsets = np.minimum(abs(positions - grid[:, None]) / bandwidths[:, None], KERNEL_REACH)
    squared = offsets.astype("f4") ** 2
    kernels = (1.5 - 0.5 * squared) * np.exp(-0.5 * squared)
    shares = (weights / weights.sum()).astype("f4")

    far_is_lighter = bool(weights[far].sum() < weights[~far].sum())
    # Where no draw fell, about one of the lighter side's might have.
    one_draw = max(float(shares[far == far_is_lighter].mean()), 1e-18)
    sums = np.maximum(kernels @ shares, one_draw).astype(float)
    variances = ((kernels * kernels) @ (shares * shares) + (2 * one_draw) ** 2) / sums**2
    log_ratio, floor, top = deepest(sums / bandwidths, len(OUTER_STOPS), far_is_lighter)
    # What matters of a nearly empty valley is how full it could be.
    floor_error = np.log1p(CLEAR_ERRORS * np.sqrt(variances[floor])) / CLEAR_ERRORS
    error = float(np.sqrt(floor_error**2 + variances[top]))
    return Valley(log_ratio, error, float(grid[floor]), widths)
