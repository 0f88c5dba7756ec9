"""A finite group of maps that keep the density: relabellings, mirror images and turns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array, Indices

Element = tuple[Indices, Array, Array]

LARGEST_GROUP = 120  # five exchangeable parts; the fit is evaluated at every image of a point
TURN_STEPS = 840  # every turn is a whole number of these to the circle: any fraction to an eighth


@dataclass(frozen=True, eq=False)
class Group:
    """Element g takes x to ``signs[g] * x[sources[g]] + shifts[g]``. The first is the identity."""

    sources: Indices
    signs: Array
    shifts: Array

    @classmethod
    def trivial(cls, dim: int) -> Group:
        return cls(np.arange(dim)[None], np.ones((1, dim)), np.zeros((1, dim)))

    def __len__(self) -> int:
        return len(self.sources)

    def select(self, rows: Indices) -> Group:
        return Group(self.sources[rows], self.signs[rows], self.shifts[rows])

    def images(self, points: Array) -> Array:
        """As (element, point, dim)."""
        return (points[:, self.sources] * self.signs + self.shifts).swapaxes(0, 1)

    def turned(self, elements: Indices, vectors: Array) -> Array:
        """Directions, or gradients, as `apply` takes them."""
        if len(self) == 1:
            return vectors.copy()
        return np.take_along_axis(vectors, self.sources[elements], axis=1) * self.signs[elements]

    def apply(self, elements: Indices, points: Array) -> Array:
        if len(self) == 1:
            return points.copy()
        return self.turned(elements, points) + self.shifts[elements]

    def undo(self, elements: Indices, points: Array) -> Array:
        if len(self) == 1:
            return points.copy()
        out = np.empty_like(points)
        plain = (points - self.shifts[elements]) * self.signs[elements]
        np.put_along_axis(out, self.sources[elements], plain, axis=1)
        return out

    def _elements(self) -> list[Element]:
        return list(zip(self.sources, self.signs, self.shifts, strict=True))

    def products(self, period: Array) -> Indices:
        """Entry (g, h) is the element that does h and then g."""
        own = self._elements()
        rows = {_key(element, period): row for row, element in enumerate(own)}
        return np.array([[rows[_key(_compose(g, h), period)] for h in own] for g in own])

    def with_generator(self, new: Group, period: Array) -> Group:
        """The closure with one more map, or this group if that would be too large."""
        own, extra = self._elements(), new._elements()[0]
        members = {_key(element, period): element for element in own}
        # Add whole cosets of this group, until no product with the new map is new.
        waiting = own.copy()
        while waiting:
            product = _compose(extra, waiting.pop())
            if _key(product, period) not in members:
                if len(members) + len(own) > LARGEST_GROUP:
                    return self
                coset = [_compose(element, product) for element in own]
                members.update({_key(element, period): element for element in coset})
                waiting += coset
        return Group(*map(np.array, zip(*members.values(), strict=True)))


def _key(element: Element, period: Array) -> bytes:
    """The shifts follow from the rest, but for turns."""
    turns = np.rint(TURN_STEPS * element[2] / np.where(period > 0, period, np.inf)) % TURN_STEPS
    return np.concatenate([element[0], element[1], turns + 0.0]).tobytes()


def _compose(outer: Element, inner: Element) -> Element:
    sources, signs, shifts = outer
    return inner[0][sources], signs * inner[1][sources], signs * inner[2][sources] + shifts
