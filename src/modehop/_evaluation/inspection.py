"""Faults of the model itself: noise, a flat likelihood, and single precision."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from .._checks import Array, Indices, State
from .._model.coordinates import Coordinates, widened
from .._model.target import EnergyTarget, Target
from . import noise, precision
from .levels import Levels


class OutOfBudget(Exception):
    """The next batch would exceed the evaluations allowed."""


class Inspection(Coordinates):
    """The part of an `Evaluator` that watches its values, and spends a few on checks."""

    def __init__(self, target: Target | EnergyTarget, own_moves: bool) -> None:
        super().__init__(target, own_moves)
        self.noise, self.levels, self.precision = 0.0, Levels(), precision.Precision()

    @property
    def remaining(self) -> int:
        raise NotImplementedError

    def parts(self, points: Array) -> tuple[Array, Array, Array]:
        raise NotImplementedError

    def prior(self, points: Array) -> Array:
        raise NotImplementedError

    def user_columns(self, block: State) -> State:
        """The compiled schemes evaluate on their own, so their draws are watched too."""
        columns, found = super().user_columns(block), self.precision
        if not (self.dim and block["draws"].size):
            return columns
        levels = self.levels
        if levels.may_be_floor or (levels.single and precision.is_coarse(levels.highest)):
            draws = block["draws"].reshape(-1, self.dim)
            levels.see_draws(draws, block["log_prob"].ravel(), self.prior(draws))
        if found.rounds_input:
            found.reach = widened(found.reach, columns["draws"])
        return columns

    def check_noise(self, points: Array, values: Array) -> None:
        """Evaluate a few points again, given their log_prob. The verdict names any noise."""
        rows = np.argsort(-values, kind="stable")[: noise.REPEATS]
        rows = np.resize(rows[np.isfinite(values[rows])], noise.REPEATS)
        if not (self.dim and np.isfinite(values).any() and len(rows) <= self.remaining):
            return
        found = noise.spread(values[rows], self.parts(points[rows])[1])
        if found and not self.noise and self.remaining >= 4 * noise.MEASURING_REPEATS:
            again = points[np.resize(rows, noise.MEASURING_REPEATS)]
            found = noise.spread(self.parts(again)[1], self.parts(again)[1]) or found
        self.noise = self.noise or found
        self._check_input(self.user_points(points[rows[:1]])[0])

    def _check_input(self, point: Array) -> None:
        """The draws will show whether rounding matters."""
        if self.levels.single and len(self._smooth):
            with suppress(OutOfBudget):
                stairs = precision.stair_curvature(self._at_user_points, point, self._smooth)
                self.precision.rounds_input |= stairs is not None

    def check_precision(self, point: Array, widths: Array) -> None:
        """At a peak, given its conditional widths. The last call's findings stand.

        It takes at most 28 evaluations, and none where single precision could not matter.
        """
        found, smooth = self.precision, self._smooth
        widths = np.where(np.isfinite(widths), widths, 1.0)
        inwards = np.where(point + widths < self.upper, widths, -widths)
        around = self.user_points(np.vstack([point, self.clip(point + np.diag(inwards))]))
        centre, spans = around[0], abs(around[1:] - around[0]).max(axis=0)[smooth]
        ratios = precision.steps(centre[smooth]) / np.where(spans > 0, spans, np.inf)
        order = np.argsort(-ratios, kind="stable")[: precision.MOST_SUSPECTS]
        rounds = self.levels.is_single
        with suppress(OutOfBudget):
            coarse, rough = None, 0.0
            for i in smooth[order[ratios[order] > precision.SUSPECT_INPUT]]:
                stairs = precision.stair_curvature(self._at_user_points, centre, np.array([i]))
                rounds |= stairs is not None
                if stairs is not None and stairs > precision.COARSE_INPUT**2:
                    coarse = int(i), float(centre[i])
                    break
            if rounds and coarse is None and not self.noise:
                line = point + np.outer(precision.LINE, inwards)
                rough = precision.roughness(self.parts(line)[1])
            found.coarse, found.rough = coarse, rough

    @property
    def _smooth(self) -> Indices:
        """The user's coordinates that are neither fixed nor discrete."""
        prior = self.target._prior
        return np.flatnonzero(~prior.stepped) if prior else np.arange(self.dim)

    def _at_user_points(self, points: Array) -> Array:
        return self.parts(self.reachable_points(points))[1]

    def warnings(self) -> list[str]:
        """What the verdict should say of the model itself."""
        found = [noise.warning(self.noise)] if self.noise else []
        if self.dim:
            highest = self.levels.highest if self.levels.is_single else 0.0
            found += self.levels.warnings()
            found += self.precision.warnings(self.target.names, self._smooth, highest)
        if self.constraint:
            found += self.constraint.warnings()
        if self.mapped and self.reach is not None:
            found += self.mapped.out_of_digits(*self.reach)
        return found
