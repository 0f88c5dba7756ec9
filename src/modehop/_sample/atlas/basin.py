"""A chart with walkers of its own, whatever its mass, so that it is fitted before it is weighed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ..._schemes.transitions import wanted_growth
from ...paths._reference import Walkers
from . import fitting
from .chart import Chart

WALKERS = 32
JUDGES = 6  # of those, whose draws choose between the fits to the others'
FIRST_STEP = 0.5
FIRST_LEVELS = 32  # at most: enough to tell a light chart from a heavy one
YOUNG = 3  # windows of moves, that a new chart has at once
MATURE = 12  # windows, after which hints no longer wait for a chart
GAINING = 0.7  # in mean log density, from one fit to the next
ARRIVING = 2.0  # times its last gain, that a chart's log mass may yet rise
FAIR_RATE = 0.08  # of jumps, beyond which more paths are a better buy than the longest ladder
EXACT = 0.85  # the acceptance with no ladder, beyond which a new fit has nothing to gain


@dataclass
class Basin:
    chart: Chart
    walkers: Walkers
    from_peak: bool  # or else from a chain, which shows that there is mass
    step: float = FIRST_STEP
    levels: float = FIRST_LEVELS  # that its paths should have
    windows: int = 0
    log_mass: float | None = None
    direct_rate: float = 0.0
    gain: float = 0.0  # of its last fit, in mean log density

    @property
    def learning(self) -> bool:
        return self.gain > GAINING and self.windows < MATURE

    def needs_window(self, heavy: bool, unhurried: bool) -> bool:
        """While hints wait, even a heavy chart has only its first few."""
        exact = self.direct_rate >= EXACT and self.gain < GAINING
        owed = heavy and not exact and (unhurried or self.windows < 2 * YOUNG)
        return self.windows <= YOUNG or self.learning or owed

    def is_light(self, shortfall: float) -> bool:
        """Walkers that are still on their way to the mass understate it."""
        return self.windows > YOUNG and shortfall > ARRIVING * self.gain

    def retune(self, levels: int, rate: float, urgent: bool, affordable: int) -> None:
        """From the acceptance with so many levels. A better fit is cheaper than more of them."""
        most = FIRST_LEVELS if not urgent else 2 * levels if self.learning else np.inf
        most = min(most, affordable / 4) if rate > FAIR_RATE else most
        self.levels = max(min(levels * wanted_growth(rate), max(most, levels)), 2)

    def refit(self, points: Array, gradients: Array) -> None:
        """From draws and gradients as (walker, draw, dim). The old chart stays if it is better."""
        judging = points[:JUDGES].reshape(-1, points.shape[2])
        dim = points.shape[2]
        taught = points[JUDGES:].reshape(-1, dim), gradients[JUDGES:].reshape(-1, dim)
        charts = [self.chart, fitting.to_draws(self.chart, *taught, judging)]
        fits = np.array([chart.log_density(judging).mean() for chart in charts])
        self.chart = charts[fits.argmax()]
        self.gain = float(fits.max() - fits[0])
        if self.gain > 1 + dim / 10:  # the old step was that of a far poorer chart
            self.step = max(self.step, min(2 * self.step, FIRST_STEP))
