"""Injections: draw the truth from the prior, simulate data, sample blind, and judge.

The truth is then an exact draw from the posterior. So no reference answer is needed, and there is
no end to the cases: every number gives a new posterior of the family.
"""

from dataclasses import replace

import numpy as np
from numpy.random import default_rng

from ..case import Case, Reference
from ..judge import LOST

NAMES = (
    "planets", "tones", "lines", "decays", "chirp", "microlens",
    "film", "regimes", "transit", "sources", "network", "factors",
)  # fmt: skip


def injection(name: str, number: int) -> Case:
    """The posterior of a family that has this number."""
    from .families import FAMILIES  # needs Numba

    family = FAMILIES[name]
    rng = default_rng([number, len(family.prior)])
    truth = np.array([prior.rvs(random_state=rng) for prior in family.prior.values()], dtype=float)
    log_likelihood = family.observe(truth, rng)
    log_likelihood(truth[None])  # so that compiling is not timed
    return Case(
        log_prob=log_likelihood,
        periodic=family.periodic,
        options={"prior": dict(family.prior)},
        reference=Reference(draw=truth),
        tolerances=LOST["LIMITS"],
    )


def told(name: str, number: int) -> Case:
    """The same posterior, with a start at its truth."""
    case = injection(name, number)
    return replace(case, x0=case.reference.draw)
