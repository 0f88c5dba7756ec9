"""Tests a candidate symmetry on the draws, and folds the draws onto one copy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array, Indices
from ..._engine.states import States
from ..._engine.symmetry import Group
from ..._evaluation.evaluator import Evaluator
from ..._geometry import TINY, displacement, squares, wrapped
from .frame import thinned

TESTED_DRAWS = 48  # at which a map must keep the density: one will lie in any mode of a tenth
MOST_TESTS = 7  # that must be paid for, as each that passes at least doubles the group
MAP_TOLERANCE = 0.01  # in log density: it would move a weight by a hundredth of itself
SINGLE_PRECISION = 1e-6  # the relative rounding of a model that computes in 32 bits
NOISE_ERRORS = 6  # times a noisy density's own scatter, which no two true copies will differ by
FOLDING_FITS = 4  # of the widths by which the nearest copy is judged; each sharpens the next
FOLDING_DRAWS = 1000  # enough for those widths


def confirmed(
    evaluator: Evaluator, group: Group, states: States, peaks: States, rng: np.random.Generator
) -> Group:
    """The subgroup that keeps the density at as many draws and peaks as can be paid for."""
    # A peak on a wall may have its image just outside.
    inside = ((peaks.points > evaluator.lower) & (peaks.points < evaluator.upper)).all(axis=1)
    tested = States.joined(
        states.select(rng.permutation(len(states.points))[:TESTED_DRAWS]),
        peaks.select(np.flatnonzero(inside)[: TESTED_DRAWS // 2]),
    )
    tested = tested.select(rng.permutation(len(tested.points))[: evaluator.remaining // MOST_TESTS])
    allowed = MAP_TOLERANCE + SINGLE_PRECISION * abs(tested.totals) + NOISE_ERRORS * evaluator.noise
    subgroup = Group.trivial(evaluator.dim)
    for element in range(1, len(group)):
        one = group.select(np.array([element]))
        larger = subgroup.with_generator(one, evaluator.period)
        is_due = len(larger) > len(subgroup) and evaluator.remaining >= len(allowed)
        if is_due and (abs(evaluator(one.images(tested.points)) - tested.totals) < allowed).all():
            subgroup = larger
    return subgroup


@dataclass
class Folding:
    """The map that takes each point to its image nearest to ``base``, in units of ``widths``."""

    group: Group
    base: Array
    widths: Array

    @classmethod
    def onto(cls, evaluator: Evaluator, group: Group, points: Array, base: Array) -> Folding:
        """The folding whose widths are those of the folded ``points`` about ``base``."""
        least = np.maximum(SINGLE_PRECISION * np.ptp(points, axis=0), TINY)
        folded = points
        for _ in range(FOLDING_FITS):
            widths = np.median(abs(displacement(folded, base, evaluator.period)), axis=0)
            fold = cls(group, base, np.maximum(widths, least))
            folded = fold(evaluator, thinned(points, FOLDING_DRAWS))[1]
        return fold

    def __call__(self, evaluator: Evaluator, points: Array) -> tuple[Indices, Array]:
        """The element that folds each point, and the folded points."""
        # One element at a time, so that no array is as large as (element, point, dim).
        images = (self.group.apply(np.full(len(points), g), points) for g in range(len(self.group)))
        gaps = (displacement(image, self.base, evaluator.period) / self.widths for image in images)
        elements = np.argmin([squares(gap) for gap in gaps], axis=0)
        return elements, wrapped(
            self.group.apply(elements, points), evaluator.lower, evaluator.period
        )
