"""What is known of the density at one level: fits, walkers that follow them, and recent draws."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..._checks import Array, Indices, Mask
from ..._engine.states import States
from ..._geometry import normalised, resampled
from ..._schemes.chain import OUTLYING
from ..._schemes.transitions import Ladder
from ...moves._crank_nicolson import CrankNicolson
from .batches import Batches
from .fit import Fit
from .marginals import TailedMarginals
from .reference import Reference, with_defensive

DEFENSIVE_SHARE = 0.15  # of the draws, spent on looking round the fit
LEAST_MARGINAL_SHARE = 0.02  # so that the marginals are tried, and recombine known modes
EVEN_SHARE = 0.12  # spread evenly over the components while learning, so that light ones learn
NEW_SHARE = 0.3  # that adopted components get, until their draws have been weighed
LIGHTEST = 3e-5  # share of the mass, below which a component is dropped
UNDERRATED = np.log(20)  # a point this much denser than the reference expects is news to it
MOST_WALKERS = 4096  # more would make a batch of their steps slow to weigh
WIDE = 20  # dimensions, beyond which a poor fit seldom improves, so that a ladder pays sooner
MOST_FAILED = 2  # chains, after which a ladder is a better hope than a further fit
FAIR = 0.3  # the efficiency of a fit that needs no more than ordinary care


@dataclass(frozen=True)
class Part:
    """The weights of ``fit`` are masses. ``effort`` says how much more often each is proposed."""

    fit: Fit
    effort: Array
    share: float = 1.0  # of the parts' draws

    def proposing(self, defensive: float, rng: np.random.Generator) -> tuple[Fit, Indices]:
        """A component that fits poorly proposes more often, and with heavier tails."""
        even_share = defensive * EVEN_SHARE
        mixture = self.fit.mixture
        dim = self.fit.mixture.centres.shape[1]
        shares = normalised(mixture.log_weights + np.log(self.effort))
        shares = (1 - even_share) * shares + even_share / len(shares)
        dof = np.minimum(mixture.dof, 3 + (5 + dim) / np.maximum(2 * self.effort - 2, 0.02))
        mixture = replace(mixture, log_weights=np.log(shares), dof=dof)
        return with_defensive(replace(self.fit, mixture=mixture), defensive * DEFENSIVE_SHARE, rng)


@dataclass
class Learner:
    """The first part is a plain mixture. A second, if it earns its share, is a sheared one.

    Shears follow a sheet or a funnel far better, but can distort what they were not learnt from.
    """

    parts: list[Part]
    beta: float = 1.0
    walkers: States | None = None
    families: Indices = field(default_factory=lambda: np.zeros(0, int))  # walkers not yet apart
    ladder: Ladder = field(default_factory=lambda: Ladder(CrankNicolson()))
    batches: Batches = field(default_factory=Batches)
    marginals: TailedMarginals | None = None
    marginal_share: float = LEAST_MARGINAL_SHARE
    unsearched: float = np.inf  # evaluations since shears were last searched for
    patience: float = 1.0  # grows when shears prove useless, and spaces the searches
    failed_chains: int = 0  # whose weights were so heavy-tailed that they warned
    # Of the last batch of draws:
    efficiency: float = 0.0  # its effective size over its size
    acceptance: float = 0.0  # about; unlike the efficiency, one heavy weight does not decide it
    log_evidence: float | None = None
    error: float = np.inf
    excess: Array = field(default_factory=lambda: np.zeros(0))  # the walkers' log weights

    @classmethod
    def of(cls, fit: Fit, beta: float = 1.0) -> Learner:
        return cls([Part(fit, np.ones(len(fit.mixture)))], beta)

    @property
    def fit(self) -> Fit:
        return self.parts[0].fit

    @property
    def move(self) -> CrankNicolson:
        assert isinstance(self.ladder.move, CrankNicolson)
        return self.ladder.move

    @property
    def best_fit(self) -> Fit:
        return max(self.parts, key=lambda part: part.share).fit

    @property
    def shares(self) -> Array:
        shares = np.array([part.share for part in self.parts])
        return shares / shares.sum()

    def reference(self, rng: np.random.Generator, defensive: float = 1.0) -> Reference:
        """``defensive`` scales the shares of the defensive components, and of light ones."""
        fits, parents = zip(*(part.proposing(defensive, rng) for part in self.parts), strict=True)
        shares = self.shares
        if self.marginals is not None:
            shares = np.append((1 - self.marginal_share) * shares, self.marginal_share)
        return Reference([*fits], self.marginals, shares, [*parents])

    @property
    def size(self) -> int:
        return len(self.best_fit.mixture)

    @property
    def direct_rate(self) -> float:
        """Walkers short of the heavy weights overstate it, and one such weight understates it."""
        if self.failed_chains >= MOST_FAILED:
            return 0
        wide = self.fit.mixture.centres.shape[1] > WIDE
        by_weights = np.clip(0.5 * self.efficiency**0.5, self.acceptance / 6, self.acceptance)
        return float(by_weights) / (1 + wide)

    def typical(self, n: int, rng: np.random.Generator) -> States | None:
        """About states of the target."""
        if self.walkers is None:
            return None
        return self.walkers.select(resampled(np.ones(len(self.families)), n, rng))

    @property
    def unweighed(self) -> int:
        """Hints are weighed as soon as they are adopted."""
        return 0

    def _news(self, other: Learner, rng: np.random.Generator) -> Mask:
        """Which of another's components hold mass that this reference underrates."""
        mixture = other.fit.mixture
        size, dim = mixture.centres.shape
        if self.log_evidence is None:
            return np.ones(size, bool)
        if other.walkers is None:  # they are peaks, whose weights are guessed masses
            inner = self.fit.transport.unfolding.inner(mixture)
            expected = self.log_evidence + self.reference(rng).log_density(inner)
            light = mixture.log_weights < self.log_evidence + np.log(LIGHTEST) - dim / 2
            return (mixture.heights - expected > UNDERRATED / 2) & ~light
        expected = self.log_evidence + self.reference(rng).log_density(other.walkers.points)
        cells = other.fit.folded(other.walkers.points)[1]
        high = other.walkers.totals - expected
        counts = np.bincount(cells, minlength=size)
        return np.bincount(cells, high > UNDERRATED, size) > 0.1 * counts + 1

    def outliers(self, most: int) -> Array:
        """The walkers that the last batch's reference underrated most, and beyond any fair fit."""
        assert self.walkers is not None
        rows = np.argsort(-self.excess)[:most]
        return self.walkers.points[rows[self.excess[rows] > np.log(OUTLYING / self.acceptance**2)]]

    def adopt(self, other: Learner, rng: np.random.Generator, share: float = NEW_SHARE) -> None:
        """Take in what another has found. It counts once this one's draws have confirmed it."""
        if (news := self._news(other, rng)).any():
            found = other.fit.keeping(news)
            (plain, *sheared) = self.parts
            even = replace(found.mixture, log_weights=0.3 * found.mixture.log_weights)
            fit = plain.fit.including(replace(found, mixture=even), share)
            effort = np.append(plain.effort, np.full(len(even), plain.effort.mean()))
            self.parts = [Part(fit, effort, max(plain.share, share)), *sheared]
            self.marginal_share = min(self.marginal_share, 0.5)
        if other.walkers is None or self.walkers is None or self.log_evidence is None:
            return
        # Walkers that missed most of the mass would vouch for more than they hold.
        held = np.exp(min(other.log_mass - self.log_mass, 0))
        rows = np.flatnonzero(rng.random(len(other.families)) < held)
        self.add_walkers(other.walkers.select(rows), other.families[rows])
        kept = rng.permutation(len(self.families))[:MOST_WALKERS]
        self.walkers, self.families = self.walkers.select(kept), self.families[kept]

    @property
    def log_mass(self) -> float:
        """The log evidence that it can vouch for: a lucky draw inflates the error as well."""
        return -np.inf if self.log_evidence is None else self.log_evidence - 2 * self.error

    def add_walkers(self, more: States, families: Indices | None = None) -> None:
        assert self.walkers is not None
        families = np.arange(len(more.values)) if families is None else families
        self.walkers = States.joined(self.walkers, more)
        self.families = np.append(self.families, self.families.max() + 1 + families)
