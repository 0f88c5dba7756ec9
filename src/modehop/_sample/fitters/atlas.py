"""The fitter that learns an atlas from draws and their gradients, of which few are enough."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field

import numpy as np

from ..._checks import Array, Indices
from ..._engine.mixture import log_sum
from ..._engine.states import States
from ..._engine.symmetry import Group
from ..._evaluation.evaluator import Evaluator
from ..._geometry import TINY, normalised
from ..._peaks.region import follow
from ..._schemes.transitions import Ladder
from ...moves._split_hamiltonian import SplitHamiltonian
from ...paths._reference import ReferencePath, Walkers
from ..atlas import fitting
from ..atlas.atlas import Atlas
from ..atlas.chart import Chart
from ..explore.known import Found, Known
from ..mixture.approximation import UNDERRATED
from ..status import FitSummary
from .basin import BASIN_WALKERS, FIRST_WINDOWS, HELD_OUT, LARGE_GAIN, Basin
from .contract import (
    CROSSING_SHARE,
    FINAL_DEFENSIVE,
    LEAST_PATHS,
    MOST_PATHS,
    Fitter,
    Frozen,
    Pilot,
    ladder_efficiency,
)
from .hints import Hint, hints_at, hints_from, most_distinct
from .weighing import NEGLIGIBLE, weighed

ADMITTED = 4  # hints at a time, as the charts of the first often explain the rest
SHORTEST_WINDOW = 4  # moves between fits
# A window's draws for each coordinate: to span every direction; and to learn a funnel's basis too.
LIGHT_DRAWS, HEAVY_DRAWS = 3, 10
USUAL_LENGTH = 8  # of a trajectory; a window of longer ones has fewer draws
WINDOW_DRAWS = 4096  # at most, for memory
EVEN_CHARTS = 0.25  # of the proposals, spread evenly in case a chart's mass was underrated
HEAVY = 0.02  # of the mass, in a chart that is worth a better fit and a longer ladder
STRONG_FUNNEL = 0.4  # in mean log density; a skewed regression gains less by one
PLAIN_RATE = 0.2  # of jumps with no ladder
DISTINCT = 2.0  # in log density, by which a chart must beat each other at two held-out walkers


@dataclass
class AtlasFitter(Fitter):
    group: Group
    basins: list[Basin] = field(default_factory=list)
    light: list[Chart] = field(default_factory=list)  # weighed, and dropped
    hints: list[Hint] = field(default_factory=list)
    ladder: Ladder = field(default_factory=lambda: Ladder(SplitHamiltonian(np.zeros(0))))
    surveyed: bool = False  # by chains, after which a peak's guessed mass is believed

    @classmethod
    def of(cls, found: Found) -> AtlasFitter:
        assert found.components is not None
        return cls(found.known.group, hints=hints_from(found.components, None))

    @property
    def _masses(self) -> Array:
        """The charts' shares of the mass. One that has not been weighed counts as the heaviest."""
        known = [basin.log_mass for basin in self.basins if basin.log_mass is not None]
        logs = [max(known, default=0) if b.log_mass is None else b.log_mass for b in self.basins]
        return normalised(np.array(logs))

    @property
    def _heaviest(self) -> States:
        """The walkers of the heaviest chart."""
        return self.basins[int(self._masses.argmax())].walkers.states

    @property
    def summary(self) -> FitSummary:
        size = len(self.basins)
        gains = [basin.chart.funnel.gain for basin in self.basins if basin.chart.funnel]
        has_funnel = bool(gains) and (size > 1 or gains[0] > STRONG_FUNNEL)
        direct_rate = np.sum(self._masses * [basin.direct_rate for basin in self.basins])
        return FitSummary(
            size,
            self.ladder.levels,
            self.ladder.usual_cost,
            float(np.median(self._heaviest.totals)) if self.basins else np.inf,
            unweighed=len(self.hints) + sum(basin.is_new for basin in self.basins[1:]),
            hierarchical=has_funnel or bool(direct_rate <= PLAIN_RATE),
            per_mode=True,
        )

    def add(self, found: Found, rng: np.random.Generator) -> None:
        if found.components:
            self.hints += hints_from(found.components, found.points)
            self.surveyed |= found.points is not None
        elif found.points and self.basins:
            factor = np.diag(self._heaviest.points.std(axis=0) + TINY)
            self.hints += hints_at(found.points.states.select(np.arange(ADMITTED)), factor)
            for basin in self.basins:  # each is to be fitted again
                basin.direct_rate = 0

    def use(self, group: Group) -> None:
        self.group = group

    def frozen(self, rng: np.random.Generator) -> Frozen | None:
        if not self.basins:
            return None
        walkers = Walkers.joined(*(basin.walkers for basin in self.basins))
        weights = np.repeat(self._masses, BASIN_WALKERS)
        atlas = self._atlas(FINAL_DEFENSIVE)
        return Frozen(atlas, copy.deepcopy(self.ladder), walkers.states, weights)

    def improve(
        self,
        evaluator: Evaluator,
        known: Known,
        budget: int,
        most_levels: int,
        rng: np.random.Generator,
    ) -> Pilot | None:
        """A batch may overrun, since each chart needs some least number of moves and paths."""
        # A well fitted chart explains many hints, so those wait until the heavy charts are.
        improving = [b.is_improving and not (b.from_peak and self.surveyed) for b in self.basins]
        if not self.basins or self._masses @ improving <= HEAVY:
            self._admit(evaluator)
            if self.hints:  # the budget waits for those that are left
                budget = 0
        if not self.basins:
            return None
        for _ in range(FIRST_WINDOWS):
            new = np.flatnonzero([basin.windows < FIRST_WINDOWS for basin in self.basins])
            self._window(evaluator, new, 0, 0, rng)
        self._drop_duplicates()
        heavy = (self._masses > HEAVY) & [basin.log_mass is not None for basin in self.basins]
        wanted = np.array(
            [b.needs_window(h, bool(self.hints)) for b, h in zip(self.basins, heavy, strict=True)]
        )
        for chosen, draws in (wanted & ~heavy, LIGHT_DRAWS), (wanted & heavy, HEAVY_DRAWS):
            share = (1 - CROSSING_SHARE) * budget * chosen.sum() / max(wanted.sum(), 1)
            self._window(evaluator, np.flatnonzero(chosen), share, draws * evaluator.dim, rng)
        pilot = self._weigh(evaluator, CROSSING_SHARE * budget, most_levels, rng)
        if pilot:
            self._drop_explained_hints(pilot.log_evidence)
        return pilot

    def _atlas(self, defensive: float = 1.0) -> Atlas:
        even = defensive * EVEN_CHARTS
        shares = (1 - even) * self._masses + even / len(self.basins)
        return Atlas([basin.chart for basin in self.basins], shares, self.group)

    def _suit_ladder(self, active: Indices) -> SplitHamiltonian:
        """Give the ladder each chart's step and length, for work in these. Returns its move."""
        move = self.ladder.move
        assert isinstance(move, SplitHamiltonian)
        move.steps = np.array([basin.step for basin in self.basins])
        move.suit(np.where(np.isin(range(len(self.basins)), active), self._masses + 0.1, 0))
        surplus = np.maximum([self.ladder.levels / basin.levels for basin in self.basins], 1)
        self.ladder.strides = 2 ** np.log2(surplus).astype(int)
        self.ladder.level_fraction = float(self._atlas().shares @ (1 / self.ladder.strides))
        return move

    def _walkers(self, path: ReferencePath, active: Indices) -> Walkers:
        """The walkers of these charts, each tied to its own."""
        own = Walkers.joined(*(self.basins[k].walkers for k in active))
        walkers = path.weighed(own.states, own.gradients)
        walkers.components = np.repeat(active, BASIN_WALKERS)
        return walkers

    def _admit(self, evaluator: Evaluator) -> None:
        """Give a few of the heaviest hints a chart and walkers each."""
        for hint in most_distinct(self.hints, ADMITTED, evaluator.period):
            if evaluator.remaining < BASIN_WALKERS:
                return
            self.hints.remove(hint)
            chart = fitting.to_gaussian(
                hint.centre, hint.factor, evaluator.lower, evaluator.upper, evaluator.period
            )
            from_peak = len(hint.points) == 1
            starts = chart.forward(np.zeros((1, evaluator.dim)))[0] if from_peak else hint.points
            path = ReferencePath(evaluator, Atlas([chart], np.ones(1), self.group), True)
            walkers = path.at(starts[:BASIN_WALKERS])
            if len(rows := np.flatnonzero(np.isfinite(walkers.states.totals))):
                walkers = walkers.select(np.resize(rows, BASIN_WALKERS))
                self.basins.append(Basin(chart, walkers, from_peak))

    def _window(
        self,
        evaluator: Evaluator,
        active: Indices,
        budget: float,
        draws: int,
        rng: np.random.Generator,
    ) -> None:
        """Move these charts' walkers, for at least so many draws each, and fit each to its own."""
        if not len(active):
            return
        path = ReferencePath(evaluator, self._atlas(), True)
        walkers = self._walkers(path, active)
        move = self._suit_ladder(active)
        cost = len(walkers) * move.cost
        draws = int(min(draws, WINDOW_DRAWS) * min(USUAL_LENGTH / move.length, 1))
        least = max(SHORTEST_WINDOW, draws // (BASIN_WALKERS - HELD_OUT))
        count = min(max(int(budget / cost), least), evaluator.remaining // cost)
        if count < 2:
            return
        every = 1 + count * BASIN_WALKERS // WINDOW_DRAWS
        walk = enumerate(move.walk(path, walkers, count, rng, tuning=True), 1)
        trace = [moved for step, moved in walk if (count - step) % every == 0]
        trace = trace[len(trace) // 8 :]  # less a short burn-in
        for k, rows in zip(active, np.arange(len(walkers)).reshape(len(active), -1), strict=True):
            self.basins[k].learn([moved.select(rows) for moved in trace], float(move.steps[k]))
        follow(evaluator, trace[-1].states.priors)

    def _drop_duplicates(self) -> None:
        """From the lightest up, drop each chart whose walkers another explains about as well."""
        size = len(self.basins)
        points = np.concatenate([basin.walkers.states.points[:HELD_OUT] for basin in self.basins])
        atlas = Atlas([basin.chart for basin in self.basins], np.ones(size), self.group)
        fits = atlas.log_terms(points).max(axis=1).reshape(size, size, HELD_OUT)
        fits = np.sort(fits - fits.diagonal().T, axis=2)[..., 1]
        kept = np.ones(size, bool)
        masses = self._masses
        for k in np.argsort(masses, kind="stable"):
            margin = DISTINCT
            if masses[k] < HEAVY and not self.basins[k].is_improving:
                margin += points.shape[1] / 8  # the ladder can reach it from its neighbours
            others = kept & (np.arange(size) != k)
            kept[k] = not (fits[others, k] > -margin).any()
        self.basins = [self.basins[k] for k in np.flatnonzero(kept)]

    def _weigh(
        self, evaluator: Evaluator, budget: float, most_levels: int, rng: np.random.Generator
    ) -> Pilot | None:
        """Measure each chart's mass, tune the ladder, and drop the charts that prove light."""
        ladder = self.ladder
        charts = np.arange(len(self.basins))
        self._suit_ladder(charts)
        levels = [ladder.levels_at(stride) for stride in ladder.strides]
        cost_of_all = sum(levels) + len(charts) * (ladder.cost - ladder.levels)
        most_paths = MOST_PATHS if ladder.levels else 4 * MOST_PATHS
        paths = int(np.clip(budget / cost_of_all, LEAST_PATHS, most_paths))
        paths = min(paths, evaluator.remaining // cost_of_all)
        if paths < LEAST_PATHS // 2:
            return None
        atlas = self._atlas()
        path = ReferencePath(evaluator, atlas, True)
        found = weighed(path, atlas, ladder, self._walkers(path, charts), paths, rng)

        shares = normalised(found.log_masses)
        for k, basin in enumerate(self.basins):
            basin.log_mass = float(found.log_masses[k])
            basin.direct_rate = float(found.direct_rates[k])
            urgent = shares[k] > HEAVY and not self.hints
            basin.retune(levels[k], found.rates[k], urgent, most_levels)
        improving = shares @ [basin.gain for basin in self.basins] > LARGE_GAIN
        # By the harmonic mean, since the chain sticks in whichever chart accepts least.
        rate, direct_rate = 1 / (
            (1 / (np.array([found.rates, found.direct_rates]) + 0.01)) @ shares
        )
        cost = ladder.usual_cost
        growth = max(basin.levels for basin in self.basins) / max(ladder.levels, 1)
        ladder.retune(growth, direct_rate, found.spreads, most_levels)

        light = np.array([*map(Basin.is_light, self.basins, found.shortfalls)])
        self.light += [self.basins[k].chart for k in charts[light]]
        self.basins = [self.basins[k] for k in charts[~light]]
        self._suit_ladder(np.arange(len(self.basins)))
        return Pilot(
            log_sum(found.log_masses),
            float(np.linalg.norm(shares * np.minimum(found.errors, 3))),
            ladder_efficiency(rate, cost),
            rate,
            unfinished=bool(improving or ladder.usual_cost > 1.5 * cost or self.hints),
        )

    def _drop_explained_hints(self, log_evidence: float) -> None:
        """Forget the hints where some chart puts as much mass as the density has."""
        charts = [*(basin.chart for basin in self.basins), *self.light]
        atlas = Atlas(charts, np.ones(len(charts)), self.group)
        own = self._heaviest
        usual = np.quantile(own.totals - atlas.log_density(own.points), 0.9) + UNDERRATED
        least = log_evidence - NEGLIGIBLE - own.points.shape[1] / 10 if self.surveyed else -np.inf
        self.hints = [
            hint
            for hint in self.hints
            if (len(hint.points) > 1 or hint.log_mass > least)
            and np.median(hint.heights - atlas.log_density(hint.points)) > usual
        ]
