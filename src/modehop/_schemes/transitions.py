"""Tempered transitions through the reference (Neal 1996), on a ladder as long as they need.

A state goes down the ladder to the reference, and a fresh draw comes up. The paths up do not
depend on the state, so they all share their batches. With no level between the two ends, this is
independence Metropolis.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._checks import Array, Indices, Mask
from .._core import mixtures
from ..ladders._base import respaced
from ..moves._crank_nicolson import CrankNicolson
from ..moves._split_hamiltonian import SplitHamiltonian
from ..paths._reference import ReferencePath, Walkers

WANTED_RATES = 0.35, 0.7  # of jumps, between which a ladder of another length would gain little
POOR_RATE = 0.15  # below which a ladder grows fourfold
FIRST_SPACING = 2.0  # the power that crowds levels near the reference, where walls first bite
PAIRED = 256  # paths of each direction, that are compared for the acceptance


def acceptance(forward: Array, backward: Array) -> float:
    """Of a jump, from the log weights of paths up the ladder and down."""
    forward, backward = (side[:: 1 + len(side) // PAIRED] for side in (forward, backward))
    gaps = np.nan_to_num(forward[:, None] - backward, nan=-np.inf)
    return float(np.exp(np.minimum(gaps, 0)).mean()) if gaps.size else 0.0


def wanted_growth(rate: float) -> float:
    """Of a ladder whose jumps have this acceptance."""
    return (
        4 if rate < POOR_RATE else 2 if rate < WANTED_RATES[0] else 0.5 ** (rate > WANTED_RATES[1])
    )


def jumps(own: Array, forward: Array, rng: np.random.Generator) -> Indices:
    """Deal the paths out to states with these log weights, as Metropolis proposals.

    Returns what each state holds after each, as (state, jump), counting the states and then the
    paths. If there are too few paths, the last states get none and are left out.
    """
    n = min(len(own), len(forward))
    rows = len(own) + np.arange(len(forward) // n * n).reshape(n, -1)
    rows, both = np.column_stack([np.arange(n), rows]), np.append(own, forward)
    held = mixtures.independence_chain(both[rows], rng.exponential(size=(n, rows.shape[1] - 1)))
    return np.take_along_axis(rows, held, axis=1)


def after_jumps(own: Array, forward: Array, rng: np.random.Generator) -> Indices:
    """What every state holds at the end of `jumps`."""
    held = jumps(own, forward, rng)[:, -1]
    return np.append(held, np.arange(len(held), len(own)))


@dataclass(frozen=True)
class Crossing:
    arrivals: Walkers
    forward: Array  # their log weights
    backward: Array  # those with which the states that left would have arrived
    direct: Array  # those of the arrivals' first states, with no ladder
    spreads: Array  # of log(p / q), between each pair of levels


@dataclass
class Ladder:
    move: CrankNicolson | SplitHamiltonian
    betas: Array = field(default_factory=lambda: np.array([0.0, 1.0]))
    # If given, a path in each component of an atlas takes only one level in this many.
    strides: Indices = field(default_factory=lambda: np.zeros(0, int))
    level_fraction: float = 1.0  # the share of the levels that a path then takes, on average

    @property
    def levels(self) -> int:
        """Between the reference and the target."""
        return len(self.betas) - 2

    @property
    def cost(self) -> int:
        """The evaluations for a path, at most."""
        return 1 + self.levels + (self.levels > 0 and self.move.uses_gradients)

    @property
    def usual_cost(self) -> float:
        return self.cost - (1 - self.level_fraction) * self.levels

    def cross(
        self, path: ReferencePath, n: int, leaving: Walkers, rng: np.random.Generator
    ) -> Crossing:
        """Bring n draws of the reference up to the target, and take ``leaving`` down."""
        return self.carry(path, path.at(path.reference.draw(n, rng)), leaving, rng)

    def carry(
        self, path: ReferencePath, fresh: Walkers, leaving: Walkers, rng: np.random.Generator
    ) -> Crossing:
        """As `cross`, with the draws given."""
        n = len(fresh)
        direct = fresh.log_ratios
        live = np.flatnonzero(self.move.can_leave(fresh))
        if not self.levels or not len(live) + len(leaving):
            return Crossing(fresh, direct, leaving.log_ratios, direct, np.ones(self.levels + 1))
        rising = np.arange(len(live) + len(leaving)) < len(live)
        both = Walkers.joined(fresh.select(live), leaving)
        strides = np.ones(len(both), int)
        if len(self.strides):
            both.components = path.reference.frames(
                both.states.points, both.components, rng
            ).components
            strides = self.strides[both.components]
        groups = [np.flatnonzero(strides == stride) for stride in np.unique(strides)]
        annealed = [
            self._anneal(path, both.select(rows), rising[rows], strides[rows[0]], rng)
            for rows in groups
        ]
        order = np.argsort(np.concatenate(groups))
        ends = Walkers.joined(*(each[0] for each in annealed)).select(order)
        work = np.concatenate([each[1] for each in annealed])[order]
        rows, forward = np.arange(n), direct.copy()
        rows[live], forward[live] = n + np.arange(len(live)), work[rising]
        arrivals = Walkers.joined(fresh, ends).select(rows)
        return Crossing(arrivals, forward, -work[~rising], direct, annealed[0][2])

    def levels_at(self, stride: int) -> int:
        return max(self.levels // stride, min(self.move.shortest_ladder, self.levels))

    def _anneal(
        self,
        path: ReferencePath,
        walkers: Walkers,
        rising: Mask,
        stride: int,
        rng: np.random.Generator,
    ) -> tuple[Walkers, Array, Array]:
        """The ends, the work, and the spread of log(p / q) at each level of the whole ladder."""
        places = np.linspace(0, self.levels + 1, self.levels_at(stride) + 2)
        betas = np.interp(places, np.arange(self.levels + 2), self.betas)[:, None]
        ends, work, met = self.move.anneal(path, walkers, np.where(rising, betas, betas[::-1]), rng)
        met = np.clip(np.nan_to_num(np.where(rising, met, met[::-1])), -1e100, 1e100)
        low, high = np.quantile(met, [0.15, 0.85], axis=1)
        return ends, work, np.interp(np.arange(self.levels + 1), places[:-1], high - low)

    def retune(self, growth: float, direct_rate: float, spreads: Array, most: int) -> None:
        """Change the length by this factor, or do without if ``direct_rate`` is acceptance enough.

        Levels are equal steps in thermodynamic length apart, as the spacing of Behrens, Friel and
        Hurn (2012) is when there are many.
        """
        shortest, levels = self.move.shortest_ladder, self.levels
        # A long ladder is not given up on one lucky batch.
        if (
            direct_rate >= min(self.move.least_direct * (1 + 2 * bool(levels)), WANTED_RATES[1])
            or most < shortest
        ):
            self.betas = self.betas[[0, -1]]
        elif not levels:
            self.betas = np.linspace(0, 1, shortest + 2) ** FIRST_SPACING
        else:
            levels = min(int(levels * growth), most)
            levels = max(levels - levels % shortest, shortest)
            lengths = np.diff(self.betas) * spreads
            # Half of the old spacing stays, since a few dozen paths measure the lengths roughly.
            gaps = 1 + lengths / (lengths.mean() + 1e-300)
            self.betas = respaced(self.betas[::-1], gaps[::-1], levels + 2)[::-1].copy()
