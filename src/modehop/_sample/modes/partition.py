"""The modes of a density, from its draws: fold them, cut them up, and join what no valley parts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array, Indices, Mask, State
from ..._engine.mixture import Mixture
from ..._engine.states import States
from ..._engine.symmetry import Group
from ..._evaluation.evaluator import Evaluator
from ..._geometry import wrapped
from ..._results.copies import Copies
from ..._results.report import Report
from .contacts import BORDER_DRAWS
from .cuts import cut_up
from .ellipsoids import disputed_masses, refined
from .frame import FramedDraws, ModeFrame
from .joins import Joiner
from .originals import copies_of
from .symmetry import Folding, confirmed

JOINING_EVALUATIONS = 5000  # at most: about as many as the fewest draws cost
BORDER_ERROR = 0.35  # of the mass in dispute on both sides of a border, most of which cancels
ABOVE_DRAWS = 5  # a peak more than this and the dimension above a cell's draws holds no mass
BELOW_DRAWS = 1  # and one this far below them is not their top
MAPPED_DRAWS = 64  # enough to read a symmetry's maps in the user's coordinates
LEAST_WEIGHT = 1e-30  # of a draw, whose square must not underflow


@dataclass
class Partition:
    """Each mode's highest known point, and the rule that gives a draw its mode."""

    locations: Array
    heights: Array
    borders: Array | None = None  # the error of each weight from its border, as a share of it
    frame: ModeFrame | None = None
    fold: Folding | None = None
    cells: Mixture | None = None
    labels: Indices | None = None  # (the element that folds a draw, its cell)
    copies: Copies | None = None

    def __len__(self) -> int:
        return len(self.locations)

    def columns(self, evaluator: Evaluator, points: Array, totals: Array) -> State:
        """The labels of working points of shape (chain, draw, dim). No density is evaluated."""
        if self.frame is None or self.cells is None or self.labels is None or not totals.size:
            return {"labels": np.zeros(totals.shape, np.int32)}
        flat = points.reshape(-1, points.shape[-1])
        elements = np.zeros(len(flat), np.intp)
        if self.fold:
            elements, flat = self.fold(evaluator, flat)
        cells = np.zeros(len(flat), np.intc)
        if len(self.cells) > 1:
            cells = self.cells.log_density(self.frame.places(evaluator.user_points(flat)))[1]
        return {"labels": self.labels[elements, cells].reshape(totals.shape).astype(np.int32)}

    def describe(self, report: Report) -> None:
        """Write the modes into a report."""
        report.locations = self.locations
        report.heights = self.heights
        report.borders = self.borders
        report.copies = self.copies


def _distinct(states: States, weights: Array) -> tuple[States, Array]:
    """The states of finite density and their weights, with the repeats of a chain merged."""
    usable = np.flatnonzero(np.isfinite(states.totals) & (weights > 0))
    if not len(usable):
        raise ValueError("modes cannot be found without a weighted state of finite density")
    points = np.ascontiguousarray(states.points[usable])
    as_bytes = points.view(f"V{points.itemsize * points.shape[1]}")[:, 0]
    _, first, repeats = np.unique(as_bytes, return_index=True, return_inverse=True)
    order = np.argsort(first)
    merged = np.bincount(repeats, weights[usable])[order]
    return states.select(usable[first[order]]), np.maximum(merged / merged.sum(), LEAST_WEIGHT)


def _framed(
    evaluator: Evaluator,
    states: States,
    weights: Array,
    peaks: States,
    fold: Folding | None,
    rng: np.random.Generator,
) -> tuple[ModeFrame, FramedDraws, FramedDraws]:
    """The frame of the folded draws, and the draws and the peaks in it."""
    n = len(weights)
    points = np.concatenate([states.points, peaks.points])
    totals = np.append(states.totals, peaks.totals)
    if fold:
        points = fold(evaluator, points)[1]
    user = evaluator.user_points(points)
    frame = ModeFrame.around(evaluator, user[:n], user[n:])
    places = np.concatenate([frame.places(user[:n], rng), frame.places(user[n:])])
    heights = frame.heights(evaluator, points, user, totals)
    both = FramedDraws(points, totals, places, heights, np.pad(weights, (0, len(points) - n)))
    return frame, both[:n], both[n:]


