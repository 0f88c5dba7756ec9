"""All that `sample` decides, as pure functions of a `Status`."""

from __future__ import annotations

from collections.abc import Iterator

from . import messages
from .sizes import MOST_MENDS, affordable, wanted_size
from .status import MANY_DIMENSIONS, Doubt, FitSummary, Kind, Round, SearchStatus, Status

ENOUGH_SEARCH = 2.5  # times a few climbs: a dozen or two, and as much again in probes
LEAST_CLIMBS = 50  # which miss a mode that draws a tenth of them once in 200 runs
CLIMBS_A_MODE = 20  # which miss one that draws a fifth of its share of them once in fifty runs
AGREEING_SHARE, AGREEING_CLIMBS, LEAST_HITS = 0.55, 12, 3  # that end at known peaks; and at each
PLAIN_RATE, PLAIN_SIZE = 0.25, 3  # a plain fit's acceptance, and its components for each peak
RIDGE_RATE = 0.65  # that acceptance with a flat peak, which may be one point of a ring
FAIR = 0.1  # the acceptance of a fit that holds the mass
EASY, POOR, HOPELESS = 0.4, 0.012, 0.003  # efficiencies. The last calls for a ladder
AGREEMENT = 0.05  # in log evidence between two surveys, beyond twice their error
LEAST_EFFECTIVE = 300  # jumps, with fewer of which one heavy weight can decide the answer
WORTH_MENDING, TOO_MUCH = 0.015, 0.05  # of the mass, where jumps arrive only by luck
HEAVY_TAILED = 0.7  # the Pareto shape from which errors mislead (Vehtari et al. 2024)
CHEAP = 0.04  # of what is spare: dearer climbs than this wait for a survey
MOST_BATCHES = 12  # in a round
NEARLY_EXACT = 0.65  # the efficiency at which a further batch has little to gain
REPAYING = 3  # times a batch, that the final chain must cost; with a ladder, ten times that
FINAL_PATHS = 800  # that the final chain must be able to pay for, which limits a ladder's length


def _climbs_agree(search: SearchStatus) -> bool:
    reaching = search.hits >= max(AGREEING_SHARE * search.climbs, AGREEING_CLIMBS)
    return reaching and search.least_hits >= LEAST_HITS


def _wants_climbs(search: SearchStatus) -> bool:
    """Whether there are several modes of unknown shapes, and few climbs for each."""
    few = search.distinct_modes > 1 and search.climbs < CLIMBS_A_MODE * search.distinct_modes
    return few and not (search.peaks_are_gaussian or search.inherits_survey)


def _is_plain(search: SearchStatus, fit: FitSummary, rate: float) -> bool:
    """Whether the peaks alone have led to a good fit. Among several, a mixture can lose one."""
    if rate < PLAIN_RATE or fit.hierarchical or fit.components > PLAIN_SIZE * search.peaks + 1:
        return False
    keeps_all = fit.per_mode or search.peaks <= search.symmetries
    may_be_a_ring = search.has_flat_peak and rate < RIDGE_RATE
    return search.peaks_are_gaussian or (keeps_all and not may_be_a_ring)


def _may_miss_needles(status: Status) -> bool:
    """Whether a rugged density has had one survey in many dimensions, or only a small one."""
    if status.search.rugged and status.dim > MANY_DIMENSIONS:
        return status.search.surveys == 1
    surveyed = sum(each.size for each in status.rounds if each.kind == Kind.SURVEY)
    return status.search.has_needles and 0 < surveyed < status.first_sizes[Kind.SURVEY] / 2


def _search_doubts(search: SearchStatus) -> Iterator[Doubt]:
    """The doubts that no better fit would settle."""
    agreed = search.peaks_are_gaussian or (_climbs_agree(search) and not search.rugged)
    convinced = search.surveys or (_climbs_agree(search) and search.climbs >= 2 * LEAST_CLIMBS)
    if not convinced and search.evaluations < ENOUGH_SEARCH * search.usual_cost:
        yield Doubt(Kind.CLIMB, messages.SHORT_SEARCH)
    elif not (search.surveys or search.inherits_survey or agreed):
        yield Doubt(Kind.SURVEY, messages.CLIMBS_DISAGREE)
    elif _wants_climbs(search) and search.climbs < LEAST_CLIMBS:
        yield Doubt(Kind.CLIMB, messages.FEW_CLIMBS)


def _fit_doubts(status: Status) -> Iterator[Doubt]:
    """The doubts that the fit and its batches raise."""
    search = status.search
    pilots = status.pilots
    if status.fit.unweighed:
        yield Doubt(Kind.MEND, messages.UNWEIGHED)
    far_below = status.peak_fall > status.typical_fall  # the draws, as in a funnel
    is_plain = _is_plain(search, status.fit, pilots.acceptance) and not far_below
    # Once a high point has proved light, as in a neck, height is no sign of mass.
    is_weighed = status.fit.per_mode or status.weighed_fall > status.typical_fall
    if far_below and not is_weighed:
        yield Doubt(Kind.WEIGH, messages.BEST_UNEXPLAINED)
    inherited = search.inherits_survey and pilots.acceptance > FAIR  # or the mass has moved
    if not (search.surveys or inherited or is_plain):
        yield Doubt(Kind.SURVEY, messages.MORE_THAN_PEAKS)
    # With no ladder, a large error is itself one lucky draw of missing mass.
    error = status.change_error if status.fit.levels else min(status.change_error, AGREEMENT)
    if abs(status.evidence_change) > AGREEMENT + 2 * error:
        yield Doubt(Kind.SURVEY, messages.EVIDENCE_CHANGED)
    if _may_miss_needles(status):
        yield Doubt(Kind.SURVEY, messages.NEEDLES)
    if search.has_smc_evidence and pilots.acceptance < PLAIN_RATE:
        if not status.fit.levels and pilots.efficiency < HOPELESS and pilots.acceptance < FAIR:
            yield Doubt(Kind.MEND, messages.HARD_TO_FIT)
        elif search.surveys == 1 and pilots.efficiency < POOR:
            yield Doubt(Kind.SURVEY, messages.HARD_TO_FIT)


