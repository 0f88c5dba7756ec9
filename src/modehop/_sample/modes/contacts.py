"""Where two groups of draws meet, and whether a valley parts them there."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._checks import Array, Indices, Mask
from ..._evaluation.evaluator import Evaluator
from ..._geometry import squares
from .depth import CLEAR_ERRORS, FEW_DRAWS, Valley, discriminant, valley_between, whitener
from .evaluated import CHORD_STOPS, chords_dip, log_ratio_by_peaks
from .frame import FramedDraws, unrolled

BORDER_DRAWS = 200  # on a side, with which a border's noise equals its own vagueness
EMPTY_VALLEY = -4.0  # a log ratio that parts well-drawn sides, though in a funnel no chord dips
WELL_MEASURED = 0.15  # the error of a log ratio that gives the floor to a seventh of itself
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
    peaked: bool = False  # whether the group with fewer draws has a peak of its own
    peaks: FramedDraws | None = None  # if each group has one

    @classmethod
    def between(cls, near: FramedDraws, distant: FramedDraws, period: Array) -> Contact:
        pair = FramedDraws.joined([near, distant])
        far = np.arange(len(pair)) >= len(near)
        places = unrolled(pair.places, period)
        positions = discriminant(places, pair.weights, far)[1]
        return cls(pair, far, places, positions, valley_between(positions, pair.weights, far))

    @cached_property
    def sides(self) -> list[Indices]:
        """The rows of each group, from the border outwards."""
        order = np.argsort(np.where(self.far, self.positions, -self.positions), kind="stable")
        return [order[~self.far[order]], order[self.far[order]]]

    @property
    def size(self) -> int:
        """The number of draws in the smaller group."""
        return min(map(len, self.sides))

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
        if self.has_gap:
            return True
        if self.size >= FEW_DRAWS:
            return self.valley.is_clear
        return self.valley.log_ratio < 0 and not self.is_level

    @cached_property
    def is_level(self) -> bool:
        """Whether the density of either group holds up all the way to the border."""
        near = self.places[~self.far]
        far = self.places[self.far]
        onward = far.mean(axis=0) - near.mean(axis=0)
        near_fall = _fall(near, self.pair.heights[~self.far], onward)
        far_fall = _fall(far, self.pair.heights[self.far], -onward)
        return min(near_fall, far_fall) < LEVEL_FALL


def _parted_by_peaks(evaluator: Evaluator, contact: Contact) -> bool | None:
    """The verdict of the two peaks' curvature, or None if the draws must give it.

    The peaks decide where the draws cannot tell, since each seed's would give its own verdict.
    Where the density is level they are points of a ridge, and their curvature says nothing.
    """
    if contact.peaks is None or contact.has_gap:
        return None
    is_significant = abs(contact.valley.log_ratio) > CLEAR_ERRORS * contact.valley.error
    if contact.size >= FEW_DRAWS and (is_significant or contact.is_level):
        return None
    sides = [contact.pair.points[~contact.far], contact.pair.points[contact.far]]
    log_ratio = log_ratio_by_peaks(evaluator, contact.peaks, sides)
    return None if np.isnan(log_ratio) else log_ratio < 0


def _parted_by_draws(contact: Contact) -> bool:
    """Whether the draws show a valley. Beside a peak, a well-measured one needs no significance."""
    valley = contact.valley
    if contact.size < FEW_DRAWS:
        return valley.is_clear or (contact.peaked and contact.has_gap)
    if valley.is_clear or contact.has_gap:
        return True
    error = max(valley.error - WELL_MEASURED, 0) if contact.peaked else valley.error
    return valley.log_ratio < -2 * error and not contact.is_level


def _may_be_unsampled(contact: Contact) -> bool:
    """Whether the valley that the draws show may be only a stretch that the chains missed."""
    if contact.size < FEW_DRAWS:
        return True
    if contact.size >= BORDER_DRAWS and (contact.peaks or contact.valley.log_ratio < EMPTY_VALLEY):
        return False
    return contact.is_sparse and contact.is_level


def _chord_ends(contact: Contact) -> FramedDraws:
    """The two groups' draws that are nearest to the border, and then their highest."""
    nearest = [side[0] for side in contact.sides]
    highest = [side[contact.pair.totals[side].argmax()] for side in contact.sides]
    return contact.pair[np.array(nearest + highest)]


def parted(evaluator: Evaluator, contacts: list[Contact]) -> Mask:
    """Whether a valley parts each contact: by its peaks, or else by its draws and two chords."""
    verdicts = np.zeros(len(contacts), bool)
    doubted = []
    for row, contact in enumerate(contacts):
        verdict = _parted_by_peaks(evaluator, contact)
        if verdict is None:
            verdict = _parted_by_draws(contact)
            if verdict and _may_be_unsampled(contact):
                doubted.append(row)
        verdicts[row] = verdict
    doubted = doubted[: evaluator.remaining // (2 * len(CHORD_STOPS))]
    if doubted:
        ends = FramedDraws.joined([_chord_ends(contacts[row]) for row in doubted])
        dips = chords_dip(evaluator, ends[::2], ends[1::2])
        verdicts[doubted] = dips.reshape(-1, 2).all(axis=1)
    return verdicts
