"""Points together with their densities."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, Indices
from .._evaluation.evaluator import Evaluator


@dataclass
class States:
    """Evaluated states, one a row. ``objects`` holds their blobs, or the user's own states."""

    points: Array
    values: Array
    priors: Array
    objects: list[Any] | None = None

    @classmethod
    def at(cls, evaluator: Evaluator, points: Array, objects: list[Any] | None = None) -> States:
        objects = [None] * len(points) if objects is None else objects
        wrapped, values, priors = evaluator.parts(points, objects)
        carried = evaluator.density.has_blobs or evaluator.dim == 0
        return cls(wrapped, values, priors, objects if carried else None)

    @classmethod
    def joined(cls, *parts: States) -> States:
        """Objects are kept only if every part has them."""
        lists = [part.objects for part in parts if part.objects is not None]
        return cls(
            np.concatenate([part.points for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.priors for part in parts]),
            [item for own in lists for item in own] if len(lists) == len(parts) else None,
        )

    @property
    def totals(self) -> Array:
        return self.values + self.priors

    def select(self, rows: Indices) -> States:
        objects = None if self.objects is None else [self.objects[row] for row in rows.flat]
        flat = rows.ravel()
        return States(self.points[flat], self.values[flat], self.priors[flat], objects)

    def finite(self) -> States:
        """Those at which the density is not zero."""
        return self.select(np.flatnonzero(np.isfinite(self.totals)))
