"""The modes of a density, from its draws: fold them, cut them up, and join what no valley parts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._checks import Array, Indices, State
from ..._engine.mixture import Mixture
from ..._engine.states import States
from ..._engine.symmetry import Group
from ..._evaluation.evaluator import Evaluator
from ..._geometry import wrapped
from ..._results.copies import Copies
from ..._results.report import Report
from . import cells, symmetry
from .contacts import BORDER_DRAWS
from .cuts import cut_up
from .frame import Cloud, Frame
from .joins import Joiner
from .originals import copies_of
from .symmetry import Folding
from .topping_up import more_draws
from .valleys import FEW

CUTTING_EVALUATIONS, JOINING_EVALUATIONS = 2500, 5000  # at most
BORDER_ERROR = 0.35  # of the mass in doubt on both sides of a border, most of which cancels
ABOVE_DRAWS = 5  # a peak more than this and the dimension above a cell's draws holds no mass
BELOW_DRAWS = 1  # and one this far below them is not their top
MAPPED_DRAWS = 64
UNEQUAL = 5  # standard errors, by which the draws may favour one copy of a mode


@dataclass
class Partition:
    """Each mode's highest known point, and the rule that gives a draw its mode."""

    locations: Array
    heights: Array
    borders: Array | None = None  # the error of each weight from its border, as a share of it
    frame: Frame | None = None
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
        elements = np.zeros(1, np.intp)
        if self.fold:
            elements, flat = self.fold(evaluator, flat)
        leaders = np.zeros(1, np.intc)
        if len(self.cells) > 1:
            leaders = self.cells.log_density(self.frame.places(evaluator.user_points(flat)))[1]
        return {"labels": self.labels[elements, leaders].reshape(totals.shape).astype(np.int32)}

    def describe(self, report: Report) -> None:
        report.locations = self.locations
        report.heights = self.heights
        report.borders = self.borders
        report.copies = self.copies


def _distinct(states: States, weights: Array) -> tuple[Array, Array, Array]:
    """The points, totals and weights, with the repeats of a chain merged."""
    usable = np.flatnonzero(np.isfinite(states.totals) & (weights > 0))
    if not len(usable):
        raise ValueError("modes cannot be found without a weighted state of finite density")
    points = np.ascontiguousarray(states.points[usable])
    keys = points.view(f"V{points.itemsize * points.shape[1]}")[:, 0]
    _, first, repeats = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    merged = np.bincount(repeats, weights[usable])[order]
    rows = usable[first[order]]
    return states.points[rows], states.totals[rows], np.maximum(merged / merged.sum(), 1e-30)


def _tops(mixture: Mixture, parts: list[Cloud], peaks: Cloud) -> tuple[Cloud, Indices]:
    """Each cell's own peak, or else its best draw; and the cells that have a peak."""
    tops = [part[np.array([part.heights.argmax()])] for part in parts]
    peaked = []
    dim = peaks.points.shape[1]
    leaders = mixture.log_density(peaks.places)[1] if len(peaks) else np.zeros(0, np.intc)
    for cell in np.unique(leaders):
        own = peaks[leaders == cell]
        part = parts[cell]
        rise = own.totals - part.totals.max()
        fitting = (rise > -BELOW_DRAWS) & (rise < ABOVE_DRAWS + dim)
        if len(part) >= FEW:
            shape = mixture.select(np.array([cell]))
            fitting &= shape.distances(own.places)[:, 0] < 2 * shape.distances(part.places).max()
        if fitting.any():
            peaked.append(cell)
            tops[cell] = own[fitting][:1]
    return Cloud.joined(tops), np.array(peaked, np.intp)


