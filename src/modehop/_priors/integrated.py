"""The quantiles of a distribution, from its density alone.

The support is mapped to a line, on which any tail decays at least exponentially. The log density
there is smooth, so polynomials on a few panels give it from few calls, far into both tails.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from .._checks import Array, Mask

DEGREE = 16
CELLS = 256  # of a panel; across each, the log density is taken to be straight
TOLERANCE = 1e-11  # for a panel's error, as a share of the mass from there outwards
ROUGH = 1e-5  # an error in the log density that is let pass in the tails, or if it is noise
TRUSTED = 1e-3  # the table reaches no further than a panel in a tail that errs by more
RESOLVED = 0.1  # with a larger error a polynomial may swing wildly, so straight lines stand in
TAIL = 1e-9  # beyond this mass SciPy's densities may be all noise, so splitting is limited
NARROWEST_IN_TAIL = 1 / 16  # of the bulk's width
LEAST_MASS = 1e-290  # a density underflows soon after
MISSING_MASS = 1e-4  # more than this, and a narrow peak is looked for between the nodes
SEARCHED = 16  # along the line for such a peak: to some millions of the scale
MOST_PANELS = 8000
FAR = 690.0  # the exponential of the line's ends is still a number
CLEARANCE = 64  # from an end of the support, in units of its last place

_NODES = chebyshev.chebpts2(DEGREE + 1)
_FINE = np.linspace(-1, 1, 2 * CELLS + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE)).T
_BY_POLYNOMIAL = _TO_SERIES @ chebyshev.chebvander(_FINE, DEGREE).T
_BY_LINES = np.array([np.interp(_FINE, _NODES, row) for row in np.eye(DEGREE + 1)])
_ZERO = -1e4  # stands for the log of no density


class Line:
    """A map from all real numbers to the support, with ``centre`` in its bulk."""

    def __init__(self, low: float, high: float, centre: float, scale: float) -> None:
        self.low, self.high, self.centre = low, high, centre
        self.has_low, self.has_high = np.isfinite([low, high])
        self.scale = high - low if self.has_low and self.has_high else scale

    def to_support(self, t: Array) -> tuple[Array, Array]:
        """The points, and the log of the map's slope."""
        low, high, scale = self.low, self.high, self.scale
        if self.has_low and self.has_high:
            gap = scale * special.expit(-abs(t))
            x, slope = (
                np.where(t < 0, low + gap, high - gap),
                -abs(t) + 2 * special.log_expit(abs(t)),
            )
        elif self.has_low:
            x, slope = low + scale * np.exp(t), t
        elif self.has_high:
            x, slope = high - scale * np.exp(-t), -t
        else:
            x, slope = self.centre + scale * np.sinh(t), np.logaddexp(t, -t) - np.log(2)
        return x, slope + np.log(scale)

    def from_support(self, x: Array) -> Array:
        if not (self.has_low or self.has_high):
            return np.arcsinh((x - self.centre) / self.scale)
        above = np.log((x - self.low) / self.scale) if self.has_low else 0
        below = np.log((self.high - x) / self.scale) if self.has_high else 0
        return np.asarray(above - below)

    def first_edges(self) -> Array:
        far = FAR - max(np.log(self.scale), 0)
        ends = [
            min(far, np.log(self.scale) - np.log(CLEARANCE * np.spacing(abs(end))))
            if np.isfinite(end)
            else far
            for end in (self.low, self.high)
        ]
        outwards = 2.0 ** np.arange(11)
        edges = np.array([*-outwards, 0, *outwards, self.from_support(np.array(self.centre))])
        return np.unique(np.clip(edges[~np.isnan(edges)], -ends[0], ends[1]))


def _cell_masses(widths: Array, fine: Array) -> Array:
    """Exact for a straight log density, with Simpson's correction for its bend."""
    left, middle, right = fine[:, :-1:2], fine[:, 1::2], fine[:, 2::2]
    bend = np.clip(middle - (left + right) / 2, -1, 1)
    heights = np.exp(np.maximum(left, right) + 2 / 3 * bend) * special.exprel(-abs(right - left))
    return np.asarray(heights * widths[:, None] / CELLS)


