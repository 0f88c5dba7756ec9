"""The map from the sampler's coordinates to those in which the mixture is fitted."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..._checks import Array
from ..._engine.mixture import Mixture
from ..._geometry import displacement, usable_factors
from . import unfolding as unfoldings
from .cells import Sample
from .flow import Flow
from .ordering import ShearSearch
from .series import Features
from .shear import Shear
from .unfolding import WALL_MARGIN, Unfolding

MOST_SHEARED_DIM = 40  # beyond, there are too many products to search
SLOPE_STEP = 0.1  # in a component's widths, of the differences that carry it to new coordinates


@dataclass(frozen=True, eq=False)
class Transport:
    """An unfolding, and then either shears or a flow.

    Each shear reads unsheared coordinates, and none of a later shear.
    """

    unfolding: Unfolding
    period: Array
    features: Features | None = None
    shears: list[Shear] = field(default_factory=list)
    flow: Flow | None = None

    @classmethod
    def identity(cls, walls: Array, period: Array, mapped: bool = False) -> Transport:
        """``mapped`` says that the coordinates are the standard normal ones of a prior."""
        in_cube = np.zeros(len(period), bool) if mapped else None
        return cls(Unfolding(walls, np.zeros(walls.shape), in_cube), period)

    def forward(self, points: Array) -> tuple[Array, Array]:
        """The images, and the log Jacobian."""
        out, log_slopes = self.unfolding.forward(points)
        if self.flow:
            out, of_flow = self.flow.forward(out)
            log_slopes += of_flow
        if self.features is not None:
            features = self.features(out, points)
            for shear in self.shears:
                i = shear.axis
                out[:, i], scale = shear.residuals(features, out[:, i], self.period[i])
                log_slopes -= np.log(scale)
        return out, log_slopes

    def back(self, images: Array) -> Array:
        """The inverse of `forward`."""
        out = self.flow.back(images) if self.flow else images.copy()
        for shear in self.shears:
            assert self.features is not None
            features = self.features(out, self.unfolding.back(out))
            centre, scale = shear.centre_and_scale(features, self.period[shear.axis])
            out[:, shear.axis] = centre + scale * out[:, shear.axis]
        return self.unfolding.back(out)

    def carried(self, mixture: Mixture, source: Transport) -> Mixture:
        """A mixture in other coordinates, brought into these by the slopes about its centres."""
        new_knees = (self.unfolding.knees != source.unfolding.knees).any(axis=0)
        differs = new_knees.any() or np.any(self.unfolding.in_cube != source.unfolding.in_cube)
        if source is self or not (differs or self.shears or source.shears):
            return mixture
        dim = len(self.period)
        # Each centre, and then a step from it along each of its component's axes.
        steps = np.insert(SLOPE_STEP * mixture.factors.swapaxes(1, 2), 0, 0, axis=1)
        places = source.back((mixture.centres[:, None] + steps).reshape(-1, dim)).reshape(
            steps.shape
        )
        gaps = displacement(places, places[:, :1], self.period)
        # A centre on a wall has no image, and its mass lies about a width from there.
        margins = WALL_MARGIN / SLOPE_STEP * np.hypot.reduce(gaps, axis=1)
        places = self.unfolding.off_walls(places[:, 0], margins, new_knees)[:, None] + gaps
        images = self.forward(places.reshape(-1, dim))[0].reshape(steps.shape)
        slopes = 1 / SLOPE_STEP * displacement(images[:, 1:], images[:, :1], self.period)
        centres = np.nan_to_num(images[:, 0])
        factors = usable_factors(slopes.swapaxes(1, 2), centres)
        return replace(mixture, centres=centres, factors=factors)

    def unfolded(self, sample: Sample) -> Transport:
        """This transport with its unfolding learnt again, and no shears."""
        return Transport(unfoldings.refitted(self.unfolding, sample, self.period), self.period)

    def sheared(self, sample: Sample, search: bool, rng: np.random.Generator) -> Transport:
        """This transport with its shears learnt again. ``search`` also tries for new ones."""
        if not ((self.shears or search) and 1 < len(self.period) <= MOST_SHEARED_DIM):
            return self
        images = self.unfolding.forward(sample.points)[0]
        features = Features.of(images, sample.points, self.period)
        shear_search = ShearSearch(images, features(images, sample.points), sample, self.period)
        shears = shear_search.chain(self.shears, search, rng)
        return Transport(self.unfolding, self.period, features, shears)
