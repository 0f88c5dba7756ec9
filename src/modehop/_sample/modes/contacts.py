"""Where two groups of draws meet, and whether a valley parts them there."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._checks import Array, Indices, Mask
from ..._evaluation.evaluator import Evaluator
from ..._geometry import displacement
from .frame import Cloud, Frame, unrolled
from .probes import (
    CHORD,
    CREST_COST,
    LINE_COST,
    chords_dip,
    crests,
    depth_by_crest,
    depth_by_lines,
    depth_by_peaks,
)
from .valleys import CLEAR, FEW, Valley, discriminant, valley, whitener

SLIGHT = 0.01  # of the mass. A lighter clump with no peak and no dip is a chain's stay in a tail
DOUBTFUL = 0.4  # an excess above which a valley is too shallow to be worth evaluations
EMPTY = -4.0  # an excess that parts well-drawn sides, though in a funnel no chord dips between them
BORDER_DRAWS = 200  # on a side, with which a border's noise equals its own vagueness
CONSISTENT = 0.5  # in excess: how far the draws may be from what Gaussian peaks foretell
PRECISE = 0.15  # the error of an excess that is well measured
FILLED = 0.3  # the excess of a valley that other draws have filled
FILLING = 1.1  # times the draws, with fewer than which that can only be noise
BORDER = 0.95  # the quantile of a side, towards the other, that stands for its border
# From a side's top to its border the log density of a Gaussian falls by 0.9 or more, even where it
# overlaps as much as a mode can. On a ring or a bent ridge, that of the lower side does not fall.
LEVEL = 0.3
SURE_FALL = 0.35  # the largest error of that fall at which it tells the two apart
FITTED_DRAWS = (10, 1000)  # the fewest and the most from which a fall is judged


def _fall(places: Array, heights: Array, onward: Array) -> float:
    """By how much a side's log density falls along a direction. It is infinite if unknown."""
    if len(places) < FITTED_DRAWS[0] or not (places @ onward).std() > 0:
        return np.inf
    offsets = places - places.mean(axis=0)
    along = offsets @ onward / (offsets @ onward).std()
    white = offsets @ whitener(offsets, np.full(len(offsets), 1 / len(offsets)))
    # The distance across explains most of the scatter of the heights, in many dimensions.
    across = np.einsum("ij,ij->i", white, white) - along**2
    terms = np.column_stack([along, along**2, across, np.ones(len(along))])
    solver = np.linalg.pinv(terms)
    coefficients = solver @ (heights - heights.mean())
    stops = np.quantile(along, np.linspace(1 - BORDER, BORDER, 9))
    powers = np.column_stack([stops, stops**2])
    change = powers[(powers @ coefficients[:2]).argmax()] - powers[-1]
    scatter = (heights - terms @ coefficients).std(ddof=4)
    error = scatter * np.linalg.norm((powers[len(stops) // 2] - powers[-1]) @ solver[:2])
    return float(change @ coefficients[:2]) if error < SURE_FALL else np.inf


@dataclass
class Contact:
    """Two groups of draws, seen along the direction that best tells them apart."""

    pair: Cloud
    far: Mask  # the draws of the second group
    direction: Array
    positions: Array
    valley: Valley
    places: Array  # with the circles cut open
    peaked: bool = False  # whether the group with fewer draws has a peak of its own
    peaks: Cloud | None = None  # if each group has one
    parted: bool = False
    by_peaks: bool = False  # whether those peaks, or the density between them, have decided that

    @classmethod
    def between(cls, near: Cloud, distant: Cloud, period: Array) -> Contact:
        pair = Cloud.joined([near, distant])
        far = np.arange(len(pair)) >= len(near)
        places = unrolled(pair.places, period)
        direction, positions = discriminant(places, pair.weights, far)
        return cls(pair, far, direction, positions, valley(positions, pair.weights, far), places)

    @cached_property
    def sides(self) -> list[Indices]:
        """The rows of each, from the border outwards."""
        order = np.argsort(np.where(self.far, self.positions, -self.positions), kind="stable")
        return [order[~self.far[order]], order[self.far[order]]]

    @property
    def size(self) -> int:
        return min(map(len, self.sides))

    @property
    def has_gap(self) -> bool:
        near, far = (self.positions[side[0]] for side in self.sides)
        return bool(far - near > self.valley.widths.sum())

    @property
    def is_weak(self) -> bool:
        """Whether the sides are unparted though the draws between them are thin."""
        if self.size >= FEW:
            return self.has_gap or self.valley.clear
        return self.has_gap or (self.valley.excess < 0 and not self.is_level)

    @property
    def is_in_doubt(self) -> bool:
        """Whether more draws could well change the verdict on two peaks, or move their border."""
        close = abs(self.valley.excess) < CLEAR * self.valley.error or self.size < BORDER_DRAWS
        return bool(self.peaks and close and not (self.has_gap or self.is_level))

    @property
    def is_divide(self) -> bool:
        """Whether a well-measured valley parts two peaks here, which no stray draws may bridge."""
        measured = self.by_peaks or (self.peaked and self.size >= FEW and not self.has_gap)
        return bool(self.parted and measured)

    def is_filled_by(self, near: Cloud, distant: Cloud, period: Array) -> bool:
        """Whether the valley goes when each side has all the draws that its region has here."""
        count = len(self.pair)
        centre = self.places.mean(axis=0)
        matrix = whitener(self.places - centre, np.full(count, 1 / count))
        own, *others = (
            np.square(displacement(part.places, centre, period) @ matrix).sum(axis=1)
            for part in (self.pair, near, distant)
        )
        near = near[others[0] <= own.max()]
        distant = distant[others[1] <= own.max()]
        if not (len(near) and len(distant)) or len(near) + len(distant) < FILLING * count:
            return False
        fuller = Contact.between(near, distant, period).valley
        return fuller.excess + fuller.error > max(self.valley.excess, 0) + FILLED

    @cached_property
    def height(self) -> float:
        """The lower of the two sides' mean log densities."""
        return min(float(self.pair.heights[side].mean()) for side in self.sides)

    @cached_property
    def is_level(self) -> bool:
        """Whether the density of either side holds up all the way to the border."""
        near, far = (
            rows[:: 1 + len(rows) // FITTED_DRAWS[1]]
            for rows in map(np.flatnonzero, (~self.far, self.far))
        )
        onward = self.places[far].mean(axis=0) - self.places[near].mean(axis=0)
        return any(
            _fall(self.places[rows], self.pair.heights[rows], sign * onward) < LEVEL
            for rows, sign in ((near, 1), (far, -1))
        )


def _parts(contact: Contact, excess: float, error: float) -> bool:
    """Between peaks a well-measured valley is taken as it is. Any other must be significant."""
    return bool(excess < -2 * max(error - PRECISE * contact.peaked, 0))


def _without_dips(evaluator: Evaluator, contacts: list[Contact]) -> list[Contact]:
    """Those that a chord crosses on the level, between their nearest or their highest draws."""
    contacts = contacts[: evaluator.remaining // (2 * len(CHORD))]
    if not contacts:
        return []
    parts = []
    for contact in contacts:
        highest = [side[contact.pair.totals[side].argmax()] for side in contact.sides]
        parts.append(contact.pair[np.array([side[0] for side in contact.sides] + highest)])
    ends = Cloud.joined(parts)
    dips = chords_dip(evaluator, ends[::2], ends[1::2])
    return [
        contact for contact, dip in zip(contacts, dips[::2] & dips[1::2], strict=True) if not dip
    ]


def _measure(
    evaluator: Evaluator, frame: Frame, contact: Contact, rng: np.random.Generator
) -> None:
    counted = contact.valley
    line = contact.pair, contact.far, contact.direction, contact.positions, counted
    if measured := depth_by_lines(evaluator, frame, *line, rng):
        excess, error = measured
        # The counts of draws that follow one another are less sure than they seem.
        conflict = excess - counted.excess > CLEAR * np.hypot(error, counted.error)
        if counted.excess - excess > CLEAR * np.hypot(error, counted.error):
            return  # the lines have left a curved ridge
        share = 0 if conflict else error**2 / (error**2 + counted.error**2)
        excess = excess + share * (counted.excess - excess)
        error = error * np.sqrt(1 - share)
        contact.parted = _parts(contact, excess, error)


def _judge_close_calls(evaluator: Evaluator, contacts: list[Contact]) -> None:
    """Near the threshold, draws would give each seed its own verdict, and peaks do not."""
    for contact in contacts:
        counted = contact.valley.excess
        if contact.peaks and contact.size >= FEW and abs(counted) < CONSISTENT:
            excess = depth_by_peaks(evaluator, contact.peaks, contact.pair, contact.far)
            if abs(excess - counted) < CONSISTENT:
                contact.parted = excess < 0
                contact.by_peaks = True


def _judge_by_crests(evaluator: Evaluator, frame: Frame, contacts: list[Contact]) -> None:
    """For peaks whose draws are too few to measure the valley between them."""
    wanted = [
        (contact, contact.peaks)
        for contact in contacts
        if contact.peaks and contact.valley.error > PRECISE and not contact.by_peaks
        if not (contact.has_gap or (contact.valley.clear and contact.size >= FEW))
    ][: evaluator.remaining // CREST_COST]
    if not wanted:
        return
    ends = Cloud.joined([peaks for _, peaks in wanted])
    lines = crests(evaluator, frame, ends[::2], ends[1::2])
    for (contact, _), crest in zip(wanted, lines, strict=True):
        found = contact.valley
        line = crest, contact.pair, contact.direction, frame.period, found.far_is_lighter
        excess = depth_by_crest(*line)
        # The crest is believed, unless the draws surely say the opposite.
        if excess is not None and np.sign(excess) * found.excess > -2 * found.error:
            contact.parted = excess < 0
            contact.by_peaks = True


def judge(
    evaluator: Evaluator, frame: Frame, contacts: list[Contact], rng: np.random.Generator
) -> None:
    """Set ``parted``: by the draws if they suffice, else by crests, chords or the costly lines."""
    suspect = []
    close = []
    _judge_close_calls(evaluator, contacts)
    _judge_by_crests(evaluator, frame, contacts)
    for contact in (contact for contact in contacts if not contact.by_peaks):
        found = contact.valley
        if contact.size < FEW:
            contact.parted = found.clear or (contact.peaked and contact.has_gap)
            suspect += [contact] * contact.parted
        elif found.clear or contact.has_gap:
            contact.parted = True
            if not (contact.size >= BORDER_DRAWS and (contact.peaks or found.excess < EMPTY)):
                suspect += [contact] * (not contact.peaked or contact.is_level)
        elif found.excess < min(CLEAR * found.error, DOUBTFUL) and not contact.is_level:
            contact.parted = _parts(contact, found.excess, found.error)
            close.append(contact)
    for contact in _without_dips(evaluator, suspect):
        lighter = contact.pair.weights[contact.far == contact.valley.far_is_lighter].sum()
        contact.parted = bool(contact.size >= FEW and lighter > SLIGHT and not contact.is_level)
        close += [contact] * contact.parted
    # Valleys between peaks are likelier to be real than those between the pieces of a ridge.
    for contact in sorted(close, key=lambda contact: (not contact.peaked, -contact.size)):
        if evaluator.remaining >= LINE_COST:
            _measure(evaluator, frame, contact, rng)
