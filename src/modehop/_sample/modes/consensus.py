"""Groups the draws several times, each without some of them, as other seeds would.

The grouping that is most like the rest is kept, and their differences are its errors.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._checks import Array, Indices, Mask
from ..._engine.mixture import Mixture
from .frame import FramedDraws

LEAST_TRIALS = 3  # that must agree, to spare the others
MOST_TRIALS = 7
TRIED_CELLS = 300  # of the trials so far, from which another would take too long
STRETCHES = 24  # of the draws, which are left out whole since neighbours are alike
LEFT_OUT = 6  # of those stretches; with fewer draws, more valleys would be missed
NEGLIGIBLE = 0.01  # of the mass: groupings that differ by less are the same


class Grouping(NamedTuple):
    """Cells, and the modes into which their copies are joined."""

    ellipsoids: Mixture
    tops: FramedDraws  # of each cell
    modes: Indices  # (element, cell)
    owners: Indices  # the cell of every draw, even of one that was left out

    @property
    def labels(self) -> Indices:
        """The mode of each draw, once the draws are dealt out among the copies."""
        return self.modes[np.arange(len(self.owners)) % len(self.modes), self.owners]

    @property
    def solutions(self) -> Indices:
        """For each draw, the first of its mode's copies."""
        return np.asarray(self.modes.min(axis=0)[self.owners])


def regrouped(own: Indices, other: Indices, weights: Array) -> Array:
    """For each of the labels ``own``, the mass that it loses or gains under the ``other`` labels.

    A mode that the others take into a heavier one loses all of its mass.
    """
    shared = sparse.csr_array((weights, (own, other)))
    masses = np.bincount(own, weights)
    partners = np.bincount(other, weights)[np.ravel(shared.argmax(axis=1))]
    return np.clip(masses + partners - 2 * shared.max(axis=1).toarray().ravel(), 0, masses)


def consensus(
    grouped: Callable[[Mask], Grouping], weights: Array, rng: np.random.Generator
) -> tuple[Grouping, Array, float]:
    """The typical grouping, its solutions' relative errors, and the share of the mass in doubt.

    ``grouped`` groups the draws in a mask.
    """
    stretches = STRETCHES * np.arange(len(weights)) // len(weights)
    trials = [grouped(stretches >= 0)]
    gaps = np.zeros((MOST_TRIALS, MOST_TRIALS))
    for new in range(1, MOST_TRIALS):
        is_settled = new >= LEAST_TRIALS and gaps.max() < NEGLIGIBLE
        cells = sum(len(trial.tops) for trial in trials)
        if is_settled or cells == 1 or cells > TRIED_CELLS:
            break
        trials.append(grouped(rng.permutation(STRETCHES)[stretches] >= LEFT_OUT))
        for old in range(new):
            pair = trials[old].labels, trials[new].labels
            gaps[old, new] = max(regrouped(*two, weights).sum() for two in (pair, pair[::-1]))
    doubts = (gaps + gaps.T).sum(axis=1)[: len(trials)] / len(trials)
    # The first has seen all the draws, so it is kept unless another is clearly more typical.
    chosen = int((doubts < doubts.min() + NEGLIGIBLE).argmax())
    solutions = trials[chosen].solutions
    changes = [regrouped(solutions, each.solutions, weights) for each in trials]
    errors = np.sqrt(np.mean(np.square(changes), axis=0)) / np.bincount(solutions, weights)
    return trials[chosen], errors, float(doubts[chosen])
