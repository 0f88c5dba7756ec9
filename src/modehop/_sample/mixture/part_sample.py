"""A weighted sample as one mixture sees it, and that mixture fitted to it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array, Indices
from ..._geometry import TINY, normalised, resampled
from .approximation import LIGHTEST
from .cells import Sample, scaled_by_cell
from .components import Cloud
from .particles import WeightedSample
from .proposal import Part
from .transport import Transport

POWERS = 0.5 ** (np.arange(1, 18) / 2)  # to which weights may be raised, if too few would count
MAP_POINTS = 3000  # from which the transport is learnt
FIT_POINTS, POINTS_A_CELL = 6000, 150  # that the mixture is fitted to, at least


@dataclass(frozen=True)
class PartSample:
    """A sample as one part sees it: folded into its copy, and sorted into its cells."""

    part: Part
    sample: WeightedSample
    points: Array
    cells: Indices
    masses: Array  # of the cells
    kept: Indices  # the cells that weigh enough to keep their components

    @classmethod
    def of(cls, part: Part, sample: WeightedSample) -> PartSample:
        points, cells = part.fit.folded(sample.states.points)
        mixture = part.fit.mixture
        masses = np.bincount(cells, sample.weights, len(mixture)).astype(float)
        # Importance sampling with a poor fit errs low, in many dimensions by far.
        highest = masses * part.boost**2 * np.exp(np.where(part.boost > 3, mixture.dim / 4, 0))
        kept = np.flatnonzero(highest >= min(LIGHTEST, highest.max()))
        return cls(part, sample, points, cells, masses, kept)

    def for_transport(self, rng: np.random.Generator) -> Sample:
        """Equally weighted points to learn a map from, with one of each family to choose among.

        A ridge that is thinner than the fit shows in near misses, so the weights may be tempered.
        """
        families = self.sample.families
        usable = np.unique(families, return_index=True)[1]
        usable = usable[np.isin(self.cells[usable], self.kept)]
        log_weights = np.log(np.bincount(families, self.sample.weights) + TINY)[families[usable]]
        for power in (1, *POWERS):
            weights = normalised(power * log_weights)
            effective = 1 / float(weights @ weights)
            if effective > min(MAP_POINTS / 2, len(usable) / 3):
                break
        rows = usable[resampled(weights, min(len(usable), MAP_POINTS), rng)]
        effective = 1 / (1 / effective + 0.3 / len(rows))
        return Sample(self.points[rows], np.searchsorted(self.kept, self.cells[rows]), effective)

    def fitted(self, transport: Transport, may_split: bool, rng: np.random.Generator) -> Part:
        """The part, fitted behind this map to a thinned sample in which every cell has points."""
        cells = self.cells
        size, dim = self.part.fit.mixture.centres.shape
        within = np.exp(scaled_by_cell(cells, self.sample.log_weights, size))
        within /= np.bincount(cells, within, size)[cells]
        quota = self.masses * max(FIT_POINTS, 10 * dim**2, 50 * size)
        chances = within * np.maximum(quota, max(POINTS_A_CELL, 20 * dim))[cells]
        rows = np.flatnonzero((rng.random(len(chances)) < chances) & np.isin(cells, self.kept))
        masses = np.maximum(self.masses, LIGHTEST)
        thinned = (within * masses[cells])[rows] / np.minimum(chances[rows], 1)
        weights = self.sample.weights
        independence = float(self.sample.effective * (weights @ weights))
        boost = self.part.boost[self.kept]
        split_priority = np.where(may_split, masses[self.kept] * np.maximum(boost - 1.15, 0.01), 0)
        fit, parents = self.part.fit.keeping(self.kept).refitted(
            transport,
            Cloud(self.points[rows], thinned, independence),
            np.searchsorted(self.kept, cells[rows]),
            split_priority,
            rng,
        )
        return Part(fit, boost[parents], self.part.share)
