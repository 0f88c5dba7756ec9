"""Where a ``log_prior`` of the user's own was -inf, which is all that is known of its support."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array

KEPT_REFUSALS = 128  # the latest, which are the proposals that the final chain lost to a wall


@dataclass(frozen=True)
class Walls:
    """The range of the points that were allowed, as (2, dim), and some that were refused."""

    allowed: Array
    refused: Array

    @classmethod
    def unseen(cls, dim: int) -> Walls:
        return cls(np.full((2, dim), [[np.inf], [-np.inf]]), np.zeros((0, dim)))

    def after(self, points: Array, priors: Array) -> Walls:
        """With one more batch counted, all of it within the bounds."""
        allowed = points[priors > -np.inf]
        lowest = np.minimum(self.allowed[0], allowed.min(axis=0, initial=np.inf))
        highest = np.maximum(self.allowed[1], allowed.max(axis=0, initial=-np.inf))
        refused = np.vstack([self.refused, points[priors == -np.inf]])
        return Walls(np.array([lowest, highest]), refused[-KEPT_REFUSALS:])
