"""A learnt map that straightens a curved density: whitening, and then affine couplings."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..._checks import Array, Mask
from ..._core import flows
from ..._engine.mixture import Mixture, log_dets
from ..._geometry import displacement, resampled
from .frames import within_half_a_turn

LEAST_PAIRS = 4  # of couplings
BATCH, EPOCH = 128, 64  # points in a step of training, and steps between two tests
TEST_POINTS = 2000


@dataclass(frozen=True, eq=False)
class Flow:
    """An angle is cut opposite its centre, so the images have no period."""

    whitening: Mixture  # one component, in whose standard coordinates the couplings work
    orders: NDArray[np.intc]  # of the coordinates, in each coupling
    state: NDArray[np.float32]  # as `flows.trained` keeps it

    @classmethod
    def identity(cls, whitening: Mixture, rng: np.random.Generator) -> Flow:
        """A flow that only whitens. Each pair of couplings moves every coordinate."""
        dim = whitening.dim
        kept = dim // 2
        # Each binary digit of i / dim halves the coordinates, and together they part nearly all.
        digits = range(max(LEAST_PAIRS, (dim - 1).bit_length()))
        halved = [np.argsort(np.arange(dim) * 2**digit % (dim | 1)) for digit in digits]
        orders = [np.roll(order, shift) for order in halved for shift in (0, -kept)]
        # Only the hidden layers start at random, with a spread that keeps their units' size.
        spreads = np.zeros((flows.coupling_rows(dim), 1))
        spreads[: kept + 1] = (2 / (kept + 1)) ** 0.5
        spreads[kept + 1 : kept + 1 + flows.WIDTH] = flows.WIDTH**-0.5
        weights = spreads * rng.standard_normal((len(orders), len(spreads), flows.WIDTH))
        state = np.array([weights, weights, 0 * weights, 0 * weights], np.float32)
        return cls(whitening, np.array(orders, np.intc), state)

    def _whitened(self, points: Array) -> Array:
        gaps = displacement(points, self.whitening.centres[0], self.whitening.period)
        return gaps @ self.whitening.whiteners[0].T

    def forward(self, points: Array) -> tuple[Array, Array]:
        """The images, and the log Jacobian."""
        images, log_slopes = flows.mapped(self.orders, self.state[1], self._whitened(points), False)
        return images, log_slopes - log_dets(self.whitening.factors[0])

    def back(self, images: Array) -> Array:
        """The inverse of `forward`: NaN beyond the cut of an angle."""
        gaps = flows.mapped(self.orders, self.state[1], images, True)[0]
        gaps = gaps @ self.whitening.factors[0].T
        return self.whitening.centres[0] + within_half_a_turn(gaps, self.whitening.period)

    def trained(
        self,
        points: Array,
        log_densities: Array,
        weights: Array,
        unseen: Mask,
        epochs: int,
        rng: np.random.Generator,
    ) -> Flow:
        """The flow whose density is nearest to these, at the ``unseen`` points.

        The densities are normalised. They tell it far more than the points' places alone would.
        """
        z = self._whitened(points)
        wanted = log_densities + log_dets(self.whitening.factors[0])
        tests = resampled(weights * unseen, TEST_POINTS, rng)
        rows = rng.permutation(resampled(weights * ~unseen, epochs * EPOCH * BATCH, rng))
        batches = rows.reshape(epochs, EPOCH, BATCH)
        return replace(
            self, state=flows.trained(self.orders, self.state, z, wanted, batches, tests)
        )