def chain_doubts(status: Status) -> Iterator[Doubt]:
    """The doubt that the final chain raises, if there is a chain and a doubt."""
    if (chain := status.chain) is None:
        return
    judged = chain.levels or chain.jumps >= 10 * LEAST_EFFECTIVE  # or a tail is mostly noise
    least = LEAST_EFFECTIVE / 3 if chain.levels else LEAST_EFFECTIVE
    if chain.effective_jumps < min(LEAST_EFFECTIVE, chain.jumps) / 10:
        yield Doubt(Kind.MEND, messages.NO_JUMPS)
    elif judged and chain.missing_share > TOO_MUCH:
        yield Doubt(Kind.MEND, messages.MISSING_MASS)
    elif judged and not chain.levels and chain.tail_index > HEAVY_TAILED:
        yield Doubt(Kind.MEND, messages.HEAVY_TAIL)
    elif chain.effective_jumps < min(least, chain.jumps / 3):
        yield Doubt(Kind.DRAW, messages.FEW_JUMPS)


def evidence_is_a_bound(status: Status) -> bool:
    """Whether the evidence may lack any amount of mass, so that no error can be put on it."""
    return any(doubt.warning in messages.LOWER_BOUNDS for doubt in doubts(status))


def doubts(status: Status) -> list[Doubt]:
    """Every reason not to trust the run as it stands, the most pressing first."""
    return [*_search_doubts(status.search), *_fit_doubts(status), *chain_doubts(status)]


def _precautions(status: Status, climbs_are_cheap: bool) -> Iterator[Kind]:
    """Rounds that are worth their cost, though a run is not warned of for lacking them."""
    if _wants_climbs(status.search) and climbs_are_cheap:
        yield Kind.CLIMB
    # Among many broad peaks a survey can settle on a false one, which is then easy to fit.
    may_be_false = status.pilots.efficiency > EASY and not status.search.has_needles
    once = status.search.surveys == 1 and status.search.rugged
    if once and (may_be_false or status.search.best_is_lucky):
        yield Kind.SURVEY
    mends = [each.kind for each in status.rounds].count(Kind.MEND)
    early = mends < MOST_MENDS and status.spent < status.total / 2
    if early and status.chain and status.chain.missing_share > WORTH_MENDING:
        yield Kind.MEND


def next_round(status: Status) -> Round | None:
    """The first cure or precaution that can be paid for, or a further search if one is due."""
    kinds = [doubt.cure for doubt in doubts(status) if doubt.cure != Kind.DRAW]
    cheap = wanted_size(status, Kind.CLIMB) < CHEAP * status.spare
    if not cheap:
        kinds.sort(key=lambda kind: kind != Kind.SURVEY)
    if found := affordable(status, [*kinds, *_precautions(status, cheap)], status.spare):
        return found
    if status.search.surveys and status.pilots.efficiency < POOR:  # the draws need the budget more
        return None
    needs_no_survey = status.search.surveys or status.search.peaks_are_gaussian
    further = Kind.PROBE if needs_no_survey else Kind.SURVEY
    return affordable(status, [further], min(status.spare, status.search_left))


def chain_has_failed(status: Status) -> bool:
    """Whether a chain that is being drawn from should give way to another round."""
    if not status.chain or status.total - status.spent < 2 * status.chain.evaluations:
        return False
    cures = [doubt.cure for doubt in chain_doubts(status) if doubt.cure != Kind.DRAW]
    return affordable(status, cures, status.spare) is not None


def fit_pays(status: Status) -> bool:
    """Whether another batch for the fit is worth its cost."""
    pilots = status.pilots
    if status.spare < pilots.next_batch / 3 or pilots.batches >= MOST_BATCHES:
        return False
    if not pilots.batches:
        return True
    if affordable(status, [doubt.cure for doubt in _search_doubts(status.search)], status.spare):
        return False
    if status.fit.unweighed or pilots.unfinished:
        return True
    if pilots.batches > 1 and pilots.next_batch > status.rounds[-1].size / 3 and next_round(status):
        return False
    if REPAYING * pilots.tail_mass > pilots.next_batch / status.total:
        return True
    if pilots.efficiency > NEARLY_EXACT:
        return False
    if pilots.batches == 1:
        return True
    unsettled = not (pilots.settled or status.search.peaks_are_gaussian)
    if status.fit.per_mode and unsettled:  # walkers may still be on their way into the tails
        return status.final_cost > REPAYING * pilots.next_batch
    if status.fit.levels or status.fit.per_mode:
        return status.final_cost > 10 * REPAYING * pilots.next_batch
    if unsettled and pilots.acceptance > PLAIN_RATE:  # so it is mass that is still being found
        return True
    return not pilots.stalled and (unsettled or status.final_cost > REPAYING * pilots.next_batch)


def most_levels(status: Status) -> int:
    """The longest ladder that the fit may have. With no gradient, one waits for a stall."""
    this = status.rounds[-1]
    hopeful = status.search.has_smc_evidence and status.dim <= MANY_DIMENSIONS
    waits = this.kind in (Kind.SURVEY, Kind.WEIGH) and hopeful and not status.pilots.stalled
    if this.kind == Kind.CLIMB or waits:
        return int(this.size / FINAL_PATHS) if status.has_gradient else 0
    return int(status.total / 2 / FINAL_PATHS)