def _partition(
    evaluator: Evaluator,
    points: Array,
    totals: Array,
    weights: Array,
    peaks: States,
    group: Group,
    rng: np.random.Generator,
    may_top_up: bool = True,
) -> Partition:
    fold = None
    summits = peaks.points
    if len(group) > 1:
        fold = Folding.onto(evaluator, group, points, points[totals.argmax()])
        points = fold(evaluator, points)[1]
        summits = fold(evaluator, summits)[1]
    user = evaluator.user_points(np.concatenate([points, summits]))
    user, user_peaks = user[: len(points)], user[len(points) :]
    frame = Frame.around(evaluator, user, user_peaks)
    cloud = frame.cloud(evaluator, points, user, totals, weights, rng)
    known = frame.cloud(evaluator, summits, user_peaks, peaks.totals, np.zeros(len(summits)))

    def image(element: int, part: Cloud) -> Cloud:
        if not element:
            return part
        moved = group.select(np.array([element])).images(part.points)[0]
        moved = wrapped(moved, evaluator.lower, evaluator.period)
        return replace(part, points=moved, places=frame.places(evaluator.user_points(moved), rng))

    with evaluator.allowing(min(CUTTING_EVALUATIONS, evaluator.remaining // 2)):
        pieces = cut_up(evaluator, cloud, known, frame.period, rng)
    mixture, pieces = cells.settled(cloud, pieces, frame.period)
    parts = [cloud[rows] for rows in cells.members(pieces)]
    tops, with_peaks = _tops(mixture, parts, known)
    peaked = np.isin(np.arange(len(parts)), with_peaks)
    products = symmetry.products(group, evaluator.period)
    with evaluator.allowing(JOINING_EVALUATIONS):
        joiner = Joiner(evaluator, frame, mixture, parts, tops, peaked, products, image, rng)
        modes = joiner.modes()
    if may_top_up and joiner.wanted_draws:
        more = more_draws(evaluator, cloud, pieces, len(with_peaks), rng)
        if more is not None:
            return _partition(evaluator, *more, peaks, group, rng, may_top_up=False)

    # For each mode, the copy of a cell that has its highest point.
    order = np.argsort(-np.tile(tops.heights, len(group)), kind="stable")
    best = order[np.unique(modes.ravel()[order], return_index=True)[1]]
    elements, leaders = np.divmod(best, len(parts))
    locations = wrapped(
        group.apply(elements, tops.points[leaders]), evaluator.lower, evaluator.period
    )
    found = Partition(evaluator.clip(locations), tops.totals[leaders])
    if len(found) == 1:
        return found
    own = np.bincount(pieces, cloud.weights)
    masses, doubts = (
        np.bincount(modes.ravel(), np.tile(each, len(group))).astype(float)
        for each in (own, cells.doubts(mixture, cloud, pieces, modes[0]))
    )
    counts = np.bincount(modes.ravel(), np.tile(np.bincount(pieces), len(group)))
    found.borders = BORDER_ERROR * doubts / masses * np.sqrt(1 + BORDER_DRAWS / counts)
    found.frame = frame
    found.fold = fold
    found.cells = mixture
    found.labels = modes[products.argmin(axis=1)]
    action = modes[products[:, elements], leaders]
    draws = parts[own.argmax()].at_most(MAPPED_DRAWS)
    found.copies = copies_of(evaluator, frame, group, action, masses, found.locations, draws.points)
    return found


def _copies_weigh_alike(found: Partition, labels: Indices, weights: Array) -> bool:
    if found.copies is None:
        return True
    originals = found.copies.originals
    counts = np.bincount(originals)[originals]
    masses, squares = (np.bincount(labels, weights**power, len(found)) for power in (1, 2))
    usual, noise = (np.bincount(originals, sums)[originals] / counts for sums in (masses, squares))
    return bool((abs(masses - usual) <= UNEQUAL * np.sqrt(noise)).all())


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
    points, totals, weights = _distinct(states, weights)
    order = np.argsort(-peaks.totals, kind="stable")
    peaks = peaks.select(order[np.isfinite(peaks.totals[order])])
    peaks = replace(peaks, points=peaks.points.reshape(-1, evaluator.dim))
    trivial = Group.trivial
    with np.errstate(all="ignore"):
        tested: Group | None = group
        if len(group) > 1:
            rows = np.append(totals.argmax(), rng.permutation(len(points))[: symmetry.WITNESSES])
            # A peak on a wall may have its image just outside.
            inner = ((peaks.points > evaluator.lower) & (peaks.points < evaluator.upper)).all(
                axis=1
            )
            some = peaks.select(np.flatnonzero(inner)[: symmetry.WITNESSES // 2])
            witnesses = np.concatenate([points[rows], some.points])
            with evaluator.allowing(evaluator.remaining // 2):
                tested = symmetry.confirmed(
                    evaluator, group, witnesses, np.append(totals[rows], some.totals)
                )
        found = _partition(evaluator, points, totals, weights, peaks, tested or group, rng)
        if tested is None:  # the density could not be asked, so the draws must bear it out
            labels = found.columns(evaluator, points[None], totals[None])["labels"][0]
            if not _copies_weigh_alike(found, labels, weights):
                group = trivial(evaluator.dim)
                return _partition(evaluator, points, totals, weights, peaks, group, rng)
        return found
