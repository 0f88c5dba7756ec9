"""Joins the cells that no valley parts. A *region* is a set of cells that are joined so far.

A symmetry makes copies of each cell. Copy g of cell j is its image under element g, and a join
between two cells is made between all their copies.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._checks import Array, Indices, Mask
from ..._engine.mixture import Mixture
from ..._engine.symmetry import Group
from ..._evaluation.evaluator import Evaluator
from ..._geometry import wrapped
from .contacts import Contact, is_parted
from .depth import FEW_DRAWS
from .frame import FramedDraws, ModeFrame
from .laplace import Laplace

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
    laplace: Laplace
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
        self._strays = (self._sizes < FEW_DRAWS) & ~self.peaked  # only a few draws, with no peak
        # Each cell's mean log density, less two errors, or a small one would be highest by chance.
        self._levels = np.array(
            [cell.heights.mean() - 2 * cell.heights.std() / len(cell) ** 0.5 for cell in self.cells]
        )

    def modes(self, ellipsoids: Mixture) -> Indices:
        """The mode of each copy of each cell, as (element, cell)."""
        distances = self._distances(ellipsoids)
        sparse = []
        trying = list(range(len(self.cells)))
        for _ in range(JOINING_PASSES):
            links = list(filter(self._may_join, self._nearest(trying, distances)))
            sparse += [link for link in links if link.contact.is_sparse]
            self._join_all([link for link in links if not link.contact.is_sparse])
            # A cell that is parted from its nearest neighbours touches no others.
            trying = sorted({cell for link in links for cell in (link.cell, link.other)})
        # These come last, when the regions are whole enough to show a valley between them.
        self._join_all(sparse)
        return np.unique(self._regions, return_inverse=True)[1].reshape(self._regions.shape)

    def _may_join(self, link: Link) -> bool:
        """Whether no valley parts two cells."""
        if not is_parted(link.contact, self.laplace):
            return True
        # A few draws with no peak may be a chain's trip into a tail, so the density must dip too.
        return any(self._strays[[link.cell, link.other]]) and not link.contact.dips(self.evaluator)

    def _image(self, elements: Indices | int, draws: FramedDraws) -> FramedDraws:
        if not np.any(elements):
            return draws
        points = self.group.apply(np.broadcast_to(elements, len(draws)), draws.points)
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

    def _nearest(self, cells: list[int], distances: Array) -> Iterator[Link]:
        """Links from cells to their nearest in other regions. ``distances`` forgets the pairs."""
        for cell in cells:
            apart = np.where(self._regions == self._regions[0, cell], np.inf, distances[..., cell])
            nearest = np.argsort(apart, axis=None, kind="stable")[:NEIGHBOURS]
            for copy in nearest[apart.flat[nearest] < np.inf]:
                element, other = divmod(int(copy), len(self.cells))
                distances[element, other, cell] = np.inf
                distances[self._inverses[element], cell, other] = np.inf
                yield Link(cell, element, other, self._contact(cell, element, other))

    def _contact(self, cell: int, element: int, other: int) -> Contact:
        distant = self._image(element, self.cells[other])
        contact = Contact.between(self.cells[cell], distant, self.frame.period)
        if self.peaked[[cell, other]].all():
            distant_peak = self._image(element, self.tops[other : other + 1])
            contact.peaks = FramedDraws.joined([self.tops[cell : cell + 1], distant_peak])
        return contact

    def _draws_of(self, region: int) -> FramedDraws:
        """A region's draws, evenly thinned."""
        elements, rows = np.nonzero(np.repeat(self._regions == region, self._sizes, axis=1))
        step = 1 + len(rows) // REGION_DRAWS
        draws = FramedDraws.joined(self.cells)[rows[::step]]
        return self._image(elements[::step], replace(draws, weights=step * draws.weights))

    def _cells_of(self, region: int) -> Indices:
        return np.nonzero(self._regions == region)[1]

    def _copies_of(self, region: int) -> Indices:
        """The image of a region under each element."""
        element, cell = np.argwhere(self._regions == region)[0]
        return self._regions[self.products[:, element], cell]

    def _dip(self, region: int, contact: Contact) -> float:
        """How far the mean log density at a contact lies below that of a region's highest cell."""
        return float(self._levels[self._cells_of(region)].max()) - contact.height

    def _are_parted(self, ends: list[int], contact: Contact) -> bool:
        """Whether a valley parts two whole regions, though two of their cells seem to touch."""
        has_been_judged = np.isin(self._regions, ends).sum() == 2
        has_stray_end = any(self._strays[self._cells_of(end)].all() for end in ends)
        if has_stray_end or (has_been_judged and not contact.has_gap):
            return False
        # A ring or a bent ridge thins along a straight line too, but its density holds up.
        dip = min(self._dip(end, contact) for end in ends)
        if dip < SHALLOW_DIP and not contact.is_sparse:
            return False
        whole = Contact.between(self._draws_of(ends[0]), self._draws_of(ends[1]), self.frame.period)
        scatter = min(whole.pair.heights[side].std() for side in whole.sides)
        if whole.has_gap or dip > DEEP_DIP + 2 * scatter / np.sqrt(contact.size):
            return True
        is_ridge = dip < DEEP_DIP and whole.is_level
        return whole.valley.log_ratio < -2 * whole.valley.error and not is_ridge

    def _bridges_copies(self, own: int, bridge: int, contact: Contact) -> bool:
        """Whether a region that is its own copy would join copies of another, across a valley."""
        copies = np.setdiff1d(self._copies_of(own)[self._copies_of(bridge) == bridge], own)
        if len(copies) == 0 or self._sizes[self._cells_of(own)].sum() < FEW_DRAWS:
            return False
        if self._dip(own, contact) < self._dip(bridge, contact):  # a higher region is no valley
            return False
        near = FramedDraws.joined([self._draws_of(own), self._draws_of(bridge)])
        whole = Contact.between(near, self._draws_of(copies.min()), self.frame.period)
        return whole.valley.is_clear and not (self._dip(own, contact) < DEEP_DIP and whole.is_level)

    def _join_all(self, links: list[Link]) -> None:
        """Join the regions at the ends of each link and of its copies, unless they are parted."""
        refused = set()  # pairs of regions, which a link across a gap need not try again
        # From the highest down, so that a cell in a valley joins one side and not both.
        for cell, element, other, contact in sorted(links, key=lambda link: -link.contact.height):
            near = self._regions[0, cell]
            far = self._regions[element, other]
            if (
                near == far
                or (contact.has_gap and (near, far) in refused)
                or self._are_parted([near, far], contact)
                or self._bridges_copies(near, far, contact)
                or self._bridges_copies(far, near, contact)
            ):
                refused.add((near, far))
                continue
            for own, joined in zip(self._regions, self.products[:, element], strict=True):
                self._regions[self._regions == self._regions[joined, other]] = own[cell]
