"""Tests a candidate symmetry on the draws, and folds the draws onto one copy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array, Indices
from ..._engine.states import States
from ..._engine.symmetry import Group
from ..._evaluation.evaluator import Evaluator
from ..._geometry import displacement, wrapped
from .frame import thinned

TESTED_DRAWS = 48  # at which a map must keep the density: one will lie in any mode of a tenth
MAP_TOLERANCE = 0.01  # in log density: it would move a weight by a hundredth of itself
SINGLE_PRECISION = 1e-6  # the relative rounding of a model that computes in 32 bits
NOISE_ERRORS = 6  # times a noisy density's own scatter, which no two true copies will differ by
FOLDING_FITS = 4  # of the widths by which the nearest copy is judged; each sharpens the next
FOLDING_DRAWS = 1000  # enough for those widths


def _generated(products: Indices, generators: list[int]) -> Indices:
    """The elements of the subgroup that these generate."""
    members = np.unique([0, *generators])
    while True:
        closure = np.unique(products[np.ix_(members, members)])
        if len(closure) == len(members):
            return members
        members = closure


def confirmed(
    evaluator: Evaluator,
    group: Group,
    points: Array,
    totals: Array,
    peaks: States,
    rng: np.random.Generator,
) -> Group:
    """The subgroup that keeps the density at as many draws and peaks as can be paid for."""
    if len(group) == 1:
        return group
    products = group.products(evaluator.period)
    generators: list[int] = []
    for element in range(len(group)):
        if element not in _generated(products, generators):
            generators.append(element)

    draws = np.append(totals.argmax(), rng.permutation(len(points))[:TESTED_DRAWS])
    # A peak on a wall may have its image just outside.
    inside = (peaks.points > evaluator.lower) & (peaks.points < evaluator.upper)
    peaks = peaks.select(np.flatnonzero(inside.all(axis=1))[: TESTED_DRAWS // 2])
    points = np.concatenate([points[draws], peaks.points])
    totals = np.append(totals[draws], peaks.totals)
    count = min(len(points), evaluator.remaining // len(generators))
    rows = np.linspace(0, len(points) - 1, count).astype(int)
    images = group.select(np.array(generators)).images(points[rows])
    allowed = MAP_TOLERANCE + SINGLE_PRECISION * abs(totals[rows]) + NOISE_ERRORS * evaluator.noise
    holds = (abs(evaluator(images) - totals[rows]) < allowed).all(axis=1)
    return group.select(_generated(products, np.array(generators)[holds].tolist()))


@dataclass
class Folding:
    """The map that takes each point to its image nearest to ``base``, in units of ``widths``."""

    group: Group
    base: Array
    widths: Array

    @classmethod
    def onto(cls, evaluator: Evaluator, group: Group, points: Array, base: Array) -> Folding:
        """The folding whose widths are those of the folded ``points`` about ``base``."""
        folded = points
        for _ in range(FOLDING_FITS):
            widths = np.median(abs(displacement(folded, base, evaluator.period)), axis=0)
            fold = cls(group, base, np.maximum(widths, SINGLE_PRECISION * abs(base) + 1e-100))
            folded = fold(evaluator, thinned(points, FOLDING_DRAWS))[1]
        return fold

    def __call__(self, evaluator: Evaluator, points: Array) -> tuple[Indices, Array]:
        """The element that folds each point, and the folded points."""
        group = self.group
        bases = group.undo(np.arange(len(group)), np.tile(self.base, (len(group), 1)))
        precisions = np.empty(bases.shape)
        np.put_along_axis(precisions, group.sources, self.widths**-2.0, axis=1)
        moved = np.ptp(bases, axis=0) > 0

        # The squared distances to the base's images are expanded into products of matrices, so
        # that no array is as large as (point, element, dim).
        linear = moved & (evaluator.period == 0)
        offsets = points[:, linear] - self.base[linear]
        gaps = bases[:, linear] - self.base[linear]
        weights = precisions[:, linear]
        distances = offsets**2 @ weights.T - 2 * offsets @ (weights * gaps).T
        distances += (weights * gaps**2).sum(axis=1)

        # On a circle, the distance is that of the chord.
        circular = moved & (evaluator.period > 0)
        radii = evaluator.period[circular] / (2 * np.pi)
        phases = np.exp(1j * points[:, circular] / radii)
        base_phases = np.exp(1j * bases[:, circular] / radii)
        weights = 2 * precisions[:, circular] * radii**2
        distances += weights.sum(axis=1) - (phases.conj() @ (weights * base_phases).T).real

        elements = distances.argmin(axis=1)
        return elements, wrapped(group.apply(elements, points), evaluator.lower, evaluator.period)