class Integrated:
    """``mass`` is what the density was found to integrate to."""

    def __init__(self, log_density: Callable[[Array], Array], line: Line) -> None:
        self.line = line
        with np.errstate(all="ignore"):
            edges, fine, masses, trusted = self._panels(log_density)
            shares = np.arange(CELLS) / CELLS
            self.edges = np.append(edges[:-1, None] + np.diff(edges)[:, None] * shares, edges[-1])
            self.rises = np.clip(np.diff(fine[:, ::2]).ravel(), -FAR, FAR)
            # What lies past the line's ends, as by a singularity, if it decays as it last did.
            spans = np.diff(edges)[[0, -1]] / (fine[[0, -1], [-1, 0]] - fine[[0, -1], [0, -1]])
            ends = np.exp(fine[[0, -1], [0, -1]]) * np.where(
                (spans > 0) & (spans < np.inf), spans, 0
            )
            masses = np.concatenate([ends[:1], masses.ravel(), ends[1:]])
            self.mass = float(masses.sum())
            self.below = np.cumsum(masses)[:-1] / self.mass
            self.above = np.cumsum(masses[::-1])[-2::-1] / self.mass
        below, above = self.below[::CELLS], self.above[::CELLS]
        self.tails = (  # the masses on either side beyond which the table is not to be trusted
            below[1:][~trusted & (below[1:] < TAIL)].max(initial=0 if line.has_low else below[0]),
            above[:-1][~trusted & (above[:-1] < TAIL)].max(
                initial=0 if line.has_high else above[-1]
            ),
        )

    def _logs(self, log_density: Callable[[Array], Array], low: Array, high: Array) -> Array:
        t = (low + high)[:, None] / 2 + (high - low)[:, None] / 2 * _NODES
        x, slopes = self.line.to_support(t)
        logs = log_density(x.ravel()).reshape(x.shape) + slopes
        return np.where(np.isfinite(logs), np.maximum(logs, _ZERO), _ZERO)

    def _panels(self, log_density: Callable[[Array], Array]) -> tuple[Array, Array, Array, Mask]:
        """Their edges, the log density on a fine grid, its cells' masses, and which are sound."""
        edges = self.line.first_edges()
        logs = self._logs(log_density, edges[:-1], edges[1:])
        parents = np.full(len(logs), np.inf)  # the error of the panel that each was split from
        while True:
            widths, errors = np.diff(edges), abs(logs @ _TO_SERIES[:, -3:]).sum(axis=1)
            fine = np.where(errors[:, None] < RESOLVED, logs @ _BY_POLYNOMIAL, logs @ _BY_LINES)
            cells = _cell_masses(widths, fine)
            masses, most = cells.sum(axis=1), widths * np.exp(logs.max(axis=1))
            outer = np.minimum(np.cumsum(masses), np.cumsum(masses[::-1])[::-1])
            outer = np.maximum(outer, np.where(errors < RESOLVED, 0, most))
            x = self.line.to_support(edges)[0]
            digits = np.diff(x) / np.spacing(np.maximum(abs(x[:-1]), abs(x[1:])))
            bulk = np.exp(-max(logs.max(), 0))
            noisy = (errors < ROUGH) & (errors > parents / 4)
            split = np.where(
                outer > TAIL,
                (np.minimum(errors, 1) * most > TOLERANCE * outer) & ~noisy,
                (errors > ROUGH) & (outer > LEAST_MASS) & (widths > NARROWEST_IN_TAIL * bulk),
            )
            # Rounding a point changes its log density, by the more the nearer it is to an end.
            rounding = np.spacing(abs(x)) / np.minimum(x - self.line.low, self.line.high - x)
            rounding = DEGREE * np.fmax(rounding[:-1], rounding[1:])
            split &= (digits > DEGREE) & (errors > rounding)
            ends_are_light = fine[[0, -1], [0, -1]].max() < np.log(TAIL)
            if not split.any() and masses.sum() < 1 - MISSING_MASS and ends_are_light:
                split = np.maximum(-edges[:-1], edges[1:]) <= SEARCHED
            if not split.any() or len(logs) + split.sum() > MOST_PANELS:
                return edges, fine, cells, errors < np.maximum(TRUSTED, rounding)
            counts = 1 + split
            edges = np.sort(np.append(edges, (edges[:-1] + widths / 2)[split]))
            logs, parents = logs.repeat(counts, 0), np.where(split, errors, parents).repeat(counts)
            new = split.repeat(counts)
            logs[new] = self._logs(log_density, edges[:-1][new], edges[1:][new])

    def quantile(self, tail: Array, upper: bool) -> Array:
        """The points that have this much mass below them, or above."""
        sums, edges, rises = self.below, self.edges, self.rises
        if upper:
            sums, edges, rises = self.above[::-1], edges[::-1], -rises[::-1]
        cell = np.clip(np.searchsorted(sums, tail) - 1, 0, len(rises) - 1)
        with np.errstate(all="ignore"):
            share = np.nan_to_num((tail - sums[cell]) / (sums[cell + 1] - sums[cell])).clip(0, 1)
            rise = rises[cell]
            way = np.where(rise == 0, share, np.log1p(share * np.expm1(rise)) / rise).clip(0, 1)
        return self.line.to_support(edges[cell] + way * (edges[cell + 1] - edges[cell]))[0]

    def masses(self, x: Array) -> tuple[Array, Array]:
        """Below and above each point."""
        with np.errstate(all="ignore"):
            t = np.clip(self.line.from_support(x), self.edges[0], self.edges[-1])
            cell = np.clip(np.searchsorted(self.edges, t) - 1, 0, len(self.rises) - 1)
            way = (t - self.edges[cell]) / (self.edges[cell + 1] - self.edges[cell])
        rise = self.rises[cell]
        share = way * special.exprel(way * rise) / special.exprel(rise)
        return (
            (1 - share) * self.below[cell] + share * self.below[cell + 1],
            (1 - share) * self.above[cell] + share * self.above[cell + 1],
        )
