"""Tests a candidate symmetry on the draws, and folds the draws onto one copy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array, Indices
from ..._engine.symmetry import Group
from ..._evaluation.evaluator import Evaluator
from ..._geometry import displacement, wrapped

WITNESSES = 48  # draws at which a map must keep the density, besides the peaks
LEAST_WITNESSES = 8
TOLERANCE = 0.01  # in log density: it would move a weight by a hundredth of itself
REFITS = 3  # of the widths by which the nearest copy is judged
FITTED_DRAWS = 1000


def products(group: Group, period: Array) -> Indices:
    """Entry (g, h) is the element that does h and then g. Told by what they do to one point."""
    point, probe = np.random.default_rng(0).random((2, len(period)))
    sizes = np.where(period > 0, period, abs(group.shifts).max(axis=0))
    sizes = np.where(sizes > 0, sizes, 1)[group.sources].max(axis=0)

    def marks(points: Array) -> Array:
        turns = points / sizes
        return np.asarray(np.where(period > 0, np.sin(2 * np.pi * turns), turns) @ probe)

    once = group.images((point * sizes)[None])[:, 0]
    return np.asarray(abs(marks(group.images(once))[..., None] - marks(once)).argmin(axis=-1))


def _generated(table: Indices, generators: list[int]) -> Indices:
    members = np.unique([0, *generators])
    while len(more := np.unique(table[np.ix_(members, members)])) > len(members):
        members = more
    return members


def confirmed(evaluator: Evaluator, group: Group, points: Array, totals: Array) -> Group | None:
    """The part of the group that keeps the density at these points. None if that costs too much."""
    table = products(group, evaluator.period)
    generators = list[int]()
    while len(members := _generated(table, generators)) < len(group):
        generators.append(int(np.setdiff1d(np.arange(len(group)), members)[0]))
    count = min(len(points), evaluator.remaining // len(generators))
    if count < min(len(points), LEAST_WITNESSES):
        return None
    rows = np.linspace(0, len(points) - 1, count).astype(int)
    images = group.select(np.array(generators)).images(points[rows])
    allowed = TOLERANCE + 1e-6 * abs(totals[rows]) + 6 * evaluator.noise  # single precision
    kept = (abs(evaluator(images) - totals[rows]) < allowed).all(axis=1)
    return group.select(_generated(table, np.array(generators)[kept].tolist()))


@dataclass
class Folding:
    """Takes each point to its image that is nearest to ``base``."""

    group: Group
    base: Array
    widths: Array

    @classmethod
    def onto(cls, evaluator: Evaluator, group: Group, points: Array, base: Array) -> Folding:
        fold = cls(group, base, np.ones(len(base)))
        folded = points
        few = points[:: 1 + len(points) // FITTED_DRAWS]
        for _ in range(REFITS + 1):
            widths = np.median(abs(displacement(folded, base, evaluator.period)), axis=0)
            fold.widths = np.maximum(widths, 1e-6 * abs(base) + 1e-100)
            folded = fold(evaluator, few)[1]
        return fold

    def __call__(self, evaluator: Evaluator, points: Array) -> tuple[Indices, Array]:
        """The element for each point, and the image."""
        group = self.group
        period = evaluator.period
        # The distance to an image of the base is linear in a few functions of a point.
        bases = group.undo(np.arange(len(group)), np.tile(self.base, (len(group), 1)))
        precisions = np.empty(bases.shape)
        np.put_along_axis(precisions, group.sources, self.widths**-2.0, axis=1)
        flat, round_ = (
            np.flatnonzero(np.ptp(bases, axis=0) * s) for s in (period == 0, period > 0)
        )
        offsets = points[:, flat] - self.base[flat]
        gaps = bases[:, flat] - self.base[flat]
        pulls = precisions[:, flat]
        rates = 2 * np.pi / period[round_]
        angles = points[:, round_] * rates
        turned = bases[:, round_] * rates
        grips = 2 * precisions[:, round_] / rates**2
        terms = np.hstack([offsets * offsets, offsets, np.cos(angles), np.sin(angles)])
        factors = [pulls, -2 * pulls * gaps, -grips * np.cos(turned), -grips * np.sin(turned)]
        constants = (pulls * gaps * gaps).sum(axis=1) + grips.sum(axis=1)
        elements = (terms @ np.hstack(factors).T + constants).argmin(axis=1)
        return elements, wrapped(group.apply(elements, points), evaluator.lower, period)
