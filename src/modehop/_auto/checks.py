"""Signs that mass is still missing. Each starts another round, or at the last is a warning."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._explore.learner import Learner
from .._explore.survey import Survey
from .._peaks.peak_list import MOST_PEAKS
from . import settings
from .trend import Trend

LEAST_CLIMBS = 50  # which miss a mode that draws a tenth of them once in 200 runs
CLIMBS_A_MODE = 20  # which miss one that draws a fifth of its share of them once in fifty runs
LONELY_WEIGHT = 0.1  # in peaks that one climb each has reached, beyond which others are likely
CONFIRMING = 10  # times the probes that struck a hidden mode: enough for one thrice as well hidden
EMPTY = 1e-7  # the share of the mass below which no run would draw from a peak
ENDLESS_VARIANCE = 0.5  # the Pareto shape of weights from which their variance is infinite
AGAIN = "Raise max_evals (a checkpoint then goes on), tighten the prior, or add starts to x0."


def enough_search(dim: int) -> int:
    """Evaluations for a few dozen climbs, and as many again for probes."""
    return 1200 * (dim + 2)


def _lonely_weight(survey: Survey) -> float:
    """By Good and Turing, about the weight of the peaks that no climb has reached."""
    peaks = survey.peaks
    assert peaks is not None
    shares = np.bincount(peaks.groups, peaks.shares)
    lonely = (np.bincount(peaks.groups, peaks.hits) <= 1) & (shares > 1e-3)
    return float(shares[lonely].sum()) if lonely.sum() > 1 else 0


def climbs_are_finding(survey: Survey) -> bool:
    return _lonely_weight(survey) > LONELY_WEIGHT


def probes_are_finding(survey: Survey) -> bool:
    return survey.valley_probes < CONFIRMING * survey.last_strike


def wants_more_climbs(survey: Survey) -> bool:
    """Where there are several modes, there may be one that draws few of the climbs."""
    peaks = survey.peaks
    assert peaks is not None
    count = np.count_nonzero(peaks.shares[peaks.flat == 0] > settings.WEIGHTY)
    distinct = count / len(survey.group)
    return bool(distinct > 1 and not survey.predictable and peaks.climbs < CLIMBS_A_MODE * distinct)


def _disagreement(evidences: list[tuple[float, float]]) -> float:
    """By how much the last round changed the log evidence, if that is more than chance."""
    (before, old_error), (after, error) = evidences[-2:]
    allowed = settings.AGREEMENT + 2 * min(float(np.hypot(old_error, error)), settings.AGREEMENT)
    return after - before if abs(after - before) > allowed else 0


def warnings(
    survey: Survey, evidences: list[tuple[float, float]], populations: int
) -> Iterator[str]:
    peaks = survey.peaks
    assert peaks is not None
    dim = peaks.points.shape[1]
    if not populations and survey.searched < enough_search(dim):
        yield (
            f"The search for modes had only {survey.searched:,} evaluations, too few to trust in "
            f"{dim} dimension{'s' * (dim > 1)}. Raise max_evals to at least "
            f"{round(enough_search(dim) * 3.2, -3):,.0f}."
        )
    elif peaks.climbs < LEAST_CLIMBS and (
        wants_more_climbs(survey) if populations else not survey.predictable
    ):
        yield (
            f"The search could pay for only {peaks.climbs} climbs, too few to trust that it found "
            f"every mode. {AGAIN}"
        )
    elif len(evidences) > 1 and (change := _disagreement(evidences)):
        yield (
            f"The last round of the search still changed the log evidence by {change:+.2g}, so "
            f"more mass may be missing. {AGAIN}"
        )
    elif probes_are_finding(survey):
        yield (
            "A mode that lies under another's tails was struck only by luck, after "
            f"{survey.last_strike:,} probes, so others may be missing. {AGAIN}"
        )
    elif not populations and climbs_are_finding(survey) and len(peaks.hits) < MOST_PEAKS:
        yield (
            f"The searches disagree: modes with {_lonely_weight(survey):.0%} of the weight were "
            f"each reached by one climb alone, so others may be missing. {AGAIN}"
        )


def unconfirmed(efficiency: float, tail_index: float, searches: int, passed: bool) -> Iterator[str]:
    inefficient = searches < 2 and efficiency < settings.TRUSTED / 3
    if inefficient or (not passed and tail_index > ENDLESS_VARIANCE):
        yield (
            "The density is hard to fit, and there was no budget for a second search to confirm "
            f"the first. {AGAIN}"
        )


def lumping(survey: Survey, learner: Learner, n_modes: int) -> Iterator[str]:
    """A lattice of modes is drawn from the marginals, which have no list of them."""
    assert survey.peaks is not None
    count = np.count_nonzero(survey.peaks.shares[survey.peaks.flat == 0] > EMPTY)
    if learner.marginal_share > 0.25 and count > 2 * n_modes + 10:
        yield (
            "There are more peaks than can be listed, so each entry of result.modes includes "
            "unlisted neighbours. The draws are still valid: judge them by ESS and R-hat."
        )


def passed(
    survey: Survey, trend: Trend, evidences: list[tuple[float, float]], populations: int
) -> bool:
    """Whether no more rounds are needed. An awkward density needs two that agree."""
    assert survey.peaks is not None
    if not trend or next(warnings(survey, evidences, populations), None):
        return False
    rugged = np.count_nonzero(survey.peaks.hits <= 1) > settings.RUGGED * survey.peaks.climbs + 2
    awkward = (
        not trend.settled()
        or trend.efficiency < settings.TRUSTED
        or rugged
        or (survey.climbs_lead and climbs_are_finding(survey))
    )
    return len(evidences) > 1 or not awkward
