"""The modes of a density, from its draws: fold them, cut them up, and join what no valley parts."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._checks import Array, Indices, Mask, State
from ..._engine.mixture import Mixture
from ..._engine.states import States
from ..._engine.symmetry import Group
from ..._evaluation.evaluator import Evaluator
from ..._geometry import displacement, wrapped
from ..._results.copies import Copies
from ..._results.report import Report
from .consensus import Grouping, consensus
from .contacts import MANY_DRAWS
from .cuts import cut_up
from .ellipsoids import disputed_masses, refined
from .frame import FramedDraws, ModeFrame
from .joins import Joiner
from .laplace import Laplace
from .originals import copies_of
from .symmetry import Folding, confirmed

JOINING_EVALUATIONS = 5000  # at most: about as many as the fewest draws cost
MOST_CELLS = 1000  # with no copies; the distances between all pairs must be cheap to find
BORDER_ERROR = 0.35  # of the mass in dispute on both sides of a border, most of which cancels
ABOVE_DRAWS = 5  # a peak more than this and the dimension above a cell's draws holds no mass
BELOW_DRAWS = 1  # and one this far below them is not their top
BEYOND_DRAWS = 1.5  # times as far out as any of them, in some coordinate, it is not theirs either
LEADING_SHARE = 0.25  # of the mass of a mode's heaviest cell, in one that may give its location
MAPPED_DRAWS = 64  # enough to read a symmetry's maps in the user's coordinates
LOST_FALL = 10  # with the dimension, a fall from a cell's centre that few of its own draws reach


@dataclass
class Partition:
    """Each mode's highest known point, and the rule that gives a draw its mode."""

    locations: Array
    heights: Array
    borders: Array | None = None  # the error of each weight from its border, as a share of it
    doubt: float = 0.0  # the share of the mass that another seed may group differently
    frame: ModeFrame | None = None
    fold: Folding | None = None
    cells: Mixture | None = None
    labels: Indices | None = None  # (the element that folds a draw, its cell)
    copies: Copies | None = None

    def __len__(self) -> int:
        return len(self.locations)

    def columns(self, evaluator: Evaluator, points: Array, totals: Array) -> State:
        """The labels of working points of shape (chain, draw, dim). No density is evaluated."""
        if self.fold is None or self.labels is None or not totals.size:
            return {"labels": np.zeros(totals.shape, np.int32)}
        flat = points.reshape(-1, evaluator.dim)
        elements, folded = self.fold(evaluator, flat)
        _, cells, is_lost = self._likeliest(evaluator, folded)
        # The fold may cut a sliver off a mode, and leave it far from every cell.
        if is_lost.any():
            images = wrapped(
                self.fold.group.images(flat[is_lost]), evaluator.lower, evaluator.period
            )
            heights, options, _ = self._likeliest(evaluator, images)
            elements[is_lost] = heights.argmax(axis=0)
            cells[is_lost] = options[elements[is_lost], np.arange(is_lost.sum())]
        return {"labels": self.labels[elements, cells].reshape(totals.shape).astype(np.int32)}

    def _likeliest(self, evaluator: Evaluator, points: Array) -> list[Any]:
        """At working points: the cells' log density, the leading cell, and if that is far off."""
        assert self.frame is not None and self.cells is not None
        places = self.frame.places(evaluator.user_points(points.reshape(-1, evaluator.dim)))
        heights, cells = self.cells.log_density(places)
        is_lost = heights < self.cells.heights[cells] - LOST_FALL - self.cells.dim
        return [each.reshape(points.shape[:-1]) for each in (heights, cells, is_lost)]

    def describe(self, report: Report) -> None:
        """Write the modes into a report."""
        report.locations = self.locations
        report.heights = self.heights
        report.borders = self.borders
        report.copies = self.copies
        report.stats["mass_in_doubt"] = self.doubt


def _distinct(states: States, weights: Array) -> tuple[States, Array]:
    """The states and their weights, with the repeats of a chain merged."""
    _, first, repeats = np.unique(states.points, return_index=True, return_inverse=True, axis=0)
    order = np.argsort(first)
    merged = np.bincount(repeats.ravel(), weights)[order]
    return states.select(first[order]), merged / weights.sum()


