"""Hamiltonian moves in a component of the reference, at the target or along the ladder to it.

The component's own part of the motion is solved exactly, as a rotation, and only the reference's
error is kicked (split HMC, Shahbaba et al. 2014). So a good fit allows long steps in any dimension.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from .._checks import Array, Indices, Mask
from .._core import layout, reference_moves
from .._geometry import squares
from ..paths._reference import ReferencePath, Walkers

DIVERGENT = 1000.0  # an energy error that means an unstable trajectory, as in Stan
QUARTER_TURN = np.pi / 2  # makes a standard normal draw independent of the last
LONGEST_TRAJECTORY = 32  # in steps; a slower walker needs a better fit, and not more of them
WANTED_RATE = 0.8
DIVERGENCE_PENALTY = 2  # a divergence counts as this many more rejections
FINE_SHARE, FINE_STEP = 0.1, 0.25  # some steps are short, which frees a walker from a stiff corner
LADDER_STEP = 0.65  # of a move's step, since errors add up along a ladder with no rejection
SHORT_LADDER = 32  # levels, beyond which that step shrinks
FRICTION = 0.03  # a swinging walker follows the ladder best, but a long climb must shed heat


class Steering(NamedTuple):
    """What a step needs at some points, given the target's gradients there."""

    log_reference: Array  # about
    force: Array  # the gradient of log(p / q) in z


class SmoothFrames(Protocol):
    @property
    def z(self) -> Array: ...

    @property
    def components(self) -> Indices: ...

    def place(self, z: Array) -> tuple[Array, Callable[[Array], Steering]]: ...


@dataclass
class SplitHamiltonian:
    steps: Array  # for each component
    length: int = 3  # of a trajectory at the target, in steps
    divergences: int = 0

    uses_gradients: ClassVar[bool] = True
    shortest_ladder: ClassVar[int] = 2
    least_direct: ClassVar[float] = 0.6  # the acceptance with no ladder, below which one may pay

    @property
    def cost(self) -> int:
        return self.length

    def can_leave(self, walkers: Walkers) -> Mask:
        """Which states a path up may start from: any that a path down can end at.

        A trajectory passes through walls of zero density, so those beyond them count too.
        """
        return np.asarray(np.isfinite(walkers.states.points).all(axis=1))

    def suit(self, shares: Array) -> None:
        """Make trajectories a quarter turn long, for components with these shares of the work."""
        usual = np.exp(shares @ np.log(self.steps) / shares.sum())
        self.length = int(min(np.ceil(QUARTER_TURN / usual - 1e-9), LONGEST_TRAJECTORY))

    def _trajectory(
        self,
        path: ReferencePath,
        start: Walkers,
        betas: Array,
        factors: Array,
        friction: float,
        rng: np.random.Generator,
    ) -> tuple[Walkers, Array, Array]:
        """A step between each pair of ``betas``. Returns what `anneal` does.

        Friction renews part of the momentum between steps. Either part is undone by a flip of the
        momentum, so the betas in reverse give the reverse process. The integrator's errors count
        as work (Nilmeier et al. 2011), so the weights are exact for any step.
        """
        frames: SmoothFrames = path.reference.frames(start.states.points, start.components, rng)
        z, angles = frames.z, self.steps[frames.components] * factors
        momenta, here = rng.standard_normal(z.shape), frames.place(z)[1](start.gradients)
        gained = -0.5 * (squares(z) + squares(momenta))
        streams, log_ratios = layout.new_streams(rng, len(z)), [start.log_ratios]
        betas = np.ascontiguousarray(np.broadcast_to(betas, (len(betas), len(z))))
        for level, beta in enumerate(betas[:-1]):
            gained -= reference_moves.split_step(
                z, momenta, here.force, beta, angles, level > 0, friction, streams
            )
            points, steering = frames.place(z)
            states, gradients = path.evaluated(points)
            here = steering(gradients)
            log_ratios.append(states.totals - here.log_reference)
        momenta += 0.5 * (angles * betas[-1])[:, None] * here.force
        end = path.weighed(states, gradients)
        end.components = frames.components
        # The target has no say at the reference's end, where it may be zero.
        work = np.where(betas[-1] > 0, end.log_ratios, 0)
        work -= np.where(betas[0] > 0, start.log_ratios, 0)
        work -= gained + 0.5 * (squares(z) + squares(momenta))
        reversible = self.can_leave(end) & (work < np.inf)
        return end, np.where(reversible, work, -np.inf), np.array(log_ratios[:-1])

    def _tune(self, components: Indices, rates: Array, age: int) -> None:
        counts = np.bincount(components, minlength=len(self.steps))
        rates = np.bincount(components, rates, len(counts)) / np.maximum(counts, 1)
        surplus = np.maximum((rates - WANTED_RATE) / (1 - WANTED_RATE), -3) * (counts > 0)
        gains = np.where((rates > 0.1) & (rates < 0.97), 0.4 / np.sqrt(1 + age), 1)
        self.steps = np.clip(self.steps * np.exp(gains * surplus / 2), 1e-8, QUARTER_TURN)

    def walk(
        self,
        path: ReferencePath,
        walkers: Walkers,
        count: int,
        rng: np.random.Generator,
        tuning: bool = False,
    ) -> Iterator[Walkers]:
        """The states after each of so many moves at the target."""
        n, betas = len(walkers), np.ones((self.length + 1, 1))
        for age in range(count):
            # Varied steps break resonances.
            factors = rng.uniform(0.5, 1.2, n) * np.where(rng.random(n) < FINE_SHARE, FINE_STEP, 1)
            ends, log_ratios, _ = self._trajectory(path, walkers, betas, factors, 0, rng)
            walkers = Walkers(
                walkers.states, walkers.log_ratios, walkers.gradients, ends.components
            )
            walkers = walkers.moved(rng.exponential(size=n) > -log_ratios, ends)
            diverged = (log_ratios < -DIVERGENT) & np.isfinite(ends.log_ratios)
            self.divergences += int(diverged.sum())
            if tuning:
                rates = np.exp(np.minimum(log_ratios, 0)) - DIVERGENCE_PENALTY * diverged
                self._tune(ends.components, rates, age)
            yield walkers

    def anneal(
        self, path: ReferencePath, walkers: Walkers, betas: Array, rng: np.random.Generator
    ) -> tuple[Walkers, Array, Array]:
        """Carry each walker along its column of ``betas``, with no rejections.

        Also returns the log weights, and the log ratios met, as (level, walker).
        """
        # Each renewal of the momentum leaves an error in the work, whose variance is as step ** 5.
        shrinking = min(SHORT_LADDER / len(betas), 1) ** 0.2
        factors = LADDER_STEP * shrinking * rng.uniform(0.7, 1.1, len(walkers))
        return self._trajectory(path, walkers, betas, factors, FRICTION, rng)
