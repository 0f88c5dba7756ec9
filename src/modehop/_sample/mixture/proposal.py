"""The mixtures and marginals from which a reference is made, with their shares of its draws."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._checks import Array, Indices
from ..._engine.symmetry import Group
from ..._geometry import normalised
from .fit import Fit
from .marginals import TailedMarginals
from .reference import Reference, with_defensive

DEFENSIVE_SHARE = 0.15  # of the draws, spent on looking round the fit
LEAST_MARGINAL_SHARE = 0.02  # so that the marginals are tried, and recombine known modes
EVEN_SHARE = 0.12  # spread evenly over the components while learning, so that light ones learn
NEW_SHARE = 0.3  # that new components get, until their draws have been weighed
GUESS_POWER = 0.3  # to which their guessed masses are raised, since those may be far out


@dataclass(frozen=True)
class Part:
    """One mixture of a proposal. The weights of ``fit`` are its components' masses."""

    fit: Fit
    boost: Array  # how much more often than its mass each component is proposed
    share: float = 1.0  # of the parts' draws

    def proposing(self, defensive: float, rng: np.random.Generator) -> tuple[Fit, Indices]:
        """The mixture to draw from, and the component behind each of its own.

        A component that fits poorly proposes more often, and with heavier tails.
        """
        even_share = defensive * EVEN_SHARE
        mixture = self.fit.mixture
        shares = normalised(mixture.log_weights + np.log(self.boost))
        shares = (1 - even_share) * shares + even_share / len(shares)
        most_dof = 3 + (5 + mixture.dim) / np.maximum(2 * self.boost - 2, 0.02)
        mixture = replace(
            mixture, log_weights=np.log(shares), dof=np.minimum(mixture.dof, most_dof)
        )
        return with_defensive(replace(self.fit, mixture=mixture), defensive * DEFENSIVE_SHARE, rng)


@dataclass(frozen=True)
class Proposal:
    """A plain mixture; a sheared one and a flow, if they earn their shares; and marginals.

    Shears follow a ridge or a funnel far better, but can distort what they were not learnt from.
    """

    parts: list[Part]
    marginals: TailedMarginals | None = None
    marginal_share: float = LEAST_MARGINAL_SHARE

    @classmethod
    def of(cls, fit: Fit) -> Proposal:
        return cls([Part(fit, np.ones(len(fit.mixture)))])

    @property
    def plain(self) -> Fit:
        return self.parts[0].fit

    @property
    def mixtures(self) -> list[Part]:
        """All of the parts but a flow, which comes last."""
        return [part for part in self.parts if not part.fit.transport.flow]

    @property
    def size(self) -> int:
        """The number of components in the mixture with the larger share."""
        return len(max(self.mixtures, key=lambda part: part.share).fit.mixture)

    @property
    def shares(self) -> Array:
        shares = np.array([part.share for part in self.parts])
        return shares / shares.sum()

    @property
    def fits(self) -> Reference:
        """The sum of the mixtures as they were fitted, with no defensive components."""
        return Reference([part.fit for part in self.parts], None, self.shares, [])

    def reference(self, rng: np.random.Generator, defensive: float = 1.0) -> Reference:
        """The density to draw from. ``defensive`` scales the shares that only guard or explore."""
        fits, parents = zip(*(part.proposing(defensive, rng) for part in self.parts), strict=True)
        shares = self.shares
        if self.marginals is not None:
            shares = np.append((1 - self.marginal_share) * shares, self.marginal_share)
        return Reference([*fits], self.marginals, shares, [*parents])

    def under(self, group: Group) -> Proposal:
        """The proposal with a copy of each component for each symmetry, and no marginals."""
        return Proposal([replace(part, fit=part.fit.under(group)) for part in self.parts])

    def including(self, new: Fit) -> Proposal:
        """The proposal with these components added to its plain mixture."""
        plain, *sheared = self.parts
        evened = replace(new.mixture, log_weights=GUESS_POWER * new.mixture.log_weights)
        fit = plain.fit.including(replace(new, mixture=evened), NEW_SHARE)
        boost = np.append(plain.boost, np.full(len(evened), plain.boost.mean()))
        parts = [Part(fit, boost, max(plain.share, NEW_SHARE)), *sheared]
        return Proposal(parts, self.marginals, min(self.marginal_share, 0.5))