def _framed(
    evaluator: Evaluator,
    states: States,
    weights: Array,
    peaks: States,
    fold: Folding,
    rng: np.random.Generator,
) -> tuple[ModeFrame, FramedDraws, FramedDraws]:
    """The frame of the folded draws, and the draws and the peaks in it."""
    n = len(weights)
    points = fold(evaluator, np.concatenate([states.points, peaks.points]))[1]
    totals = np.append(states.totals, peaks.totals)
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
    rises = peaks.totals - np.array([cell.totals.max() for cell in cells])[owners]
    # The likeliest cell of a peak that has no mass may lie far off. Only many draws can show that.
    reaches = [
        abs(displacement(cell.places, centre, ellipsoids.period)).max(axis=0)
        for cell, centre in zip(cells, ellipsoids.centres, strict=True)
    ]
    offsets = abs(displacement(peaks.places, ellipsoids.centres[owners], ellipsoids.period))
    far = (offsets > BEYOND_DRAWS * np.array(reaches)[owners]).any(axis=1)
    far &= np.array([len(cell) >= MANY_DRAWS for cell in cells])[owners]
    owners[far | (rises < -BELOW_DRAWS) | (rises > ABOVE_DRAWS + peaks.points.shape[1])] = -1
    tops = [
        peaks[owners == k][:1] if k in owners else cell[cell.heights.argmax(0, keepdims=True)]
        for k, cell in enumerate(cells)
    ]
    return FramedDraws.joined(tops), np.isin(np.arange(len(cells)), owners)


def _summed(modes: Indices, of_cells: Array) -> Array:
    """For each mode, the sum over its cells' copies of a figure that each cell has."""
    return np.bincount(modes.ravel(), np.tile(of_cells, len(modes))).astype(float)


def _leading_cells(modes: Indices, masses: Array, heights: Array) -> tuple[Indices, Indices]:
    """For each mode, the element and the cell of its highest point.

    A light cell is passed over, since it may be a piece of a higher neighbour.
    """
    heaviest = np.zeros(modes.max() + 1)
    np.maximum.at(heaviest, modes, np.broadcast_to(masses, modes.shape))
    scores = np.where(masses >= LEADING_SHARE * heaviest[modes], heights, -np.inf)
    order = np.argsort(-scores.ravel(), kind="stable")
    return np.divmod(order[np.unique(modes.ravel()[order], return_index=True)[1]], len(masses))


@np.errstate(all="ignore")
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
    peaks = peaks.select(np.argsort(-peaks.totals, kind="stable")).finite()
    with evaluator.allowing(evaluator.remaining // 2):
        group = confirmed(evaluator, group, states, peaks, rng)
    fold = Folding.onto(evaluator, group, states.points, states.points[states.totals.argmax()])
    frame, draws, framed_peaks = _framed(evaluator, states, weights, peaks, fold, rng)
    products = group.products(evaluator.period)
    laplace = Laplace(evaluator)

    def grouped(kept: Mask) -> Grouping:
        some = draws[kept]
        owners = cut_up(some, framed_peaks, frame.period, MOST_CELLS // math.isqrt(len(group)))
        ellipsoids, cells = refined(some, owners, frame.period)
        tops, peaked = _tops(ellipsoids, cells, framed_peaks)
        joiner = Joiner(evaluator, laplace, frame, group, products, cells, tops, peaked, rng)
        modes = joiner.modes(ellipsoids)
        return Grouping(
            ellipsoids, tops, modes, ellipsoids.log_density(draws.places)[1].astype(int)
        )

    with evaluator.allowing(JOINING_EVALUATIONS):
        (ellipsoids, tops, modes, owners), errors, doubt = consensus(grouped, weights, rng)
    cell_masses = np.bincount(owners, weights).astype(float)
    elements, highest = _leading_cells(modes, cell_masses, tops.heights)
    locations = group.apply(elements, tops.points[highest])
    locations = evaluator.clip(wrapped(locations, evaluator.lower, evaluator.period))
    if len(locations) == 1:
        return Partition(locations, tops.totals[highest], errors, doubt)

    masses = _summed(modes, cell_masses)
    disputed = _summed(modes, disputed_masses(ellipsoids, draws, owners, modes[0]))
    action = modes[products[:, elements], highest]
    typical = draws[owners == cell_masses.argmax()].at_most(MAPPED_DRAWS).points
    return Partition(
        locations=locations,
        heights=tops.totals[highest],
        borders=np.hypot(BORDER_ERROR * disputed / masses, errors[action.min(axis=0)]),
        doubt=doubt,
        frame=frame,
        fold=fold,
        cells=ellipsoids,
        labels=modes[products.argmin(axis=1)],
        copies=copies_of(evaluator, frame, group, action, masses, locations, typical),
    )
