"""The prior that ``prior=`` states: one distribution for each parameter."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._checks import Array, Indices, Mask
from .marginals import (
    FURTHEST,
    LOG_ROOT_2PI,
    Continuous,
    Discrete,
    Fixed,
    Marginal,
    Normal,
    Shifted,
    admitted,
)
from .prior import Prior

MARGIN = 0.5  # in widths: draws this near the end of a map's reach have felt it
PROBED_GAPS = 32  # for holes in a support; each costs a density, which may be slow


def _grouped(marginals: list[Marginal]) -> list[tuple[Marginal, slice | list[int]]]:
    """Each marginal with the columns that share it. All the normal ones go together."""
    shared: dict[Marginal | None, list[int]] = {}
    for j, one in enumerate(marginals):
        shared.setdefault(None if isinstance(one, Normal) else one, []).append(j)
    normals = np.array([(one.mean, one.width) for one in marginals if isinstance(one, Normal)])
    return [
        (
            one or Normal(*normals.T.copy()),
            slice(js[0], js[-1] + 1) if js[-1] - js[0] < len(js) else js,
        )
        for one, js in shared.items()
    ]


def _holes(marginal: Marginal, ordered: Array) -> Array:
    """The middles of the widest gaps between these values, where the density is zero there."""
    widest = np.argsort(-np.diff(ordered), kind="stable")[:PROBED_GAPS]
    middles = ordered[widest] / 2 + ordered[widest + 1] / 2
    middles = np.floor(middles) if marginal.whole else middles
    return middles[marginal.log_density(middles) == -np.inf] if len(middles) else middles


class IndependentPrior(Prior):
    def __init__(
        self, marginals: list[Marginal], names: tuple[str, ...], periodic: Indices
    ) -> None:
        self.marginals = marginals
        self.free = [i for i, one in enumerate(self.marginals) if not isinstance(one, Fixed)]
        if not self.free:
            raise ValueError(
                "prior fixes every parameter, so there is nothing to sample: "
                f"{[one.low for one in marginals]}. A uniform prior for one parameter is "
                "[(low, high)]"
            )
        self.working_names = tuple(names[i] for i in self.free)
        self.bounds = self.supports = np.array([[one.low, one.high] for one in self.marginals])
        self.least, self.greatest = np.array([admitted(one) for one in self.marginals]).T
        self.whole = np.array([one.whole for one in self.marginals])
        self.period = np.zeros(len(names))
        self.period[periodic] = np.diff(self.bounds[periodic])[:, 0]
        for i in periodic:
            if not 0 < self.period[i] < np.inf or isinstance(self.marginals[i], Discrete | Shifted):
                raise ValueError(
                    f"{names[i]} is periodic, so its prior must be continuous on a finite range"
                )
        self.wraps = self.period[self.free] > 0
        self._groups = _grouped([self.marginals[i] for i in self.free])

    def _normal(self, points: Array) -> Array:
        """With the periodic coordinates standard normal too."""
        if not self.wraps.any():
            return points
        normal = points.copy()
        shares = points[:, self.wraps] % 1
        normal[:, self.wraps] = np.clip(special.ndtri(shares), -FURTHEST, FURTHEST)
        return normal

    def _by_group(self, method: str, normal: Array) -> Array:
        found = np.empty(normal.shape)
        for marginal, columns in self._groups:
            z = normal[:, columns]
            flat = z if isinstance(marginal, Normal) else z.ravel()
            found[:, columns] = getattr(marginal, method)(flat).reshape(z.shape)
        return found

    def to_user(self, points: Array) -> Array:
        user = free = self._by_group("from_normal", self._normal(points))
        if self.dim < len(self.marginals):
            user = np.zeros((len(points), len(self.marginals)))
            user[:, self.free] = free
        np.maximum(user, self.least, out=user)  # which sets the fixed ones
        return np.minimum(user, self.greatest, out=user)

    def to_working(self, points: Array) -> Array:
        points, wraps, lower = points.copy(), self.period > 0, self.supports[:, 0]
        points[:, wraps] = lower[wraps] + (points[:, wraps] - lower[wraps]) % self.period[wraps]
        outside = ((points < lower) | (points > self.supports[:, 1])).any(axis=1)
        points = np.clip(points, self.least, self.greatest)
        working = np.column_stack([self.marginals[i].to_normal(points[:, i]) for i in self.free])
        working[:, self.wraps] = special.ndtr(working[:, self.wraps])
        working[outside] = np.nan
        return working

    def log_density(self, points: Array) -> Array:
        return np.sum([one.log_density(points[..., i]) for i, one in enumerate(self.marginals)], 0)

    def pull_back(self, points: Array, gradients: Array) -> Array:
        normal = self._normal(points)
        slopes = self._by_group("slope", normal)
        slopes[:, self.wraps] *= np.exp(0.5 * normal[:, self.wraps] ** 2 + LOG_ROOT_2PI)
        slopes[:, self.stepped[self.free]] = 0
        free = gradients if self.dim == len(self.marginals) else gradients[:, self.free]
        return np.multiply(slopes, free, out=slopes, where=slopes != 0)

    @property
    def freedom(self) -> Array:
        """Each parameter's share of the dimensions in which the prior is continuous."""
        steps = [isinstance(one, Fixed | Discrete | Shifted) for one in self.marginals]
        return 1.0 - np.array(steps)

    @property
    def ascending(self) -> Mask:
        """The parameters that must exceed the one before them."""
        return np.zeros(len(self.marginals), bool)

    def holes(self, draws: Array) -> tuple[Indices, Array]:
        """Columns, and values between these draws of the prior at which it has no mass."""
        known: dict[Marginal, Array] = {}
        columns, values = [], []
        for column, one in enumerate(self.marginals):
            if not isinstance(one, Continuous | Discrete | Shifted):
                continue
            if one not in known:
                known[one] = _holes(one, np.unique(draws[:, column]))
            columns += [column] * len(known[one])
            values += known[one].tolist()
        return np.array(columns, np.intp), np.array(values, float)

    def out_of_digits(self, lowest: Array, highest: Array) -> list[str]:
        reach = np.array([self.marginals[i].reach for i in self.free])
        beyond = ((lowest < reach[:, 0] + MARGIN) | (highest > reach[:, 1] - MARGIN)) & ~self.wraps
        return [
            f"The posterior of {self.working_names[j]} lies {max(-lowest[j], highest[j]):.0f} "
            "widths out in its prior, where that distribution's quantiles run out of digits, so "
            "it may be cut short. Widen that prior, or state it through log_prior."
            for j in np.flatnonzero(beyond)
        ]
