"""Scans along rugged coordinates, such as a period or the place of a line, and climbs.

A needle that is narrow in one coordinate is struck far sooner from a good point than from the
prior. Each find is a better point to scan from, so several needles are found one by one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._checks import Array, Indices, Mask
from ..._engine.states import States
from ..._evaluation.evaluator import Evaluator
from ..._geometry import row_norms
from ..._peaks.peak_list import PeakList
from ..mixture.learner import Learner
from ..mixture.origin import Origin
from .climbs import new_peaks
from .store import Store


class _Scan(NamedTuple):
    span: float  # of the prior, on each side of the point
    apart: float  # likewise, between the starts of two climbs
    share: float  # of the points


TRIAL_POINTS = 96  # along each coordinate, which tell a rugged one from a smooth one
RUGGED = 5  # local maxima among them
PROMINENT = 0.1  # in log density; less may be rounding
PASSES = 9  # that the budget is shared between
PATIENCE = 3  # passes that find nothing, after which the scans end
MINOR = 5e-4  # of the mass; an alias with less is too seldom struck to matter
SCAN_SHARE = 0.5  # of a pass, the rest being for its climbs
CLIMBS_AN_AXIS = 3
KNOWN_WIDTHS = 2.5  # within which a climb would only find a known peak again
APART = 0.01  # nearer starts would mostly climb the same needle
# A needle may be a side lobe of a higher one, so the stretch that `APART` skips has its own scan.
SCANS = _Scan(span=1.0, apart=APART, share=0.75), _Scan(span=APART, apart=0.15 * APART, share=0.25)


def _along(origin: Origin, point: Array, axis: int, places: Array) -> Array:
    """At these quantiles of the prior of one coordinate."""
    edges = origin.marginals.edges[axis]
    points = np.tile(point, (len(places), 1))
    points[:, axis] = np.interp(places, np.linspace(0, 1, len(edges)), edges)
    return points


def _evenly(n: int, rng: np.random.Generator) -> Array:
    return (np.arange(n) + rng.random(n)) / n


def rugged_axes(
    evaluator: Evaluator, origin: Origin, point: Array, rng: np.random.Generator
) -> Indices:
    lines = np.array(
        [_along(origin, point, i, _evenly(TRIAL_POINTS, rng)) for i in range(len(point))]
    )
    rises = np.diff(evaluator(lines), axis=1)
    maxima = (rises[:, :-1] > PROMINENT) & (rises[:, 1:] < -PROMINENT)
    return np.flatnonzero(maxima.sum(axis=1) >= RUGGED)


def _known(peaks: PeakList, states: States, rugged: Indices) -> Mask:
    """Which points lie under a known peak, as far as the rugged coordinates tell."""
    known = np.zeros(len(states.points), bool)
    places = states.points[:, rugged]
    reaches = KNOWN_WIDTHS * row_norms(peaks.factors)[:, rugged]
    for k in np.flatnonzero(peaks.flat == 0):
        near = (abs(places - peaks.points[k, rugged]) < reaches[k]).all(axis=1)
        known |= near & (states.totals < peaks.heights[k])
    return known


def _best_along(
    peaks: PeakList,
    origin: Origin,
    point: Array,
    rugged: Indices,
    axis: int,
    scan: _Scan,
    n: int,
    rng: np.random.Generator,
) -> States:
    """The best of its share of n points. Angles are drawn afresh, as phases are lost."""
    evaluator = peaks.evaluator
    edges = origin.marginals.edges[axis]
    n = max(int(scan.share * n), 1)
    taken = np.interp(point[axis], edges, np.linspace(0, 1, len(edges)))
    low = max(taken - scan.span, 0)
    high = min(taken + scan.span, 1)
    places = low + (high - low) * _evenly(n, rng)
    angles = evaluator.period > 0
    points = _along(origin, point, axis, places)
    fresh = angles & (rng.random(points.shape) < 1 / max(int(angles.sum()), 2))
    fresh[:, axis] = False
    states = States(*evaluator.parts(np.where(fresh, origin.marginals.draw(n, rng), points)))
    heights = np.where(_known(peaks, states, rugged), -np.inf, states.totals)
    rows = []
    for _ in range(CLIMBS_AN_AXIS):
        heights[abs(places - taken) < scan.apart] = -np.inf
        rows.append(int(heights.argmax()))
        taken = places[rows[-1]]
    return states.select(np.array(rows))


def explore(evaluator: Evaluator, store: Store, rng: np.random.Generator) -> Learner | None:
    origin = store.origin
    before = evaluator.spent
    assert origin is not None
    peaks = PeakList(evaluator, store.peaks)
    leads = store.leads
    starts = leads.select(np.argsort(-leads.totals)[:CLIMBS_AN_AXIS])
    starts = starts.select(np.flatnonzero(starts.totals > peaks.heights.max()))
    if evaluator.remaining > TRIAL_POINTS * evaluator.dim and not store.predictable:
        best = peaks.points[peaks.heights.argmax()]
        store.rugged |= len(rugged_axes(evaluator, origin, best, rng)) > 0
    if not store.rugged:
        return None
    share = evaluator.remaining // PASSES
    top = -np.inf
    idle = 0
    share = max(share, min(evaluator.remaining // PATIENCE, 4 * TRIAL_POINTS * evaluator.dim))
    while evaluator.remaining > share / 2 > TRIAL_POINTS * evaluator.dim / 2:
        since = evaluator.spent
        if len(starts.values):
            widths = row_norms(peaks.factors[peaks.heights.argmax()])
            roots = np.tile(np.diag(widths), (len(starts.values), 1, 1))
            with evaluator.allowing(share):
                peaks.climb_from(starts.points, starts.totals, roots)
        idle = 0 if peaks.shares[peaks.found_at > since].sum() > MINOR else idle + 1
        if evaluator.remaining < share or evaluator.noise or idle > PATIENCE:
            break
        # After a pass that found nothing higher, another of the best peaks gets its turn.
        order = np.argsort(-peaks.heights)
        point = peaks.points[order[0] if peaks.heights.max() > top + 1 else rng.choice(order[:3])]
        axes = rugged_axes(evaluator, origin, point, rng)
        top = peaks.heights.max()
        if not len(axes):
            break
        n = min(int(SCAN_SHARE * share), evaluator.remaining) // len(axes)
        starts = States.joined(
            *(
                _best_along(peaks, origin, point, axes, axis, scan, n, rng)
                for axis in axes
                for scan in SCANS
            )
        )
        starts = starts.select(np.argsort(-starts.totals)[: 2 * CLIMBS_AN_AXIS]).finite()
    return new_peaks(store, peaks, before, rng)
