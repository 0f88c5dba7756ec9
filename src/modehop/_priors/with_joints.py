"""The prior that ``prior=`` states, where some of its independent entries are joint priors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._checks import Array, Indices, Mask
from .._parameters.bounds import LARGEST, innermost
from .entries import Block
from .independent import IndependentPrior
from .joints import Joint, Shaped, Sorted
from .marginals import Fixed, Marginal, Normal
from .prior import PROBES


class Passed(Normal):
    """Hands a working coordinate on to a joint prior, which has the density."""

    def log_density(self, x: Array) -> Array:
        return np.zeros(x.shape)


class Spare(Fixed):
    """A column of a joint prior that has fewer coordinates than parameters."""

    def log_density(self, x: Array) -> Array:
        return np.zeros(x.shape)


class PriorWithJoints(IndependentPrior):
    """The marginals put each joint's coordinates in its first columns, and it maps them there."""

    def __init__(self, blocks: Sequence[Block], names: tuple[str, ...], periodic: Indices) -> None:
        marginals: list[Marginal] = []
        self.joints: list[tuple[Joint, slice, slice]] = []  # with its coordinates and its columns
        for block in blocks:
            if isinstance(block, Marginal):
                marginals.append(block)
                continue
            first, size = (
                sum(not isinstance(one, Fixed) for one in marginals),
                math.prod(block.shape),
            )
            columns = slice(len(marginals), len(marginals) + size)
            self.joints.append((block, slice(first, first + block.dim), columns))
            marginals += [Passed(0.0, 1.0)] * block.dim + [Spare(0.0)] * (size - block.dim)
        for i in periodic:
            if isinstance(marginals[i], Passed | Spare):
                raise ValueError(f"{names[i]} has a joint prior, so it cannot be periodic")
        super().__init__(marginals, names, periodic)
        self.bounds = self.bounds.copy()
        for joint, _, columns in self.joints:
            self.bounds[columns, 0], self.bounds[columns, 1] = joint.low, joint.high
        self._inner = np.clip(innermost(self.bounds), -LARGEST, LARGEST)
        self._shaped = [(joint, own) for joint, own, _ in self.joints if isinstance(joint, Shaped)]
        self.is_normal = not self._shaped

    @cached_property
    def precisions(self) -> Array:
        precisions = (~self.wraps).astype(float)
        for _, own in self._shaped:
            precisions[own] = 0
        return precisions

    @cached_property
    def stepped(self) -> Mask:
        stepped = super().stepped
        # Not at the probes, whose neighbouring coordinates may all differ by the same amount.
        user = self.to_user(np.random.default_rng(0).standard_normal((PROBES, self.dim)))
        for _, _, columns in self.joints:
            stepped[columns] = np.ptp(user[:, columns], axis=0) == 0
        return stepped

    @property
    def freedom(self) -> Array:
        freedom = super().freedom
        for joint, _, columns in self.joints:
            freedom[columns] = joint.freedom / (columns.stop - columns.start)
        return freedom

    @property
    def ascending(self) -> Mask:
        ascending = super().ascending
        for joint, _, columns in self.joints:
            ascending[columns][1:] = isinstance(joint, Sorted)
        return ascending

    def to_user(self, points: Array) -> Array:
        user = super().to_user(points)
        for joint, own, columns in self.joints:
            user[:, columns] = np.clip(joint.to_user(points[:, own]), *self._inner[columns].T)
        return user

    def to_working(self, points: Array) -> Array:
        passed = points.copy()
        outside = ((points < self.bounds[:, 0]) | (points > self.bounds[:, 1])) & (self.period == 0)
        for joint, _, columns in self.joints:
            passed[:, columns] = 0
            inner = np.clip(points[:, columns], *self._inner[columns].T)
            passed[:, columns][:, : joint.dim] = joint.to_working(inner)
        working = super().to_working(passed)
        working[outside.any(axis=1) | np.isnan(working).any(axis=1)] = np.nan
        return working

    def log_density(self, points: Array) -> Array:
        flat = points.reshape(-1, points.shape[-1])
        joints = sum(joint.log_density(flat[:, columns]) for joint, _, columns in self.joints)
        return super().log_density(points) + np.reshape(joints, points.shape[:-1])

    def pull_back(self, points: Array, gradients: Array) -> Array:
        pulled = super().pull_back(points, gradients)
        for joint, own, columns in self.joints:
            pulled[:, own] = joint.pull_back(points[:, own], gradients[:, columns])
        return pulled

    def working_density(self, points: Array) -> tuple[Array, Array]:
        values, gradients = super().working_density(points)
        for joint, own in self._shaped:
            value, gradients[:, own] = joint.working_density(points[:, own])
            values += value
        return values, gradients

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        points = super().draw(n, rng)
        for joint, own in self._shaped:
            points[:, own] = joint.draw(n, rng)
        return points


def prior_of(
    blocks: Sequence[Block], names: tuple[str, ...], periodic: Indices
) -> IndependentPrior:
    marginals = [block for block in blocks if isinstance(block, Marginal)]
    if len(marginals) == len(blocks):
        return IndependentPrior(marginals, names, periodic)
    return PriorWithJoints(blocks, names, periodic)
