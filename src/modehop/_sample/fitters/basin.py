"""A chart with walkers of its own, whatever its mass, so that it is fitted before it is weighed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ..._schemes.transitions import wanted_growth
from ...paths._reference import Walkers
from ..atlas import fitting
from ..atlas.chart import Chart

BASIN_WALKERS = 32
HELD_OUT = 6  # of those, whose draws choose between the fits to the others'
FIRST_STEP = 0.5
FIRST_LEVELS = 32  # at most: enough to tell a light chart from a heavy one
FIRST_WINDOWS = 3  # of moves, that a new chart has at once
MATURE_WINDOWS = 12  # after which hints no longer wait for a chart
LARGE_GAIN = 0.7  # in mean log density, from one fit to the next
FAIR_RATE = 0.08  # of jumps, beyond which more paths are a better buy than the longest ladder
EXACT_RATE = 0.85  # of jumps with no ladder, beyond which a new fit has nothing to gain


@dataclass
class Basin:
    chart: Chart
    walkers: Walkers
    from_peak: bool  # or else from a chain, which shows that there is mass
    step: float = FIRST_STEP
    levels: float = FIRST_LEVELS  # that its paths should have
    windows: int = 0
    log_mass: float | None = None
    direct_rate: float = 0.0  # the acceptance of jumps with no ladder
    gain: float = 0.0  # of its last fit, in mean log density

    @property
    def is_new(self) -> bool:
        return self.windows <= FIRST_WINDOWS

    @property
    def is_improving(self) -> bool:
        return self.gain > LARGE_GAIN and self.windows < MATURE_WINDOWS

    def needs_window(self, heavy: bool, hints_wait: bool) -> bool:
        """Whether it is to be fitted again. While hints wait, a heavy one has only a few fits."""
        if self.is_new or self.is_improving:
            return True
        if hints_wait and self.windows >= 2 * FIRST_WINDOWS:
            return False
        return heavy and (self.direct_rate < EXACT_RATE or self.gain >= LARGE_GAIN)

    def is_light(self, shortfall: float) -> bool:
        """Whether it has been weighed and found wanting, by this much in log mass.

        Walkers that are still on their way to the mass understate it, by about twice their gain.
        """
        return not self.is_new and shortfall > 2 * self.gain

    def retune(self, levels: int, rate: float, urgent: bool, affordable: int) -> None:
        """Set the ladder's length from the acceptance with so many levels."""
        most = np.inf if urgent else FIRST_LEVELS
        if urgent and self.is_improving:  # a better fit is cheaper than more levels
            most = 2 * levels
        if rate > FAIR_RATE:
            most = min(most, affordable / 4)
        self.levels = max(min(levels * wanted_growth(rate), max(most, levels)), 2)

    def learn(self, trace: list[Walkers], step: float) -> None:
        """Take in a window of its walkers' moves, which ended with this step."""
        points = np.stack([moved.states.points for moved in trace], axis=1)
        gradients = np.stack([moved.gradients for moved in trace], axis=1)
        self.step = step
        self.windows += 1
        self.walkers = trace[-1]
        # A walker that never moved is stuck where no step fits, and gives way to the others.
        moving = np.flatnonzero((points[:, 0] != points[:, -1]).any(axis=1))
        if len(moving) > 2 * HELD_OUT:
            self.walkers = self.walkers.select(np.resize(moving, BASIN_WALKERS))
            self._refit(points[moving], gradients[moving])

    def _refit(self, points: Array, gradients: Array) -> None:
        """Fit to draws and gradients as (walker, draw, dim). A better old chart stays."""
        dim = points.shape[2]
        held_out = points[:HELD_OUT].reshape(-1, dim)
        training = points[HELD_OUT:].reshape(-1, dim), gradients[HELD_OUT:].reshape(-1, dim)
        charts = [self.chart, fitting.to_draws(self.chart, *training, held_out)]
        fits = np.array([chart.log_density(held_out).mean() for chart in charts])
        self.chart = charts[fits.argmax()]
        self.gain = float(fits.max() - fits[0])
        if self.gain > 1 + dim / 10:  # the old step was that of a far poorer chart
            self.step = max(self.step, min(2 * self.step, FIRST_STEP))
