"""Learns an atlas from draws and gradients together, for which few draws are enough."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..._checks import Array, Indices, Mask
from ..._engine.mixture import log_sum
from ..._engine.states import States
from ..._engine.symmetry import Group
from ..._evaluation.evaluator import Evaluator
from ..._geometry import normalised, resampled
from ..._peaks.region import follow
from ..._schemes.transitions import Ladder, acceptance
from ..._schemes.weights import Weights
from ...moves._split_hamiltonian import SplitHamiltonian
from ...paths._reference import ReferencePath, Walkers
from ..mixture.learner import UNDERRATED, Learner
from ..mixture.pilot import CROSSING_SHARE, PATHS, Pilot, ladder_efficiency
from . import fitting
from .atlas import Atlas
from .basin import GAINING, JUDGES, WALKERS, YOUNG, Basin
from .chart import Chart
from .hints import Hint, hints_from, most_distinct

ADMITTED = 4  # hints at a time, as the charts of the first often explain the rest
SHORTEST_WINDOW = 4  # moves between fits
# In a later window: so that each half spans every direction; and to learn a heavy funnel's basis.
DRAWS_A_DIMENSION = 3, 10
USUAL_LENGTH = 8  # of a trajectory; a window of longer ones has fewer draws
WINDOW_DRAWS = 4096  # at most, for memory
EVEN_SHARE = 0.25  # of the proposals, in case a chart's mass was underrated
LIGHT = 9.0  # in log mass below the heaviest, at which a chart is dropped
HEAVY = 0.02  # of the mass, in a chart that is worth a better fit and a longer ladder
STRONG_FUNNEL = 0.4  # in mean log density; a skewed regression gains less by one
PLAIN_RATE = 0.2  # of jumps with no ladder
DISTINCT = 2.0  # in log density, by which a chart must beat each other at two of its judges


@dataclass
class ScoreLearner:
    group: Group
    basins: list[Basin] = field(default_factory=list)
    light: list[Chart] = field(default_factory=list)  # measured, and dropped
    hints: list[Hint] = field(default_factory=list)
    ladder: Ladder = field(default_factory=lambda: Ladder(SplitHamiltonian(np.zeros(0))))
    log_evidence: float | None = None
    surveyed: bool = False  # by chains, after which a peak's guessed mass is believed

    @property
    def masses(self) -> Array:
        """A chart that has not been weighed counts as the heaviest."""
        known = [basin.log_mass for basin in self.basins if basin.log_mass is not None]
        logs = [max(known, default=0) if b.log_mass is None else b.log_mass for b in self.basins]
        return normalised(np.array(logs))

    @property
    def size(self) -> int:
        return len(self.basins)

    @property
    def _urgent(self) -> Mask:
        """Which charts are worth a better fit and a longer ladder now."""
        return (self.masses > HEAVY) & (not self.hints)

    @property
    def is_plain(self) -> bool:
        """Whether the charts fit with no ladder, and show no sign of a hierarchical model."""
        gains = [basin.chart.funnel.gain for basin in self.basins if basin.chart.funnel]
        hierarchical = bool(gains) and (self.size > 1 or gains[0] > STRONG_FUNNEL)
        rate = float(np.sum(self.masses * [basin.direct_rate for basin in self.basins]))
        return not hierarchical and rate > PLAIN_RATE

    @property
    def unweighed(self) -> int:
        return len(self.hints) + sum(basin.windows <= YOUNG for basin in self.basins[1:])

    def reference(self, rng: np.random.Generator, defensive: float = 1.0) -> Atlas:
        even = defensive * EVEN_SHARE
        shares = (1 - even) * self.masses + even / len(self.basins)
        return Atlas([basin.chart for basin in self.basins], shares, self.group)

    def typical(self, n: int, rng: np.random.Generator) -> States | None:
        if not self.basins:
            return None
        rows = resampled(np.repeat(self.masses, WALKERS), n, rng)
        return self._walkers(self.basins).states.select(rows)

    def adopt(self, other: Learner, rng: np.random.Generator) -> None:
        self.group = max(self.group, other.fit.group, key=len)
        self.hints = sorted(self.hints + hints_from(other), key=lambda hint: -hint.log_share)
        self.surveyed |= other.walkers is not None

    def learn_from(self, walkers: Walkers) -> None:
        """The chain of these walkers has failed a check, so no chart is exact."""
        for basin in self.basins:
            basin.direct_rate = 0

    @staticmethod
    def _walkers(basins: list[Basin]) -> Walkers:
        return Walkers.joined(*(basin.walkers for basin in basins))

    def _on_path(
        self, evaluator: Evaluator, active: Indices, rng: np.random.Generator
    ) -> tuple[ReferencePath, Walkers, SplitHamiltonian]:
        """The walkers of these charts, each tied to its own, and the move that suits them."""
        path = ReferencePath(evaluator, self.reference(rng), True)
        own = self._walkers([self.basins[k] for k in active])
        walkers = path.weighed(own.states, own.gradients)
        walkers.components = np.repeat(active, WALKERS)
        return path, walkers, self._suit_ladder(active, rng)

    def _suit_ladder(self, active: Indices, rng: np.random.Generator) -> SplitHamiltonian:
        """Give the ladder each chart's step and length. Returns its move."""
        move = self.ladder.move
        assert isinstance(move, SplitHamiltonian)
        move.steps = np.array([basin.step for basin in self.basins])
        move.suit(np.isin(range(len(self.basins)), active) * (self.masses + 0.1))
        surplus = np.maximum([self.ladder.levels / basin.levels for basin in self.basins], 1)
        self.ladder.strides = 2 ** np.log2(surplus).astype(int)
        self.ladder.thrift = float(self.reference(rng).shares @ (1 / self.ladder.strides))
        return move

    def _explain_hints(self) -> None:
        """Forget those where some chart puts as much mass as the density has."""
        if not self.basins or self.log_evidence is None:
            return
        charts = [*(basin.chart for basin in self.basins), *self.light]
        atlas = Atlas(charts, np.ones(len(charts)), self.group)
        own = self.basins[int(self.masses.argmax())].walkers.states
        usual = np.quantile(own.totals - atlas.log_density(own.points), 0.9) + UNDERRATED
        least = self.log_evidence - LIGHT - own.points.shape[1] / 10 if self.surveyed else -np.inf
        self.hints = [
            hint
            for hint in self.hints
            if (len(hint.points) > 1 or hint.log_mass > least)
            and np.median(hint.heights - atlas.log_density(hint.points)) > usual
        ]

    def _admit(self, evaluator: Evaluator) -> None:
        for hint in most_distinct(self.hints, ADMITTED, evaluator.period):
            if evaluator.remaining < WALKERS:
                return
            self.hints = [other for other in self.hints if other is not hint]
            chart = fitting.to_gaussian(
                hint.centre, hint.factor, evaluator.lower, evaluator.upper, evaluator.period
            )
            centre = chart.forward(np.zeros((1, evaluator.dim)))[0]
            starts = (hint.points if len(hint.points) > 1 else centre)[:WALKERS]
            states, gradients = ReferencePath(evaluator, chart, True).evaluated(starts)  # type: ignore[arg-type]
            if len(rows := np.flatnonzero(np.isfinite(states.totals))):
                walkers = Walkers.of(states, states.totals, gradients)
                self.basins.append(
                    Basin(chart, walkers.select(np.resize(rows, WALKERS)), len(starts) == 1)
                )

    def _window(
        self,
        evaluator: Evaluator,
        active: Indices,
        budget: float,
        draws: int,
        rng: np.random.Generator,
    ) -> None:
        """Move these charts' walkers, and fit each chart to its own."""
        path, walkers, move = self._on_path(evaluator, active, rng)
        cost = len(walkers) * move.cost
        draws = int(min(draws, WINDOW_DRAWS) * min(USUAL_LENGTH / move.length, 1))
        least = max(SHORTEST_WINDOW, draws // (WALKERS - JUDGES))
        count = min(max(int(budget / cost), least), evaluator.remaining // cost)
        if count < 2:
            return
        every = 1 + count * WALKERS // WINDOW_DRAWS
        walk = enumerate(move.walk(path, walkers, count, rng, tuning=True), 1)
        trace = [moved for step, moved in walk if (count - step) % every == 0]
        trace = trace[len(trace) // 8 :]
        for place, k in enumerate(active):
            basin = self.basins[k]
            rows = place * WALKERS + np.arange(WALKERS)
            points = np.stack([moved.states.points[rows] for moved in trace], axis=1)
            gradients = np.stack([moved.gradients[rows] for moved in trace], axis=1)
            basin.step, basin.windows = float(move.steps[k]), basin.windows + 1
            # A walker that never moved is stuck where no step fits, and gives way to the others.
            moving = np.flatnonzero((points[:, 0] != points[:, -1]).any(axis=1))
            enough = len(moving) > 2 * JUDGES
            basin.walkers = trace[-1].select(rows[np.resize(moving, WALKERS)] if enough else rows)
            if enough:
                basin.refit(points[moving], gradients[moving])
        follow(evaluator, trace[-1].states.priors)

    def _drop_duplicates(self) -> None:
        """From the lightest up, drop each chart whose walkers another explains about as well."""
        judges = np.concatenate([basin.walkers.states.points[:JUDGES] for basin in self.basins])
        atlas = Atlas([basin.chart for basin in self.basins], np.ones(self.size), self.group)
        fits = atlas.log_terms(judges).max(axis=1).reshape(self.size, self.size, JUDGES)
        fits = np.sort(fits - fits.diagonal().T, axis=2)[..., 1]
        kept = np.ones(self.size, bool)
        for k in np.argsort(masses := self.masses, kind="stable"):
            # What a light chart adds to its neighbours, the ladder can reach from them.
            minor = masses[k] < HEAVY and not self.basins[k].learning
            kept[k] = False
            kept[k] = not (fits[kept, k] > -DISTINCT - minor * judges.shape[1] / 8).any()
        self.basins = [basin for basin, keep in zip(self.basins, kept, strict=True) if keep]

    def _weigh(
        self, evaluator: Evaluator, budget: float, most_levels: int, rng: np.random.Generator
    ) -> Pilot | None:
        """Measure each chart's mass from both ends of the ladder, and drop the light ones."""
        size = len(self.basins)
        ladder = self.ladder
        path, walkers, _ = self._on_path(evaluator, np.arange(size), rng)
        atlas = self.reference(rng)
        levels = [ladder.levels_at(k) for k in ladder.strides]
        costs = sum(levels) + size * (ladder.cost - ladder.levels)
        each = int(np.clip(budget / costs, PATHS[0], PATHS[1] * (1 if ladder.levels else 4)))
        each = min(each, evaluator.remaining // costs)
        down = min(each // 3, WALKERS) if ladder.levels else WALKERS
        if each < PATHS[0] // 2:
            return None
        up = each - down * (ladder.levels > 0)
        fresh = path.at(np.concatenate([chart.draw(up, rng) for chart in atlas.charts]))
        fresh.components = np.repeat(np.arange(size), up)
        leaving = walkers.select(WALKERS * np.arange(size)[:, None] + np.arange(down))
        crossing = ladder.carry(path, fresh, leaving, rng)
        forward, direct, backward, own = (
            side.reshape(size, -1) + np.log(atlas.shares)[:, None]
            for side in (crossing.forward, crossing.direct, crossing.backward, walkers.log_ratios)
        )
        masses, errors = np.transpose(
            [Weights.of(f).bridged(b[:, None]) for f, b in zip(forward, backward, strict=True)]
        )
        # Paths up underrate a mass. Paths down overrate it, without limit if the walkers are stuck.
        upper = np.maximum(np.median(backward, axis=1), masses)
        lower = np.logaddexp.reduce(forward, axis=1) - np.log(up)
        masses = np.maximum(np.fmin(masses, lower + LIGHT), -1e100)
        rates, direct_rates = (
            np.array([*map(acceptance, *sides)]) for sides in ((forward, backward), (direct, own))
        )
        for basin, mass, rate in zip(self.basins, masses, direct_rates, strict=True):
            basin.log_mass = float(mass)
            basin.direct_rate = float(rate)
        shares = self.masses
        cost = ladder.usual_cost
        gaining = shares @ [basin.gain for basin in self.basins] > GAINING
        self.log_evidence = log_sum(masses)
        error = float(np.linalg.norm(shares * np.minimum(errors, 3)))
        # By the harmonic mean, since the chain sticks in whichever chart accepts least.
        rate, direct_rate = (1 / (shares @ (1 / (side + 0.01))) for side in (rates, direct_rates))
        for k, basin in enumerate(self.basins):
            basin.retune(levels[k], rates[k], self._urgent[k], most_levels)
        growth = max(basin.levels for basin in self.basins) / max(ladder.levels, 1)
        ladder.retune(growth, direct_rate, crossing.spreads, most_levels)
        floor = np.minimum(np.median(forward, axis=1), masses).max() - LIGHT
        light = [b.is_light(floor - top) for b, top in zip(self.basins, upper, strict=True)]
        self.light += [b.chart for b, dropped in zip(self.basins, light, strict=True) if dropped]
        self.basins = [b for b, dropped in zip(self.basins, light, strict=True) if not dropped]
        self._suit_ladder(np.arange(self.size), rng)
        none = np.zeros((0, evaluator.dim))
        return Pilot(
            self.log_evidence,
            error,
            ladder_efficiency(rate, cost),
            rate,
            none[:, 0],
            none,
            bool(gaining or ladder.usual_cost > 1.5 * cost or self.hints),
        )

    def improve(
        self, evaluator: Evaluator, budget: int, most_levels: int, rng: np.random.Generator
    ) -> Pilot | None:
        """A batch may overrun, since each chart needs some least number of moves and paths."""
        # A well fitted chart explains many hints, so those wait until the heavy charts are.
        learning = [b.learning and not (b.from_peak and self.surveyed) for b in self.basins]
        waiting = bool(self.basins) and self.masses @ learning > HEAVY
        if not waiting:
            self._admit(evaluator)
            budget *= not self.hints
        if not self.basins:
            return None
        for _ in range(YOUNG):
            young = np.flatnonzero([basin.windows < YOUNG for basin in self.basins])
            if len(young):
                self._window(evaluator, young, 0, 0, rng)
        self._drop_duplicates()
        heavy = (self.masses > HEAVY) & [basin.log_mass is not None for basin in self.basins]
        wanted = np.array(
            [b.needs_window(h, not self.hints) for b, h in zip(self.basins, heavy, strict=True)]
        )
        for group, per_dimension in zip((~heavy, heavy), DRAWS_A_DIMENSION, strict=True):
            if len(active := np.flatnonzero(wanted & group)):
                share = (1 - CROSSING_SHARE) * budget * len(active) / wanted.sum()
                self._window(evaluator, active, share, per_dimension * evaluator.dim, rng)
        pilot = self._weigh(evaluator, CROSSING_SHARE * budget, most_levels, rng)
        self._explain_hints()
        return pilot
