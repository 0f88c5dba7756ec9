"""Joins the cells that no valley parts.

A symmetry makes copies of each cell. Copy g of cell j is its image under element g, and a join
between two cells is made between all their copies.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._checks import Array, Indices, Mask
from ..._engine.mixture import Mixture
from ..._evaluation.evaluator import Evaluator
from .contacts import FILLED, Contact, judge
from .frame import Cloud, Frame
from .valleys import FEW

SCOUTS = 24  # draws of a cell, by which its distance from the others is measured
NEIGHBOURS = 3  # that each cell tries in a pass
PASSES = 5
REMOTE = 10.0  # widths beyond a cell's usual radius, from which no well-drawn cell touches it
LOW = 0.3  # in mean log density, below its region's: a cell that may lie in a valley
DEEP = 1.5  # and one that surely does, though a few draws cannot show how thin the mass is
SLIVER = 0.15  # of the draws beside a valley: a smaller cell may straddle it, and joins nothing
REGION_DRAWS = 4000  # at most, on each side of a valley


class Link(NamedTuple):
    """From ``cell`` to copy ``element`` of ``other``."""

    cell: int
    element: int
    other: int
    distance: float
    contact: Contact


@dataclass
class Joiner:
    evaluator: Evaluator
    frame: Frame
    mixture: Mixture
    cells: list[Cloud]
    tops: Cloud  # of each cell
    peaked: Mask  # the cells whose top is a peak
    products: Indices  # entry (g, h) is the element that does h and then g
    image: Callable[[int, Cloud], Cloud]
    rng: np.random.Generator
    regions: Indices = field(init=False)  # (element, cell)
    wanted_draws: bool = False  # whether some pair of peaks was judged in doubt

    def __post_init__(self) -> None:
        self.regions = np.arange(len(self.products) * len(self.cells)).reshape(-1, len(self.cells))
        self._inverses = self.products.argmin(axis=1)
        self._sizes = np.array([len(cell) for cell in self.cells])
        self._masses = np.array([cell.weights.sum() for cell in self.cells])
        self._heights = np.array([cell.weights @ cell.heights for cell in self.cells])
        self._divides: list[Link] = []
        self._wholes: dict[frozenset[int], Contact] = {}  # between regions, as they now are

    def modes(self) -> Indices:
        """The mode of each copy of each cell."""
        distances = self._distances()
        weak = []
        for _ in range(PASSES):
            links = self._nearest(distances)
            judge(self.evaluator, self.frame, [link.contact for link in links], self.rng)
            self.wanted_draws |= any(link.contact.is_in_doubt for link in links)
            self._divides += [link for link in links if link.contact.is_divide]
            links = [link for link in links if not link.contact.parted]
            weak += [link for link in links if link.contact.is_weak]
            firm = [link for link in links if not link.contact.is_weak]
            # From the highest down, so that a cell in a valley joins one side and not both.
            firm.sort(key=lambda link: -link.contact.height)
            if not sum(map(self._join, firm)):
                break
        for link in sorted(weak, key=lambda link: link.distance):
            self._join(link)
        return np.unique(self.regions, return_inverse=True)[1].reshape(self.regions.shape)

    def _distances(self) -> Array:
        """(element, other, cell), in widths. It is infinite for pairs not worth a look."""
        scouts = [cell.at_most(SCOUTS) for cell in self.cells]
        firsts = np.cumsum([0, *map(len, scouts[:-1])])
        together = Cloud.joined(scouts)
        squares = np.array(
            [
                np.minimum.reduceat(self.mixture.distances(self.image(g, together).places), firsts)
                for g in range(len(self.products))
            ]
        )
        squares = np.minimum(squares, squares[self._inverses].swapaxes(1, 2))
        distances = np.sqrt(np.minimum(squares, 1e300))
        distances[0, np.arange(len(scouts)), np.arange(len(scouts))] = np.inf
        # A few stray draws may belong to a cell however far off, if it is their nearest.
        nearest = np.sort(distances.reshape(-1, len(scouts)), axis=0)[: 2 * NEIGHBOURS]
        reach = np.where(self._sizes < FEW, np.where(self.peaked, nearest[0], nearest[-1]), 0)
        reach = np.maximum(reach, np.sqrt(len(self.frame.period)) + REMOTE)
        return np.where(distances <= reach, distances, np.inf)

    def _nearest(self, distances: Array) -> list[Link]:
        """From each cell to its nearest in other regions. ``distances`` forgets those pairs."""
        links = []
        for cell, near in enumerate(self.cells):
            apart = np.where(self.regions == self.regions[0, cell], np.inf, distances[..., cell])
            for flat in np.argsort(apart, axis=None, kind="stable")[:NEIGHBOURS]:
                element, other = divmod(int(flat), len(self.cells))
                if (distance := apart[element, other]) < np.inf:
                    distances[element, other, cell] = np.inf
                    distances[self._inverses[element], cell, other] = np.inf
                    distant = self.image(element, self.cells[other])
                    contact = Contact.between(near, distant, self.frame.period)
                    contact.peaked = bool(self.peaked[cell if len(near) < len(distant) else other])
                    if self.peaked[cell] and self.peaked[other]:
                        own, theirs = (self.tops[i : i + 1] for i in (cell, other))
                        contact.peaks = Cloud.joined([own, self.image(element, theirs)])
                    links.append(Link(cell, element, other, distance, contact))
        return links

    def _draws_of(self, region: int) -> Cloud:
        elements, cells = np.nonzero(self.regions == region)
        step = -(-self._sizes[cells].sum() // REGION_DRAWS)
        parts = (self.cells[cell].at_most(-(-len(self.cells[cell]) // step)) for cell in cells)
        return Cloud.joined(
            [self.image(g, part) for g, part in zip(elements.tolist(), parts, strict=True)]
        )

    def _divided(self, ends: list[int], link: Link) -> bool:
        """Whether a copy of this link runs between the regions, and their draws bear it out."""
        near = self.regions[:, link.cell]
        far = self.regions[self.products[:, link.element], link.other]
        if not (np.isin(near, ends) & np.isin(far, ends) & (near != far)).any():
            return False
        sides = self._draws_of(near[0]), self._draws_of(far[0])
        return not link.contact.is_filled_by(*sides, self.frame.period)

    def _valley_between(self, ends: list[int], contact: Contact) -> bool:
        """Whether two whole regions are parted, though two of their cells seem not to be."""
        counts = np.array([(self.regions == end).sum(axis=0) for end in ends])
        substantial = (counts @ self.peaked > 0) | (counts @ self._sizes >= FEW)
        if counts.sum() == 2 or not substantial.all():
            return False
        sure = contact.size >= FEW and (contact.valley.excess > FILLED or contact.peaked)
        strength = contact.size / SLIVER if sure and not contact.is_weak else 0
        if any(self._divided(ends, link) for link in self._divides if link.contact.size > strength):
            return True
        # A ring or a bent ridge thins along a straight line too, but its density holds up.
        dip = (counts @ self._heights / (counts @ self._masses)).min() - contact.height
        if dip < LOW and not contact.is_weak:
            return False
        if frozenset(ends) not in self._wholes:
            near, distant = map(self._draws_of, ends)
            self._wholes[frozenset(ends)] = Contact.between(near, distant, self.frame.period)
        whole = self._wholes[frozenset(ends)]
        scatter = min(whole.pair.heights[side].std() for side in whole.sides)
        if whole.has_gap or dip > DEEP + 2 * scatter / np.sqrt(contact.size):
            return True
        return whole.valley.excess < -2 * whole.valley.error and not (dip < DEEP and whole.is_level)

    def _bridges_copies(self, own: int, bridge: int, contact: Contact) -> bool:
        """Whether a region that is its own copy would join copies of another, across a valley."""
        counts = (self.regions == own).sum(axis=0)
        dip = counts @ self._heights / (counts @ self._masses) - contact.height
        if counts @ self._sizes < FEW or (
            dip < LOW and contact.size >= FEW and not contact.is_weak
        ):
            return False
        (g, cell), (h, other) = (np.argwhere(self.regions == end)[0] for end in (own, bridge))
        keeping = self.regions[self.products[:, h], other] == bridge
        for copy in np.setdiff1d(self.regions[self.products[keeping, g], cell], [own])[:1]:
            near = Cloud.joined([self._draws_of(own), self._draws_of(bridge)])
            return Contact.between(near, self._draws_of(copy), self.frame.period).valley.clear
        return False

    def _join(self, link: Link) -> bool:
        ends = self.regions[[0, link.element], [link.cell, link.other]].tolist()
        if ends[0] == ends[1] or self._valley_between(ends, link.contact):
            return False
        if len(self.products) > 1 and any(
            self._bridges_copies(own, bridge, link.contact) for own, bridge in (ends, ends[::-1])
        ):
            return False
        self._wholes.clear()
        for g, partner in enumerate(self.products[:, link.element]):
            self.regions[self.regions == self.regions[partner, link.other]] = self.regions[
                g, link.cell
            ]
        return True
