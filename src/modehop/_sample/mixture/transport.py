"""The map from the sampler's coordinates to those in which the mixture is fitted."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..._checks import Array
from ..._engine.mixture import Mixture
from ..._geometry import displacement, usable_factors
from . import unfolding as unfoldings
from .cells import Sample
from .ordering import Table
from .series import Features
from .shear import Shear
from .unfolding import Unfolding

MOST_SHEARED_DIM = 40  # beyond, there are too many products to search


@dataclass(frozen=True, eq=False)
class Transport:
    """Unfolding, and then shears. Each reads unsheared coordinates, and none of a later shear."""

    unfolding: Unfolding
    period: Array
    features: Features | None = None
    shears: list[Shear] = field(default_factory=list)

    @classmethod
    def identity(cls, walls: Array, period: Array) -> Transport:
        return cls(Unfolding(walls, np.zeros(walls.shape)), period)

    def forward(self, points: Array) -> tuple[Array, Array]:
        """The images, and the log Jacobian."""
        out, log_slopes = self.unfolding.forward(points)
        if self.features is not None:
            features = self.features(out, points)
            for shear in self.shears:
                i = shear.axis
                out[:, i], scale = shear.residuals(features, out[:, i], self.period[i])
                log_slopes -= np.log(scale)
        return out, log_slopes

    def back(self, images: Array) -> Array:
        out = images.copy()
        for shear in self.shears:
            assert self.features is not None
            features = self.features(out, self.unfolding.back(out))
            centre, scale = shear.centre_and_scale(features, self.period[shear.axis])
            out[:, shear.axis] = centre + scale * out[:, shear.axis]
        return self.unfolding.back(out)

    def carried(self, mixture: Mixture, source: Transport) -> Mixture:
        """A mixture in other coordinates, brought into these by the slopes about its centres."""
        if source is self or not (
            self.shears or source.shears or (self.unfolding.knees != source.unfolding.knees).any()
        ):
            return mixture
        size, dim = mixture.centres.shape
        steps = np.concatenate([np.zeros((size, 1, dim)), 0.1 * mixture.factors.swapaxes(1, 2)], 1)
        places = source.back((mixture.centres[:, None] + steps).reshape(-1, dim))
        places = places.reshape(steps.shape)
        # A centre on a wall has no image, and its mass lies about a width from there.
        gaps = displacement(places, places[:, :1], self.period)
        changed = np.tile((self.unfolding.knees != source.unfolding.knees).any(axis=0), (2, 1))
        inner = self.unfolding.off_walls(places[:, 0], 5 * np.hypot.reduce(gaps, axis=1), changed)
        places = inner[:, None] + gaps
        images = self.forward(places.reshape(-1, dim))[0].reshape(steps.shape)
        roots = 10 * displacement(images[:, 1:], images[:, :1], self.period).swapaxes(1, 2)
        centres = np.nan_to_num(images[:, 0])
        return replace(mixture, centres=centres, factors=usable_factors(roots, centres))

    def unfolded(self, sample: Sample) -> Transport:
        """With its knees learnt again, and no shears."""
        unfolding = unfoldings.refitted(self.unfolding, sample, self.period)
        same = not self.shears and (unfolding.knees == self.unfolding.knees).all()
        return self if same else Transport(unfolding, self.period)

    def sheared(self, sample: Sample, search: bool, rng: np.random.Generator) -> Transport:
        """With its shears learnt again. ``search`` also tries for new ones."""
        if not ((self.shears or search) and 1 < len(self.period) <= MOST_SHEARED_DIM):
            return self
        images = self.unfolding.forward(sample.points)[0]
        features = Features.of(images, sample.points, self.period)
        table = Table(images, features(images, sample.points), sample, self.period)
        shears = table.chain(self.shears, search, rng)
        return Transport(self.unfolding, self.period, features, shears)
