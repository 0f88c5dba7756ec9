"""The working coordinates of a run: the user's own, unless the target has a `Prior`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array, State
from .._core.returns import Outcome, released
from .._parameters.bounds import innermost
from .._priors.constraint import Constraint
from .._priors.prior import Prior
from .description import DERIVED
from .target import EnergyTarget, Target

LARGEST_START = 1e130  # from further out, a search would overflow


def widened(reach: Array | None, draws: Array) -> Array:
    """The least and the greatest of each coordinate, with these (chain, draw, dim) counted."""
    ends = [draws.min(axis=(0, 1)), draws.max(axis=(0, 1)), *([] if reach is None else reach)]
    return np.array([np.min(ends, axis=0), np.max(ends, axis=0)])


class Coordinates:
    """``lower`` and ``upper`` are the innermost values admitted, since bounds are open.

    With ``own_moves`` a prior is not mapped, as such a move thinks in the user's coordinates.
    """

    def __init__(self, target: Target | EnergyTarget, own_moves: bool) -> None:
        self.target: Any = target
        self.has_prior = target.log_prior is not None
        self.mapped: Prior | None = None
        self.constraint: Constraint | None = None
        self.names: tuple[str, ...] = ()
        self.bounds: Array = np.zeros((0, 2))
        self.period: Array = np.zeros(0)
        if isinstance(target, Target):
            self.names, self.bounds, self.period = target.names, target.bounds, target._period
            self.constraint = target._constraint
            self.has_prior |= bool(target._prior or target._constraint)
            if (prior := target._prior) and not own_moves:
                self.mapped, self.names = prior, prior.working_names
                self.bounds, self.period = prior.working_bounds, prior.wraps.astype(float)
        self.dim = len(self.bounds)
        self.lower, self.upper = innermost(self.bounds).T
        self.reach: Array | None = None  # the least and greatest coordinates of any draw

    def clip(self, points: Array) -> Array:
        """Bring points strictly within the bounds, leaving periodic coordinates to wrap."""
        if not self.period.any():
            return np.clip(points, self.lower, self.upper)
        return np.where(self.period > 0, points, np.clip(points, self.lower, self.upper))

    def draw_prior(self, n: int, rng: np.random.Generator) -> Array | None:
        """Exact draws from the prior, or None if it cannot be drawn from."""
        prior = self.target._prior
        exact = prior.draws_exactly if prior else not self.has_prior
        return self.draw_starts(n, rng) if exact else None

    def draw_starts(self, n: int, rng: np.random.Generator) -> Array | None:
        """From the prior, as nearly as can be, or else from the bounds."""
        if not (prior := self.target._prior):
            return self.draw_within_bounds(n, rng)
        points = self.constraint.draw(prior, n, rng) if self.constraint else prior.draw(n, rng)
        return points if self.mapped else prior.to_user(points)

    def working_prior(self, points: Array) -> Outcome:
        """The mapped prior's log density and its gradient, cut by any constraint."""
        assert self.mapped is not None
        with np.errstate(all="ignore"):
            values, gradients = self.mapped.working_density(points)
        values = np.where(values < np.inf, values, -np.inf)
        if self.constraint:
            live = np.flatnonzero(values > -np.inf)
            values[live[~self.constraint.allows(self.mapped.to_user(points[live]))]] = -np.inf
            values -= self.constraint.log_share
        return Outcome(values, gradients)

    def draw_within_bounds(self, n: int, rng: np.random.Generator) -> Array | None:
        if not np.isfinite([self.lower, self.upper]).all():
            return None
        shares = rng.random((n, self.dim))
        return self.clip((1 - shares) * self.lower + shares * self.upper)

    @property
    def supplies_starts(self) -> bool:
        return self.target._prior is not None or bool(np.isfinite(self.target.bounds).all())

    def reachable_points(self, points: Array) -> Array:
        """The user's (n, dim) points as working ones, with NaN for any that the prior excludes."""
        if self.mapped:
            return self.mapped.to_working(points)
        lower, upper = self.target.bounds.T
        outside = ((points < lower) | (points > upper)) & (self.period == 0)
        return np.where(outside.any(axis=1, keepdims=True), np.nan, points)

    def working_points(self, name: str, points: Array) -> Array:
        """The argument ``name``, of shape (..., dim), in working coordinates."""
        flat = _checks.points(name, points.reshape(-1, points.shape[-1]), self.target.dim)
        if (largest := abs(flat).max()) > LARGEST_START:
            raise ValueError(
                f"{name} must be below {LARGEST_START}, got {largest}: use larger units"
            )
        working = self.reachable_points(flat)
        for point in flat[np.isnan(working).any(axis=1)][:1]:
            lower, upper = self.target.bounds.T
            for i in np.flatnonzero(
                ((point < lower) | (point > upper)) & (self.target._period == 0)
            ):
                which = self.target.names[i] if self.target._prior else f"coordinate {i}"
                raise ValueError(
                    f"{name} must be within the {'prior' if self.target._prior else 'bounds'}, but "
                    f"{which} of {name} = {point.tolist()} is outside [{lower[i]}, {upper[i]}]"
                )
            raise ValueError(f"{name} = {point.tolist()} is not a point that the prior can give")
        for point in flat[~self.constraint.allows(flat)][:1] if self.constraint else ():
            raise ValueError(f"{name} = {point.tolist()} does not meet the constraint")
        return working.reshape(*points.shape[:-1], self.dim)

    def user_points(self, points: Array) -> Array:
        """Working points of shape (..., dim), in the user's coordinates."""
        if not self.mapped:
            return points
        flat = points.reshape(-1, self.dim)
        fresh = np.ones(len(flat), bool)  # a chain repeats its point after each rejection
        fresh[1:] = (flat[1:] != flat[:-1]).any(axis=1)
        user = self.mapped.to_user(flat[fresh])[np.cumsum(fresh) - 1]
        return user.reshape(*points.shape[:-1], self.target.dim)

    def user_log_prob(self, points: Array, user: Array, totals: Array) -> Array:
        """The log density in the user's coordinates, given it at the working points."""
        if not self.mapped:
            return totals
        if self.constraint and not self.mapped.has_density:
            totals = totals + self.constraint.log_share  # which leaves the likelihood
        return self.mapped.user_log_prob(points, user, totals)

    def user_columns(self, block: State) -> State:
        """A block of draws in the user's coordinates."""
        if "blobs" in block:
            block = block | {"blobs": released(block["blobs"])}
        if not self.mapped or not block["draws"].size:
            return block
        points, user = block["draws"], self.user_points(block["draws"])
        self.reach = widened(self.reach, points)
        converted = {"draws": user, "log_prob": self.user_log_prob(points, user, block["log_prob"])}
        if (description := self.target._description) and description.functions:
            derived = description.functions.derived(points)
            converted |= {DERIVED + name: values for name, values in derived.items()}
        if "level_draws" in block:
            converted["level_draws"] = self.user_points(block["level_draws"])
        return block | converted