def _tops(
    ellipsoids: Mixture, cells: list[FramedDraws], peaks: FramedDraws
) -> tuple[FramedDraws, Mask]:
    """Each cell's highest peak that has mass, or else its best draw; and which have a peak."""
    owners = ellipsoids.log_density(peaks.places)[1]
    dim = peaks.points.shape[1]
    tops = []
    peaked = []
    for number, cell in enumerate(cells):
        rise = peaks.totals - cell.totals.max()
        own = peaks[(owners == number) & (rise > -BELOW_DRAWS) & (rise < ABOVE_DRAWS + dim)]
        peaked.append(len(own) > 0)
        tops.append(own[:1] if len(own) else cell[cell.heights.argmax(axis=0, keepdims=True)])
    return FramedDraws.joined(tops), np.array(peaked)


def _summed(modes: Indices, of_cells: Array | Indices) -> Array:
    """For each mode, the sum over its cells' copies of a figure that each cell has."""
    return np.bincount(modes.ravel(), np.tile(of_cells, len(modes))).astype(float)


def _partition(
    evaluator: Evaluator,
    states: States,
    weights: Array,
    peaks: States,
    group: Group,
    rng: np.random.Generator,
) -> Partition:
    """The modes of distinct draws, if ``group`` is a symmetry. ``peaks`` come highest first."""
    fold = None
    if len(group) > 1:
        fold = Folding.onto(evaluator, group, states.points, states.points[states.totals.argmax()])
    frame, draws, framed_peaks = _framed(evaluator, states, weights, peaks, fold, rng)
    owners = cut_up(draws, framed_peaks.places, frame.period)
    ellipsoids, owners = refined(draws, owners, frame.period)
    cells = [draws[owners == cell] for cell in range(len(ellipsoids))]
    tops, peaked = _tops(ellipsoids, cells, framed_peaks)
    products = group.products(evaluator.period)
    with evaluator.allowing(JOINING_EVALUATIONS):
        modes = Joiner(evaluator, frame, group, products, cells, tops, peaked, rng).modes(
            ellipsoids
        )

    # For each mode, the copy of a cell that has its highest point.
    order = np.argsort(-np.tile(tops.heights, len(group)), kind="stable")
    firsts = np.unique(modes.ravel()[order], return_index=True)[1]
    elements, highest = np.divmod(order[firsts], len(cells))
    locations = group.apply(elements, tops.points[highest])
    locations = evaluator.clip(wrapped(locations, evaluator.lower, evaluator.period))
    if len(locations) == 1:
        return Partition(locations, tops.totals[highest])

    cell_masses = np.bincount(owners, weights)
    masses = _summed(modes, cell_masses)
    disputed = _summed(modes, disputed_masses(ellipsoids, draws, owners, modes[0]))
    counts = _summed(modes, np.bincount(owners))
    action = modes[products[:, elements], highest]
    typical = cells[cell_masses.argmax()].at_most(MAPPED_DRAWS).points
    return Partition(
        locations=locations,
        heights=tops.totals[highest],
        borders=BORDER_ERROR * disputed / masses * np.sqrt(1 + BORDER_DRAWS / counts),
        frame=frame,
        fold=fold,
        cells=ellipsoids,
        labels=modes[products.argmin(axis=1)],
        copies=copies_of(evaluator, frame, group, action, masses, locations, typical),
    )


def find_modes(
    evaluator: Evaluator,
    states: States,
    weights: Array,
    peaks: States,
    group: Group,
    rng: np.random.Generator,
) -> Partition:
    """The modes of the target that the weighted ``states`` are drawn from.

    ``peaks`` are known local maxima, and ``group`` is a candidate symmetry, all in working
    coordinates. At most ``evaluator.remaining`` points are evaluated, which may be none.
    """
    states, weights = _distinct(states, weights)
    order = np.argsort(-peaks.totals, kind="stable")
    peaks = peaks.select(order[np.isfinite(peaks.totals[order])])
    with np.errstate(all="ignore"):
        with evaluator.allowing(evaluator.remaining // 2):
            subgroup = confirmed(evaluator, group, states.points, states.totals, peaks, rng)
        return _partition(evaluator, states, weights, peaks, subgroup, rng)
