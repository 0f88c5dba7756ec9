"""The draws of an earlier result, which are nearly a sample of a target that has changed little."""

from __future__ import annotations

import numpy as np

from ..._evaluation.evaluator import Evaluator
from ..mixture.learner import FAIR, Learner
from ..mixture.refitting import Seen, refit
from .store import Store

REFITS = 6  # each of which can double the components twice
LEAST_DRAWS = 20  # for each coordinate


def explore(evaluator: Evaluator, store: Store, rng: np.random.Generator) -> Learner | None:
    """They are already evaluated, so the learner is taught from them at no cost."""
    draws = store.earlier
    learner = store.learner
    store.earlier = None
    if draws is None or not len(draws.values):
        return None
    families = np.unique(draws.totals, return_inverse=True)[1]
    if not isinstance(learner, Learner) or families.max() < LEAST_DRAWS * evaluator.dim:
        store.vouched = False
        return None
    learner.efficiency = FAIR / 2
    for done in range(REFITS):
        learner.unsearched = np.inf if done >= REFITS - 2 else 0
        refit(learner, Seen(draws, np.zeros(len(families)), families), rng)
    rows = rng.permutation(len(families))[: LEAST_DRAWS * evaluator.dim]
    learner.walkers = draws.select(rows)
    learner.families = np.unique(families[rows], return_inverse=True)[1]
    return None
