"""A list of peaks as it is saved. `_peaks.peak_list` does the finding."""

from __future__ import annotations

from dataclasses import dataclass

from .._checks import Array, Indices
from .._geometry import normalised
from .mixture import Mixture


@dataclass
class Peaks:
    """Each array has a row for each peak."""

    points: Array
    heights: Array
    factors: Array
    flat: Indices
    groups: Indices
    hits: Indices
    found_at: Indices
    climbs: int

    @property
    def shares(self) -> Array:
        """Each peak's share of the mass, by Laplace's approximation."""
        laplace = Mixture.laplace(self.points, self.heights, self.factors, 0 * self.points[0])
        return normalised(laplace.log_weights)
