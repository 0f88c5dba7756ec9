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
    factors: Array  # Cholesky factors of the covariances
    flat: Indices  # nonzero if the peak is flat in some direction
    groups: Indices  # peaks with the same number are one mode
    hits: Indices  # the climbs that ended there
    found_at: Indices  # the evaluations that had been spent
    climbs: int  # in all, that ended at a peak and were not aimed

    @property
    def shares(self) -> Array:
        """Each peak's share of the mass, by Laplace's approximation."""
        laplace = Mixture.laplace(self.points, self.heights, self.factors, 0 * self.points[0])
        return normalised(laplace.log_weights)
