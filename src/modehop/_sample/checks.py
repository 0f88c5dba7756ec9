"""Signs that mass is still missing. Each asks for another round, or at the last is a warning."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._engine.peaks import Peaks
from .._evaluation.evaluator import Evaluator
from .._peaks.peak_list import MOST_PEAKS
from .._schemes.chain import Chain
from .budget import Kind, first_size, usual_climbing
from .fitting import Fitting

WIDE = 20
ENOUGH_SEARCH = 3.5  # first rounds' worth: a few dozen climbs, and as much again in probes
WEIGHTY = 0.02  # the share of the mass that must not be missed
LEAST_CLIMBS = 50  # which miss a mode that draws a tenth of them once in 200 runs
CLIMBS_A_MODE = 20  # which miss one that draws a fifth of its share of them once in fifty runs
AGREEING_CLIMBS, LEAST_HITS = 12, 3  # in all and to each peak, with which no survey is needed
REACHING = 0.55  # of the climbs, likewise; some stall far out, even where there is one peak
LONELY_WEIGHT = 0.1  # in peaks that one climb each has reached, beyond which others are likely
RUGGED = 0.3  # the share of climbs that find a new peak, at which one survey is not believed
CONFIRMING = 10  # times the probes that struck a hidden mode: enough for one thrice as well hidden
AGREEMENT = 0.05  # in log evidence between two surveys, beyond twice their error
BLIND = 1.0  # in log evidence that a population missed, and climbs then found
# A fit that grew from the peaks alone is believed with this acceptance, and so few components each.
SIMPLE_RATE = 0.25
SIMPLE_SIZE = 3
RIDGE_RATE = 0.65  # likewise with a flat peak, which may be one point of a ring
VOUCHED_RATE = 0.1  # likewise for a fit to an earlier result, which the target has then not left
TYPICAL_FALL = 1.2  # in log density a coordinate; a Gaussian has 0.5, and a cusp 1
TRUSTED = 0.1  # the efficiency at which one survey is believed without a second
STARVED = 0.003  # the efficiency at which a ladder is worth trying
LEAST_EFFECTIVE = 300  # accepted jumps, with fewer of which one heavy weight can decide the answer
UNREACHED = 0.015, 0.05  # of the mass: worth mending; and too much, as a weight may be off by that
HEAVY_TAILED = 0.7  # the Pareto shape from which errors mislead (Vehtari et al. 2024)
LATTICE_SHARE = 0.25  # of the reference, that the marginals earn where peaks form a lattice
EMPTY = 1e-7  # the share of the mass below which no run would draw from a peak
AGAIN = "Raise max_evals (a checkpoint then goes on), tighten the prior, or add starts to x0."


@dataclass(frozen=True)
class Doubt:
    """The kind of round that would settle it, and the warning if there can be none."""

    cure: Kind | None
    warning: str = ""
    slight: bool = False


def _advice(evaluator: Evaluator) -> str:
    """Enough for climbs, a survey and the draws, unless the density is hard."""
    budget = max(first_size(evaluator, Kind.SURVEY) / 2, 4 * evaluator.spent)
    return f"Raise max_evals to at least {round(budget, -3):,.0f}."


def _lonely_weight(peaks: Peaks) -> float:
    """By Good and Turing, about the weight of the peaks that no climb has reached."""
    shares = peaks.shares
    lonely = (peaks.hits <= 1) & (shares > 1e-3)
    return float(shares[lonely].sum()) if lonely.sum() > 1 else 0


def _climbs_agree(peaks: Peaks) -> bool:
    """Whether most end at known peaks, and have reached each of those often."""
    reaching = peaks.hits.sum() >= max(REACHING * peaks.climbs, AGREEING_CLIMBS)
    return bool(reaching and peaks.hits.min() >= LEAST_HITS)


def _peaks_mislead(store) -> bool:
    """Whether the highest peak is far above the mass, as it is in the neck of a funnel."""
    assert store.known.peaks is not None
    typical = (z := store.fitter.frozen(np.random.default_rng(1))) and z.typical(16, np.random.default_rng(0))
    if not typical:
        return False
    fall = store.known.peaks.heights.max() - np.median(typical.totals)
    return bool(fall > TYPICAL_FALL * (typical.points.shape[1] + 8))


def _simple(store, fitting: Fitting) -> bool:
    """Whether the peaks alone have led to a good fit, so that no survey is needed.

    Among several, a mixture can lose one whose shape it misjudged. A chart has its own walkers.
    """
    peaks = store.known.peaks
    learner = store.fitter.summary
    assert peaks is not None and learner is not None
    rate = fitting.pilots[-1].acceptance if fitting.pilots else 0
    if store.vouched or rate < SIMPLE_RATE:
        return rate > VOUCHED_RATE and store.vouched
    if learner.hierarchical:
        return False  # its mass may lie where no climb ends
    sure = len(peaks.hits) <= len(store.known.group) or learner.keeps_modes
    small = learner.components <= SIMPLE_SIZE * len(peaks.hits) + 1
    return small and (store.known.peaks_are_gaussian or (sure and (rate > RIDGE_RATE or not peaks.flat.any())))


def of_search(
    evaluator: Evaluator, store, surveys: int, most_climbing: float
) -> Iterator[Doubt]:
    """What is known before any fit."""
    peaks = store.known.peaks
    dim = evaluator.dim
    assert peaks is not None
    enough = ENOUGH_SEARCH * usual_climbing(evaluator)
    convinced = _climbs_agree(peaks) and peaks.climbs >= 2 * LEAST_CLIMBS
    unsurveyed = not (surveys or store.vouched)
    if unsurveyed and _peaks_mislead(store):
        yield Doubt(
            Kind.SURVEY,
            "The highest peak is far above the draws, as in the neck of a funnel, and there was no "
            f"budget to look for the mass from the prior. {AGAIN}",
        )
    if not surveys and store.known.searched < enough and not convinced:
        yield Doubt(
            Kind.CLIMB,
            f"The search for modes had only {store.known.searched:,} evaluations, too few to trust in "
            f"{dim} dimension{'s' * (dim > 1)}: the draws are of the modes that it found, and "
            f"others may exist. {_advice(evaluator)}",
        )
    few = (
        f"The search could pay for only {peaks.climbs} climbs, too few to trust that it found "
        f"every mode. {AGAIN}"
    ) * (peaks.climbs < LEAST_CLIMBS and store.known.searched >= enough * (not surveys))
    distinct = np.count_nonzero(peaks.shares[peaks.flat == 0] > WEIGHTY) / len(store.known.group)
    known = store.known.peaks_are_gaussian or store.vouched
    if distinct > 1 and not known and peaks.climbs < CLIMBS_A_MODE * distinct:
        yield Doubt(Kind.CLIMB if store.known.searched < most_climbing else None, few)
    if unsurveyed and not known and (store.known.rugged or not _climbs_agree(peaks)):
        lonely = _lonely_weight(peaks) * (len(peaks.hits) < MOST_PEAKS)
        disagreeing = (
            f"The searches disagree: modes with {lonely:.0%} of the weight were each reached by "
            f"one climb alone, so others may be missing. {AGAIN}"
        )
        yield Doubt(Kind.SURVEY, few or disagreeing * (lonely > LONELY_WEIGHT))
    if store.known.valley_probes < CONFIRMING * store.known.last_strike and not _peaks_mislead(store):
        yield Doubt(
            Kind.PROBE,
            "A mode that lies under another's tails was struck only by luck, after "
            f"{store.known.last_strike:,} probes, so others may be missing. {AGAIN}",
        )


def of_fit(
    evaluator: Evaluator, store, fitting: Fitting, evidences: list[tuple[float, float]]
) -> Iterator[Doubt]:
    """``evidences`` are those of the surveys so far. An awkward density needs two that agree."""
    peaks = store.known.peaks
    learner = store.fitter.summary
    if peaks is None or learner is None:
        return
    if learner.unweighed:
        yield Doubt(
            Kind.MEND,
            f"The search saw {learner.unweighed} places that may hold mass, and could not pay to "
            f"weigh them. {AGAIN}",
        )
    if not evidences:
        if not _simple(store, fitting):
            yield Doubt(
                Kind.SURVEY,
                "The density is more than its peaks, and there was no budget to search from the "
                "prior: the draws are of what the climbs found, and more mass may exist. "
                + _advice(evaluator),
            )
    elif len(evidences) > 1:
        (before, old_error), (after, error) = evidences[-2:]
        noise = 2 * min(
            float(np.hypot(old_error, error)), AGREEMENT if not learner.levels else np.inf
        )
        if abs(after - before) > AGREEMENT + noise:
            yield Doubt(
                Kind.SURVEY,
                "The last round of the search still changed the log evidence by "
                f"{after - before:+.2g}, so more mass may be missing. {AGAIN}",
            )
    elif store.known.rugged and evaluator.dim > WIDE:
        yield Doubt(
            Kind.SURVEY,
            "The density has narrow peaks along some coordinate, and in so many dimensions one "
            f"search can miss some. {AGAIN}"
            + " A gradient would help."
            * (not evaluator.has_gradient),
        )
    elif (seen := store.known.descent.log_evidence) is not None and not learner.levels:
        rugged = np.count_nonzero(peaks.hits <= 1) > RUGGED * peaks.climbs + 2
        finding = evidences[0][0] - seen > BLIND and _lonely_weight(peaks) > LONELY_WEIGHT
        if rugged or finding or not fitting.settled or fitting.efficiency < TRUSTED:
            yield Doubt(
                Kind.SURVEY,
                (
                    "The density is hard to fit, and there was no budget for a second search to "
                    f"confirm the first. {AGAIN}"
                )
                * (fitting.efficiency < TRUSTED / 3 and fitting.acceptance < SIMPLE_RATE),
            )


def of_ladder(store, fitting: Fitting) -> Iterator[Doubt]:
    learner = store.fitter.summary
    if learner and not learner.levels and 0 < fitting.efficiency < STARVED:
        yield Doubt(Kind.MEND)


def missing_share(chain: Chain) -> float:
    """About the share of the mass that the paths reach only by luck."""
    return max(chain.unreached_share, chain.outlying_share / (1 + bool(chain.ladder.levels)))


def of_chain(chain: Chain, has_gradient: bool) -> Iterator[Doubt]:
    """What the final draws, which no fit has seen, say of the reference."""
    if chain.forward.count < 10 * LEAST_EFFECTIVE and not chain.ladder.levels:
        return
    missing = missing_share(chain)
    tail_index = chain.forward.tail_index
    again = AGAIN + " A gradient would help." * (chain.ladder.levels > 0 and not has_gradient)
    if chain.ladder.move.divergences:  # which can change the answer only where jumps fail too
        again += " Some trajectories diverged, so smoother coordinates may help."
    if missing > UNREACHED[0]:
        yield Doubt(
            Kind.MEND,
            (
                f"The importance weights are heavy-tailed: about {missing:.0%} of the mass lies "
                f"where the fit has almost none, in a tail or in modes that it lacks. {again}"
            )
            * (missing > UNREACHED[1]),
            slight=missing <= UNREACHED[1],
        )
    elif tail_index > HEAVY_TAILED and not chain.ladder.levels:
        yield Doubt(
            Kind.MEND,
            f"The importance weights are heavy-tailed (Pareto shape {tail_index:.2f}), so much "
            f"mass may lie where the fit has almost none. {again}",
        )


def of_draws(chain: Chain, has_gradient: bool) -> Iterator[str]:
    """What more draws from the same chain would put right."""
    effective = chain.accepted if chain.ladder.levels else chain.forward.effective
    if (
        effective < LEAST_EFFECTIVE / (3 if chain.ladder.levels else 1)
        and chain.forward.count > 3 * effective
    ):
        yield (
            f"Only about {effective:.0f} of {chain.forward.count:,} jumps through the fit count, "
            "too few to weigh the modes or to trust the log evidence. Raise max_evals."
            + " A gradient would help."
            * (not has_gradient)
        )


def of_listing(store, n_modes: int) -> Iterator[str]:
    """A lattice of modes is drawn from the marginals, which have no list of them."""
    assert store.known.peaks is not None
    count = np.count_nonzero(store.known.peaks.shares[store.known.peaks.flat == 0] > EMPTY)
    lattice = not store.fitter.summary.keeps_modes and store.fitter.fit.proposal.marginal_share > LATTICE_SHARE
    if lattice and count > 2 * n_modes + 10:
        yield (
            "There are more peaks than can be listed, so each entry of result.modes includes "
            "unlisted neighbours. The draws are still valid: judge them by ESS and R-hat."
        )
