"""Joins the cells that no valley parts. A *region* is a set of cells that are joined so far.

A symmetry makes copies of each cell. Copy g of cell j is its image under element g, and a join
between two cells is made between all their copies.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._checks import Array, Indices, Mask
from ..._engine.mixture import Mixture
from ..._engine.symmetry import Group
from ..._evaluation.evaluator import Evaluator
from ..._geometry import wrapped
from .contacts import Contact, parted
from .depth import FEW_DRAWS
from .frame import FramedDraws, ModeFrame

DISTANCE_DRAWS = 24  # of a cell, enough to tell which other cells are near it
NEIGHBOURS = 3  # that each cell tries in a pass: one each way along a ridge, and one to spare
JOINING_PASSES = 5  # at most; by then a cell has tried all that could touch it
REMOTE_WIDTHS = 10.0  # beyond a cell's usual radius, from which no well-drawn cell touches it
SHALLOW_DIP = 0.3  # in mean log density, below its region's: a cell that may lie in a valley
DEEP_DIP = 1.5  # and one that surely does, though a few draws cannot show how thin the mass is
REGION_DRAWS = 4000  # at most, on each side of a valley; more would only cost time


class Link(NamedTuple):
    """A possible join, from ``cell`` to copy ``element`` of ``other``."""

    cell: int
    element: int
    other: int
    contact: Contact


@dataclass
class Joiner:
    """The cells, and the regions into which their copies have been joined."""

    evaluator: Evaluator
    frame: ModeFrame
    group: Group
    products: Indices  # entry (g, h) is the element that does h and then g
    cells: list[FramedDraws]
    tops: FramedDraws  # of each cell
    peaked: Mask  # the cells whose top is a peak
    rng: np.random.Generator

    def __post_init__(self) -> None:
        # The region of each copy, as (element, cell).
        self._regions = np.arange(len(self.group) * len(self.cells)).reshape(-1, len(self.cells))
        self._inverses = self.products.argmin(axis=1)
        self._sizes = np.array([len(cell) for cell in self.cells])
        self._masses = np.array([cell.weights.sum() for cell in self.cells])
        self._weighted_heights = np.array([cell.weights @ cell.heights for cell in self.cells])

    def modes(self, ellipsoids: Mixture) -> Indices:
        """The mode of each copy of each cell, as (element, cell)."""
        distances = self._distances(ellipsoids)
        sparse = []
        for _ in range(JOINING_PASSES):
            links = self._nearest(distances)
            verdicts = parted(self.evaluator, [link.contact for link in links])
            links = [links[row] for row in np.flatnonzero(~verdicts)]
            sparse += [link for link in links if link.contact.is_sparse]
            before = self._regions.copy()
            self._join_all([link for link in links if not link.contact.is_sparse])
            if (self._regions == before).all():
                break
        # These come last, when the regions are whole enough to show a valley between them.
        self._join_all(sparse)
        return np.unique(self._regions, return_inverse=True)[1].reshape(self._regions.shape)

    def _image(self, element: int, draws: FramedDraws) -> FramedDraws:
        if element == 0:
            return draws
        points = self.group.select(np.array([element])).images(draws.points)[0]
        points = wrapped(points, self.evaluator.lower, self.evaluator.period)
        places = self.frame.places(self.evaluator.user_points(points), self.rng)
        return replace(draws, points=points, places=places)

    def _distances(self, ellipsoids: Mixture) -> Array:
        """The gaps between cells in widths, as (element, other, cell). Infinite if out of reach."""
        samples = [cell.at_most(DISTANCE_DRAWS) for cell in self.cells]
        firsts = np.cumsum([0, *map(len, samples[:-1])])
        together = FramedDraws.joined(samples)
        images = (self._image(g, together).places for g in range(len(self.group)))
        squared = np.array([np.minimum.reduceat(ellipsoids.distances(x), firsts) for x in images])
        distances = np.sqrt(np.minimum(squared, squared[self._inverses].swapaxes(1, 2)))
        np.fill_diagonal(distances[0], np.inf)
        # A few stray draws may belong to a cell however far off, if it is their nearest.
        reach = np.where(self._sizes < FEW_DRAWS, distances.min(axis=(0, 1)), 0)
        reach = np.maximum(reach, np.sqrt(len(self.frame.period)) + REMOTE_WIDTHS)
        return np.where(distances <= reach, distances, np.inf)

    def _nearest(self, distances: Array) -> list[Link]:
        """Links from each cell to its nearest in other regions. ``distances`` forgets the pairs."""
        links = []
        for cell, region in enumerate(self._regions[0]):
            apart = np.where(self._regions == region, np.inf, distances[..., cell]).ravel()
            nearest = np.argsort(apart, kind="stable")[:NEIGHBOURS]
            for copy in nearest[apart[nearest] < np.inf]:
                element, other = divmod(int(copy), len(self.cells))
                distances[element, other, cell] = np.inf
                distances[self._inverses[element], cell, other] = np.inf
                links.append(Link(cell, element, other, self._contact(cell, element, other)))
        return links

    def _contact(self, cell: int, element: int, other: int) -> Contact:
        distant = self._image(element, self.cells[other])
        contact = Contact.between(self.cells[cell], distant, self.frame.period)
        smaller = cell if self._sizes[cell] < self._sizes[other] else other
        contact.peaked = bool(self.peaked[smaller])
        if self.peaked[[cell, other]].all():
            distant_peak = self._image(element, self.tops[other : other + 1])
            contact.peaks = FramedDraws.joined([self.tops[cell : cell + 1], distant_peak])
        return contact

    def _draws_of(self, region: int) -> FramedDraws:
        """A region's draws, evenly thinned."""
        elements, cells = np.nonzero(self._regions == region)
        step = math.ceil(self._sizes[cells].sum() / REGION_DRAWS)
        parts = [self.cells[cell].at_most(math.ceil(self._sizes[cell] / step)) for cell in cells]
        return FramedDraws.joined(list(map(self._image, elements.tolist(), parts)))

    def _total(self, region: int, of_cells: Array | Indices | Mask) -> float:
        """The sum over a region of a figure that each cell has."""
        return float((self._regions == region).sum(axis=0) @ of_cells)

    def _dip(self, region: int, contact: Contact) -> float:
        """How far the mean log density at a contact lies below that of a region."""
        mean = self._total(region, self._weighted_heights) / self._total(region, self._masses)
        return mean - contact.height

    def _are_parted(self, ends: list[int], contact: Contact) -> bool:
        """Whether a valley parts two whole regions, though two of their cells seem to touch."""
        if np.isin(self._regions, ends).sum() == 2:  # the contact has been judged already
            return False
        for end in ends:
            if self._total(end, self._sizes) < FEW_DRAWS and not self._total(end, self.peaked):
                return False
        # A ring or a bent ridge thins along a straight line too, but its density holds up.
        dip = min(self._dip(end, contact) for end in ends)
        if dip < SHALLOW_DIP and not contact.is_sparse:
            return False
        whole = Contact.between(self._draws_of(ends[0]), self._draws_of(ends[1]), self.frame.period)
        scatter = min(whole.pair.heights[side].std() for side in whole.sides)
        if dip > DEEP_DIP + 2 * scatter / np.sqrt(contact.size):
            return True
        is_ridge = dip < DEEP_DIP and whole.is_level
        return whole.valley.log_ratio < -2 * whole.valley.error and not is_ridge

    def _bridges_copies(self, own: int, bridge: int, contact: Contact) -> bool:
        """Whether a region that is its own copy would join copies of another, across a valley."""
        own_element, own_cell = np.argwhere(self._regions == own)[0]
        bridge_element, bridge_cell = np.argwhere(self._regions == bridge)[0]
        keeps_bridge = self._regions[self.products[:, bridge_element], bridge_cell] == bridge
        copies = self._regions[self.products[keeps_bridge, own_element], own_cell]
        copies = copies[copies != own]
        if len(copies) == 0 or self._total(own, self._sizes) < FEW_DRAWS:
            return False
        dip = self._dip(own, contact)
        if dip < SHALLOW_DIP and contact.size >= FEW_DRAWS and not contact.is_sparse:
            return False
        near = FramedDraws.joined([self._draws_of(own), self._draws_of(bridge)])
        whole = Contact.between(near, self._draws_of(copies.min()), self.frame.period)
        return whole.valley.is_clear and not (dip < DEEP_DIP and whole.is_level)

    def _join_all(self, links: list[Link]) -> None:
        """Join the regions at the ends of each link and of its copies, unless they are parted."""
        regions = self._regions
        # From the highest down, so that a cell in a valley joins one side and not both.
        for cell, element, other, contact in sorted(links, key=lambda link: -link.contact.height):
            near = regions[0, cell]
            far = regions[element, other]
            if near == far or self._are_parted([near, far], contact):
                continue
            if self._bridges_copies(near, far, contact) or self._bridges_copies(far, near, contact):
                continue
            for g, partner in enumerate(self.products[:, element]):
                regions[regions == regions[partner, other]] = regions[g, cell]
