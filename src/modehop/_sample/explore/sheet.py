"""The density in the settled coordinates of a sheet, and what is known of it brought there."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..._checks import Array
from ..._engine.states import States
from ..._engine.symmetry import Group
from ..._evaluation.evaluator import Evaluator
from ..._geometry import lower_factor, usable_factors, wrapped
from ..mixture.fit import Fit
from ..mixture.learner import Learner
from ..mixture.marginals import Marginals
from ..mixture.origin import TAIL, Origin
from ..mixture.settling import Settling
from ..mixture.transport import Transport
from ..mixture.unfolding import Unfolding

MOST_CARRIED = 1024  # walkers, as each costs evaluations


@dataclass
class Sheet:
    """Its prior is the product of its origin's marginals."""

    settling: Settling
    origin: Origin
    group: Group

    def seen_by(self, evaluator: Evaluator, budget: float = np.inf) -> OnSheet:
        return OnSheet(evaluator, self, evaluator.spent + budget)

    @classmethod
    def of(cls, settling: Settling, origin: Origin, group: Group) -> Sheet:
        axes = settling.axes
        edges = origin.marginals.edges.copy()
        edges[axes] = ndtri(np.linspace(TAIL, 1 - TAIL, edges.shape[1]))
        origin = Origin(Marginals(edges), origin.centre, np.full(len(edges), np.inf))
        # The symmetries that leave the stiff coordinates in their places act on the others alone.
        group = group.select(np.flatnonzero((group.sources[:, axes] == axes).all(axis=1)))
        group.signs[:, axes] = 1
        group.shifts[:, axes] = 0
        firsts = np.unique(np.hstack([group.sources, group.signs, group.shifts]), True, axis=0)[1]
        return cls(settling, origin, group.select(np.sort(firsts)))


class OnSheet:
    """A `Space` whose points are settled ones. It stops at about ``limit`` evaluations."""

    def __init__(self, evaluator: Evaluator, sheet: Sheet, limit: float) -> None:
        self.evaluator = evaluator
        self.settling = sheet.settling
        self.group = sheet.group
        self.marginals = sheet.origin.marginals
        self.dim = evaluator.dim
        self.limit = limit
        self.stiff = np.isin(np.arange(self.dim), self.settling.axes)
        self.lower = np.where(self.stiff, -np.inf, evaluator.lower)
        self.upper = np.where(self.stiff, np.inf, evaluator.upper)
        self.period = np.where(self.stiff, 0, evaluator.period)
        self.prior_floor = -np.inf

    @property
    def remaining(self) -> int:
        usual = max(self.limit - self.evaluator.spent, 0) / self.settling.cost
        return int(min(usual, self.evaluator.remaining // self.settling.most_cost))

    def draw_prior(self, n: int, rng: np.random.Generator) -> Array:
        return self.marginals.draw(n, rng)

    def prior(self, points: Array) -> Array:
        """Beyond the marginals' ends it stays level, so that it never rules a point out."""
        first, last = self.marginals.edges.T[[0, -2]]
        each = self.marginals.log_densities(np.clip(np.nan_to_num(points), first, last))
        return np.where(self.stiff, -0.5 * (points**2 + np.log(2 * np.pi)), each).sum(axis=1)

    def states(self, settled: Array, totals: Array) -> States:
        """``totals`` includes the log Jacobian."""
        settled = wrapped(settled, self.lower, self.period)
        live = np.isfinite(totals)
        priors = np.where(live, self.prior(settled), -np.inf)
        return States(settled, np.where(live, totals - priors, -np.inf), priors)

    def parts(self, points: Array, objects: list[Any] | None = None) -> tuple[Array, Array, Array]:
        """``objects`` gets each point's own state, which `unsettled` reads."""
        placed, log_slopes = self.settling.placed(self.evaluator, points)
        placed, values, priors = self.evaluator.parts(placed, objects)
        if objects is not None:
            objects[:] = zip(placed, values.tolist(), priors.tolist(), objects, strict=True)
        states = self.states(points, values + priors + log_slopes)
        return states.points, states.values, states.priors

    def unsettled(self, states: States) -> States:
        assert states.objects is not None
        points, values, priors, blobs = zip(*states.objects, strict=True)
        return States(np.array(points), np.array(values), np.array(priors), list(blobs))

    def _fit(self, fit: Fit, group: Group) -> Fit:
        """Of a fit without shears. Each component keeps its marginal in the other coordinates."""
        stiff = self.stiff
        mixture = fit.mixture
        unit = np.broadcast_to(np.eye(self.dim)[:, stiff], (*mixture.centres.shape, stiff.sum()))
        roots = np.concatenate([mixture.factors * ~stiff[:, None], unit], axis=2)
        centres = np.where(stiff, 0, mixture.centres)
        factors = usable_factors(lower_factor(roots), centres)
        walls = np.array([self.lower, self.upper])
        knees = fit.transport.unfolding.knees * ~stiff
        mixture = replace(mixture, centres=centres, factors=factors, period=self.period)
        return Fit(Transport(Unfolding(walls, knees), self.period), mixture, group)

    def brought(self, learner: Learner) -> Learner:
        """Its plain fit, and as many of its walkers as can be paid for."""
        fit = learner.fit
        if len(fit.group) > len(self.group):  # a symmetry that moves a stiff coordinate is lost
            fit = fit.with_copies_listed()
        found = Learner.of(self._fit(fit, self.group))
        n = min(len(learner.families), MOST_CARRIED, self.remaining)
        if learner.walkers is not None and n:
            walkers = learner.walkers.select(np.arange(n))
            settled, log_slopes = self.settling.settled(self.evaluator, walkers.points)
            found.walkers = self.states(settled, walkers.totals + log_slopes)
            found.families = np.unique(learner.families[:n], return_inverse=True)[1]
            found.log_evidence = learner.log_evidence
            found.error = learner.error
        return found
