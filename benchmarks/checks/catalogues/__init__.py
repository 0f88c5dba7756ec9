"""Each distribution, transform and reparameteriser of PyMC and NumPyro, as a model with no data.

Such a model must have a log evidence of 0, or call it relative, or be refused by name.
"""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from modehop._evaluation.evaluator import Evaluator

NAME = "subject"  # of the variable in every model
DRAWS = 2000
ERRORS = 5  # standard errors, by which a log evidence may miss 0


class Unavailable(Exception):
    """This version of the package cannot make the model."""


class Verdict(NamedTuple):
    kind: str  # normalised, relative, refused, unavailable or wrong
    detail: str


def log_prior_mass(target, rng):
    """The log integral of a target's prior and its error, without a run.

    A Student t is fitted to the prior's draws. If those are exact, a bridge between the two checks
    them too. If not, the fit is refined and then used for importance sampling.
    """
    evaluator = Evaluator(target)
    fitted, held_out = np.split(evaluator.draw_starts(DRAWS, rng), 2)
    exact = target._prior.draws_exactly
    for _ in range(1 if exact else 4):
        ends = np.quantile(fitted, [0.01, 0.99], axis=0)
        spread = np.atleast_2d(np.cov(fitted.clip(*ends).T))
        student = stats.multivariate_t(np.median(fitted, axis=0), spread, df=3)
        points = student.rvs(4 * DRAWS, rng).reshape(4 * DRAWS, -1)
        within = ((points >= 0) & (points < 1) | (evaluator.period == 0)).all(axis=1)
        log_ratios = np.where(within, evaluator.prior(points), -np.inf) - student.logpdf(points)
        fitted = rng.choice(points, DRAWS, p=special.softmax(log_ratios))
    above, below = np.exp(log_ratios), np.ones(2)
    if exact:
        above = special.expit(log_ratios)
        below = special.expit(student.logpdf(held_out) - evaluator.prior(held_out))
    error = np.hypot(stats.sem(above) / above.mean(), stats.sem(below) / below.mean())
    return np.log(above.mean() / below.mean()), error


def judged(make_target, rng):
    try:
        target = make_target()
    except Unavailable as error:
        return Verdict("unavailable", str(error))
    except ValueError as error:
        return Verdict("refused" if NAME in str(error) else "wrong", str(error))
    if causes := target._description.unnormalised:
        return Verdict("relative", "; ".join(causes))
    log_mass, error = log_prior_mass(target, rng)
    right = abs(log_mass) < ERRORS * error < 0.5
    return Verdict("normalised" if right else "wrong", f"{log_mass:.3f} +- {error:.3f}")
