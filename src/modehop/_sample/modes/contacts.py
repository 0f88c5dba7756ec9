"""Where two groups of draws meet, and whether a valley parts them there."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._checks import Array, Mask
from ..._evaluation.evaluator import Evaluator
from ..._geometry import displacement, squares, unrolled
from .depth import (
    CLEAR_ERRORS,
    FEW_DRAWS,
    FLOOR_SHARE,
    Valley,
    discriminant,
    valley_between,
    whitener,
)
from .frame import FramedDraws
from .laplace import Laplace

MANY_DRAWS = 200  # on each side, so that the chains cannot have missed the stretch between
EMPTY_VALLEY = -4.0  # a log ratio that parts well-drawn sides, however level their density
CHORD_STOPS = np.array([0.47, 0.13, 0.88])  # uneven, so that a lattice of peaks cannot match them
# From a side's top to its border the log density of a Gaussian falls by 0.9 or more, even where it
# overlaps as much as a mode can. On a ring or a bent ridge, that of the lower side does not fall.
LEVEL_FALL = 0.3
FALL_ERROR = 0.35  # the largest error of that fall at which it tells the two apart
LEAST_FALL_DRAWS = 10  # for a regression of four terms, and its error
FALL_QUANTILES = np.linspace(0.05, 0.95, 9)  # along a side; the last stands for its border


def _fall(places: Array, heights: Array, onward: Array) -> float:
    """By how much a side's log density falls from its top to its border. Infinite if unknown."""
    offsets = places - places.mean(axis=0)
    along = offsets @ onward
    if len(places) < LEAST_FALL_DRAWS or not along.std() > 0:
        return np.inf
    along /= along.std()
    # The distance across explains most of the scatter of the heights, in many dimensions.
    across = squares(offsets @ whitener(offsets)) - along**2
    terms = np.column_stack([along, along**2, across, np.ones(len(along))])
    solver = np.linalg.pinv(terms)
    coefficients = solver @ (heights - heights.mean())
    scatter = (heights - terms @ coefficients).std(ddof=len(coefficients))

    stops = np.quantile(along, FALL_QUANTILES)
    powers = np.column_stack([stops, stops**2])
    from_border = powers - powers[-1]
    error = scatter * np.linalg.norm(from_border[len(stops) // 2] @ solver[:2])
    return float((from_border @ coefficients[:2]).max()) if error < FALL_ERROR else np.inf


@dataclass
class Contact:
    """Two groups of draws, seen along the direction that best tells them apart."""

    pair: FramedDraws
    far: Mask  # the draws of the second group
    places: Array  # with the circles cut open
    positions: Array  # along that direction
    valley: Valley
    peaks: FramedDraws | None = None  # if each group has one

    @classmethod
    def between(cls, near: FramedDraws, distant: FramedDraws, period: Array) -> Contact:
        pair = FramedDraws.joined([near, distant])
        far = np.arange(len(pair)) >= len(near)
        places = unrolled(pair.places, period)
        positions = discriminant(places, pair.weights, far)
        return cls(pair, far, places, positions, valley_between(positions, pair.weights, far))

    @property
    def sides(self) -> list[Mask]:
        """The draws of each group."""
        return [~self.far, self.far]

    @property
    def size(self) -> int:
        """The number of draws in the smaller group."""
        return int(np.bincount(self.far).min())

    @property
    def height(self) -> float:
        """The lower of the two groups' mean log densities."""
        return min(float(self.pair.heights[side].mean()) for side in self.sides)

    @property
    def has_gap(self) -> bool:
        """Whether the stretch with no draws is longer than the two groups' widths together."""
        gap = self.positions[self.far].min() - self.positions[~self.far].max()
        return bool(gap > self.valley.widths.sum())

    @property
    def is_sparse(self) -> bool:
        """Whether the draws thin out between the groups, be they parted or not."""
        if self.size >= FEW_DRAWS:
            return self.has_gap or self.valley.is_clear
        return self.has_gap or (self.valley.log_ratio < 0 and not self.is_level)

    @cached_property
    def is_level(self) -> bool:
        """Whether the groups may lie on one ridge, as the density of either holds to the border."""
        is_empty = self.size >= MANY_DRAWS and self.valley.log_ratio < EMPTY_VALLEY
        near, far = (self.places[side].mean(axis=0) for side in self.sides)
        return not is_empty and any(
            _fall(self.places[side], self.pair.heights[side], onward) < LEVEL_FALL
            for side, onward in zip(self.sides, (far - near, near - far), strict=True)
        )

    def dips(self, evaluator: Evaluator) -> bool:
        """Whether the density falls well below that of the groups' best draws, between them."""
        ends = self.pair[np.where(self.sides, self.pair.totals, -np.inf).argmax(axis=1)]
        gap = displacement(ends.points[1], ends.points[0], evaluator.period)
        chord = evaluator(ends.points[0] + CHORD_STOPS[: evaluator.remaining, None] * gap)
        return bool((chord < ends.totals.min() + np.log(FLOOR_SHARE)).any())


def _parted_by_draws(contact: Contact) -> bool:
    """Whether the draws show a valley.

    Where the density is level, it may be only the bend of a ridge, or a stretch that was missed.
    """
    is_plain = contact.valley.is_clear or contact.has_gap
    is_faint = contact.size >= FEW_DRAWS and contact.valley.log_ratio < -2 * contact.valley.error
    if is_plain and contact.size >= MANY_DRAWS and contact.peaks:
        return True
    return (is_plain or is_faint) and not contact.is_level


def is_parted(contact: Contact, laplace: Laplace) -> bool:
    """Whether a valley parts two groups.

    Their peaks decide where the draws cannot tell, since each seed's would give its own verdict.
    Where the density is level they are points of a ridge, and their curvature says nothing.
    """
    is_significant = abs(contact.valley.log_ratio) > CLEAR_ERRORS * contact.valley.error
    draws_can_tell = contact.size >= FEW_DRAWS and (is_significant or contact.is_level)
    if contact.peaks is None or contact.has_gap or draws_can_tell:
        return _parted_by_draws(contact)
    log_ratio = laplace.log_ratio(contact.peaks, [contact.pair.points[s] for s in contact.sides])
    return _parted_by_draws(contact) if np.isnan(log_ratio) else log_ratio < 0
