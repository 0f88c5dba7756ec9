"""Probes and climbs, which find needles that hold too little of the prior for a population."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._engine.states import States
from ..._engine.symmetry import Group
from ..._evaluation.evaluator import Evaluator
from ..._geometry import row_norms
from ..._peaks.peak_list import PeakList
from ..._peaks.region import PRIOR_MARGIN
from ..._peaks.scan import axis_widths
from ..._peaks.search import search_round
from ..mixture.origin import traced
from .first_fit import LIGHT_PEAK, with_peaks
from .known import Found, Known

MOST_STARTS = 64  # that are all climbed from; any more are leads
PASS_COST = 1100  # evaluations for each coordinate: probes, and a dozen climbs from the best
MOST_PASSES = 6  # more would mean smaller batches, and little else
PRIOR_SHARE = 0.025  # of the search, for draws from the prior, which probe each of its decades
FLOOR_DRAWS = 200  # of the prior, whose least density says how far out the search may go


def _searched(peaks: PeakList, known: Known, planned: float, rng: np.random.Generator) -> Found:
    """The result of probes and climbs, planned for so many evaluations from the list's opening."""
    evaluator = peaks.evaluator
    planned_end = peaks.opened_at + planned
    drawn = known.origin.marginals.draw(int(PRIOR_SHARE * evaluator.remaining), rng)
    leads = States.joined(known.leads, States(*evaluator.parts(drawn)).finite())
    passes = round((planned_end - evaluator.spent) / PASS_COST / (evaluator.dim + 4))
    for left in range(np.clip(passes, 1, MOST_PASSES), 0, -1):
        share = max(int(planned_end - evaluator.spent), 0) // left
        seen = leads.points, leads.totals
        gaussian = search_round(peaks, known.origin.box, share, rng, seen, evaluator.remaining)
        leads = leads.select(np.arange(0))
    if not known.origin.is_proper:  # its tethers must reach every heavy peak
        masses = peaks.laplace.log_weights
        top = masses.argmax()
        # A peak in a funnel's neck or on a pole is far narrower than the mass.
        widths = np.maximum(row_norms(peaks.factors[top]), known.start_widths)
        heavy = peaks.points[masses >= masses.max() - LIGHT_PEAK]
        known = replace(known, origin=traced(evaluator, peaks.points[top], widths, heavy, rng))
    known = replace(
        known,
        leads=leads,
        peaks_are_gaussian=gaussian,
        searched=known.searched + evaluator.spent - peaks.opened_at,
        prior_draws=known.prior_draws + len(drawn),
    )
    return with_peaks(known, peaks)


def begin(evaluator: Evaluator, leads: States, rng: np.random.Generator) -> Found:
    """The first search of a run. It finds a peak at least, however small its budget."""
    peaks = PeakList(evaluator)
    planned = evaluator.remaining / 2
    first, rest = np.split(np.arange(len(leads.values)), [MOST_STARTS])
    starts = leads.select(first)
    best = starts.totals.argmax()
    widths = axis_widths(evaluator, starts.points[[best]], starts.totals[[best]])[0]
    origin = traced(evaluator, starts.points[best], widths, starts.points, rng)
    priors = np.append(evaluator.prior(origin.marginals.draw(FLOOR_DRAWS, rng)), starts.priors)
    if origin.is_proper:
        evaluator.prior_floor = priors[np.isfinite(priors)].min() - PRIOR_MARGIN
    peaks.seed(starts.points, starts.totals, widths)
    group = Group.trivial(evaluator.dim)
    known = Known(origin, peaks.saved(), group, widths, leads.select(rest))
    return _searched(peaks, known, planned, rng)


def explore(evaluator: Evaluator, known: Known, rng: np.random.Generator) -> Found | None:
    """Half of the budget is planned for. The rest is for climbs that are bound for new peaks."""
    return _searched(PeakList(evaluator, known.peaks), known, evaluator.remaining / 2, rng)
