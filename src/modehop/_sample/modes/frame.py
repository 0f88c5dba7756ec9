"""The coordinates in which modes are judged: the user's own, brought to a common scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array, Indices, Mask
from ..._evaluation.evaluator import Evaluator
from ..._results.scales import logarithmic

MOST_COORDINATES = 64  # beyond this, a covariance for each cell wants more draws than there are
KEPT = 12  # of each kind of direction, where there are more coordinates than that
SEARCHED_DRAWS = 2000  # from which those are chosen
FURTHEST = 1e30  # in scales; the fourth power must not overflow
SEAM_BINS = 24


@dataclass
class Cloud:
    """Distinct draws. ``places`` and ``heights`` are ``points`` and ``totals`` in the frame."""

    points: Array
    totals: Array
    places: Array
    heights: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Indices | Mask | slice) -> Cloud:
        return Cloud(*(column[rows] for column in vars(self).values()))

    @classmethod
    def joined(cls, parts: list[Cloud]) -> Cloud:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def at_most(self, count: int) -> Cloud:
        """Evenly spaced draws, with the weight of all."""
        if len(self) <= count:
            return self
        few = self[:: -(-len(self) // count)]
        few.weights = few.weights * (self.weights.sum() / few.weights.sum())
        return few


@dataclass
class Frame:
    logs: Mask  # the parameters that are judged by their logarithm, as their prior is
    origin: Array
    scales: Array
    steps: Array  # between the values of a discrete parameter, in scales; else zero
    period: Array  # of the places
    axes: Array | None = None  # (parameter, direction), where there are too many parameters

    @classmethod
    def around(cls, evaluator: Evaluator, user: Array, user_peaks: Array) -> Frame:
        prior = evaluator.mapped
        dim = user.shape[1]
        logs = logarithmic(prior) if prior else np.zeros(dim, bool)
        frame = cls(logs, np.zeros(dim), np.ones(dim), np.zeros(dim), evaluator.target._period)
        few = frame.logged(user[:: 1 + len(user) // SEARCHED_DRAWS])
        low, frame.origin, high = np.quantile(few, [0.02, 0.5, 0.98], axis=0)
        spans = np.where(high > low, high - low, np.ptp(few, axis=0))
        frame.scales = np.where(spans > 0, spans / 4, 1.0)
        frame.period = frame.period / frame.scales
        for i in np.flatnonzero(prior.stepped) if prior else ():
            gaps = np.diff(np.unique(user[:, i]))
            frame.steps[i] = np.median(gaps) / frame.scales[i] if len(gaps) else 1
        if dim > MOST_COORDINATES:
            few = frame.places(user[:: 1 + len(user) // SEARCHED_DRAWS])
            frame.axes = _telling_axes(few, frame.places(user_peaks))
            frame.period = np.append(frame.period, 0)[_sole_parameters(frame.axes)]
        return frame

    def logged(self, user: Array) -> Array:
        if not self.logs.any():
            return user
        return np.log(np.where(self.logs, np.maximum(user, 1e-300), 1)) + user * ~self.logs

    def places(self, user: Array, rng: np.random.Generator | None = None) -> Array:
        """With ``rng``, a discrete value is spread over its step, so no gap passes for a valley."""
        places = np.clip((self.logged(user) - self.origin) / self.scales, -FURTHEST, FURTHEST)
        if rng is not None and self.steps.any():
            places += self.steps * (rng.random(places.shape) - 0.5)
        return places if self.axes is None else places @ self.axes

    def cloud(
        self,
        evaluator: Evaluator,
        points: Array,
        user: Array,
        totals: Array,
        weights: Array,
        rng: np.random.Generator | None = None,
    ) -> Cloud:
        heights = evaluator.user_log_prob(points, user, totals)
        if self.logs.any() and evaluator.mapped and evaluator.mapped.has_density:
            heights = heights + self.logged(user)[:, self.logs].sum(axis=1)
        return Cloud(points, totals, self.places(user, rng), heights, weights)


def _telling_axes(places: Array, peaks: Array) -> Array:
    """The most two-humped coordinates, the widest directions, and those between the peaks."""
    centred = places - places.mean(axis=0)
    standard = centred / np.maximum(centred.std(axis=0), 1e-300)
    squares = standard * standard
    # Pearson's bound: this is 1 for two points, and 3 for a Gaussian.
    humps = (squares * squares).mean(axis=0) - (squares * standard).mean(axis=0) ** 2
    chosen = np.argsort(np.where(humps > 0, humps, np.inf), kind="stable")[:KEPT]
    standard[:, chosen] = 0
    widest = standard[:: 1 + len(standard) // KEPT].T
    for _ in range(3):  # power iterations
        widest = np.linalg.qr(standard.T @ (standard @ widest))[0]
    others = np.hstack([widest, (peaks[1 : KEPT + 1] - peaks[:1]).T])
    others[chosen] = 0
    others, sizes, _ = np.linalg.svd(others, full_matrices=False)
    single = (np.arange(places.shape[1])[:, None] == chosen).astype(float)
    return np.hstack([single, others[:, sizes > 1e-6]])


def _sole_parameters(axes: Array) -> Indices:
    """The parameter that each direction is, or -1 if it mixes several."""
    return np.where((axes == 1).any(axis=0), axes.argmax(axis=0), -1)


def unrolled(places: Array, period: Array, count: int | None = None) -> Array:
    """Each circle cut open where the first ``count`` of the places are thinnest."""
    if not period.any():
        return places
    places = places.copy()
    for i in np.flatnonzero(period):
        turns = places[:, i] / period[i] % 1
        ordered = np.sort(turns[:count])
        reach = 1 + len(ordered) // SEAM_BINS
        circle = np.concatenate([ordered, ordered[:reach] + 1])
        first = int((circle[reach:] - circle[:-reach]).argmax())
        first += int(np.diff(circle[first : first + reach + 1]).argmax())
        seam = (circle[first] + circle[first + 1]) / 2
        places[:, i] = ((turns - seam) % 1 + seam) * period[i]
    return places
