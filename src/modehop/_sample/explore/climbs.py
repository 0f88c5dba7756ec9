"""Probes and climbs, which find needles that hold too little of the prior for a population."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._engine.mixture import Mixture
from ..._engine.states import States
from ..._evaluation.evaluator import Evaluator
from ..._geometry import row_norms
from ..._peaks.peak_list import PeakList
from ..._peaks.region import PRIOR_MARGIN
from ..._peaks.scan import axis_widths
from ..._peaks.search import search_round
from ..mixture import origin
from ..mixture.fit import Fit
from ..mixture.learner import Learner
from ..mixture.transport import Transport
from .profile import UNMEASURED_DOF, radial_fits
from .store import Store

MOST_STARTS = 64  # that are all climbed from; any more are leads
OVERRUN = 2.0  # times the planned budget, which climbs that are bound for new peaks may take
PASS_COST = 1100  # evaluations for each coordinate: probes, and a dozen climbs from the best
MOST_PASSES = 6  # more would mean smaller batches, and little else
PRIOR_SHARE = 0.05  # of the budget, for draws from the prior, which probe each of its decades
PROFILE_SHARE = 0.08  # of the budget, for measuring the tails of new peaks
DEEPEST = 14.0  # in log mass below the heaviest, and three more for each coordinate


def _begin(evaluator: Evaluator, store: Store, peaks: PeakList, rng: np.random.Generator) -> None:
    """The prior is traced beside the best start, since a start is often a special point."""
    first, rest = np.split(np.arange(len(store.leads.values)), [MOST_STARTS])
    starts = store.leads.select(first)
    store.leads = store.leads.select(rest)
    best = starts.totals.argmax()
    widths = axis_widths(evaluator, starts.points[[best]], starts.totals[[best]])[0]
    store.start_widths = widths
    store.origin = origin.traced(evaluator, starts.points[best], widths, starts.points, rng)
    priors = np.append(evaluator.prior(store.origin.marginals.draw(200, rng)), starts.priors)
    if np.isinf(store.origin.tethers).all():
        evaluator.prior_floor = priors[np.isfinite(priors)].min() - PRIOR_MARGIN
    peaks.seed(starts.points, starts.totals, widths)


def explore(evaluator: Evaluator, store: Store, rng: np.random.Generator) -> Learner | None:
    peaks = PeakList(evaluator, store.peaks)
    before = evaluator.spent
    with evaluator.allowing((1 - PROFILE_SHARE) * evaluator.remaining):
        end = evaluator.spent + evaluator.remaining / OVERRUN
        if store.origin is None:
            _begin(evaluator, store, peaks, rng)
        assert store.origin is not None
        drawn = store.origin.marginals.draw(int(PRIOR_SHARE * evaluator.remaining / OVERRUN), rng)
        store.add_leads(States(*evaluator.parts(drawn)))
        store.prior_draws += len(drawn)
        passes = round((end - evaluator.spent) / PASS_COST / (evaluator.dim + 4))
        for left in range(np.clip(passes, 1, MOST_PASSES), 0, -1):
            leads = store.leads
            store.leads = store.leads.select(np.arange(0))
            store.predictable = search_round(
                peaks,
                store.origin.box,
                max(int(end - evaluator.spent), 0) // left,
                rng,
                (leads.points, leads.totals),
                evaluator.remaining,
            )
    store.searched += evaluator.spent - before
    masses = peaks.laplace.log_weights
    if np.isfinite(store.origin.tethers).any():
        top = masses.argmax()
        heavy = peaks.points[masses >= masses.max() - DEEPEST]
        # A peak in a funnel's neck or on a pole is far narrower than the mass.
        widths = np.maximum(row_norms(peaks.factors[top]), store.start_widths)
        store.origin = origin.traced(evaluator, peaks.points[top], widths, heavy, rng)
    return new_peaks(store, peaks, before, rng)


def known_peaks(evaluator: Evaluator, store: Store) -> Learner:
    """A first fit of every peak, at no cost."""
    laplace = PeakList(evaluator, store.peaks).laplace
    return _first_fit(evaluator, store, replace(laplace, dof=np.full(len(laplace), UNMEASURED_DOF)))


def _first_fit(evaluator: Evaluator, store: Store, peaks: Mixture) -> Learner:
    walls = np.array([evaluator.lower, evaluator.upper])
    return Learner.of(Fit(Transport.identity(walls, evaluator.period), peaks, store.group))


def new_peaks(
    store: Store, peaks: PeakList, since: int, rng: np.random.Generator
) -> Learner | None:
    """Store the peaks. Returns a first fit of those that are later than this, and may matter."""
    evaluator = peaks.evaluator
    masses = peaks.laplace.log_weights
    store.peaks = peaks.saved()
    rows = np.flatnonzero(masses >= masses.max() - DEEPEST - 3 * evaluator.dim)
    rows = rows[peaks.found_at[rows] >= since]
    if not len(rows):
        return None
    found = radial_fits(evaluator, peaks.laplace.select(rows[np.argsort(-masses[rows])]), rng)
    return _first_fit(evaluator, store, found)
