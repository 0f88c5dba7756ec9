"""Chooses which coordinates to shear. No shear may depend, through others, on its own result."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np

from ..._checks import Array, Indices
from ..._geometry import TINY
from .cells import Sample, conditional_log_widths
from .shear import Shear, funnel, learnt

NARROWING = 0.45  # in log width: how much better than a linear regression a shear must predict
FUNNEL_GAIN = 0.04  # the same, for a funnel, which is cheap and holds far beyond the points seen
SHEAR_GAIN = 0.3  # in mean log density, which a new shear must earn
KEPT_GAIN = -0.1  # below which one is given up; cells that were fitted without it understate it
EXTRAPOLATION = 0.2  # of its narrowing, which counts beside its gain, as a mixture cannot do that
SCREENING_PASSES = 2  # of adding terms: enough to rank the candidates
NEW_SHEAR_PASSES = 4  # likewise, for the best of them
MOST_SCREENED = 6  # coordinates in one search, as each costs several regressions
SCREENED_POINTS = 800  # which keeps those regressions cheap
SHARED_SCALE = 5  # funnels; a scale that so many coordinates share is no sheet
MOST_NEW_SHEARS = 2  # in one search, besides funnels


def _free_inputs(axis: int, others: list[Shear], dim: int) -> Indices:
    """The coordinates whose shears do not depend on this one."""
    dependent = {axis}
    for shear in _in_order(others):
        if shear.reads & dependent:
            dependent.add(shear.axis)
    return np.setdiff1d(np.arange(dim), [*dependent])


def _in_order(shears: list[Shear]) -> list[Shear]:
    """The shears sorted so that each comes after those of all the coordinates that it reads."""
    by_axis = {shear.axis: shear for shear in shears}
    order = TopologicalSorter({shear.axis: shear.reads for shear in shears}).static_order()
    return [by_axis[axis] for axis in order if axis in by_axis]


@dataclass(frozen=True)
class ShearSearch:
    """The unfolded points and their features, from which shears are learnt and judged."""

    images: Array
    features: Array
    sample: Sample
    period: Array

    def improved(self, shear: Shear, others: list[Shear], passes: int) -> Shear:
        """The shear after some passes of learning, from the inputs that the others leave it."""
        inputs = _free_inputs(shear.axis, others, len(self.period))
        if not len(inputs):
            return shear
        column = self.images[:, shear.axis]
        period = self.period[shear.axis]
        return learnt(shear, self.features, inputs, column, period, self.sample.effective, passes)

    def gain(self, shear: Shear, others: list[Shear], cells: Indices) -> float:
        """A shear's gain in mean log density over a line in each cell, less its noise."""
        i = shear.axis
        inputs = _free_inputs(i, others, len(self.period))
        if not len(inputs):
            return -np.inf
        residuals, scale = shear.residuals(self.features, self.images[:, i], self.period[i])
        both = np.column_stack([self.images[:, i], residuals])
        before, after = conditional_log_widths(
            self.images[:, inputs], both, cells, self.period[inputs], self.period[[i, i]]
        ).mean(axis=0)
        if not cells.any():  # one Gaussian would judge a sheet by the few points that are off it
            after = min(after, np.log(1.5 * np.median(abs(residuals)) + TINY))
        gain = float(np.nan_to_num(before - after - np.log(scale).mean(), nan=-np.inf))
        terms = len(shear.centre.terms) + len(shear.log_spread.terms)
        return gain - 0.7 * terms / self.sample.effective

    def narrowing(self, shear: Shear, others: list[Shear]) -> float:
        """A shear's gain over one linear regression on all the points."""
        return self.gain(shear, others, np.zeros_like(self.sample.cells))

    def score(self, shear: Shear, others: list[Shear]) -> float:
        """A shear's gain within the cells, with some credit for its narrowing."""
        gain = self.gain(shear, others, self.sample.cells)
        return gain + EXTRAPOLATION * self.narrowing(shear, others)

    def candidates(self, rng: np.random.Generator) -> list[int]:
        """The coordinates that the cells pin down better than one Gaussian does."""
        axes = np.arange(len(self.period))
        local, overall = (
            conditional_log_widths(self.images, self.images, cells, self.period, self.period, axes)
            for cells in (self.sample.cells, np.zeros_like(self.sample.cells))
        )
        stiffness = overall[0] - local.mean(axis=0) + local.std(axis=0)
        order = np.argsort(-stiffness * rng.uniform(0.5, 1, len(axes)))
        return [int(i) for i in order[stiffness[order] > 0.7 * NARROWING]]

    @cached_property
    def subsample(self) -> ShearSearch:
        """The same search on fewer points, on which candidates are screened."""
        features = self.features[:, :SCREENED_POINTS].copy()
        return ShearSearch(
            self.images[:SCREENED_POINTS], features, self.sample.first(SCREENED_POINTS), self.period
        )

    def with_sheets(self, chain: list[Shear], rng: np.random.Generator) -> list[Shear]:
        """The chain with new curved shears.

        The best predicted coordinate goes first, as it may read all the others.
        """
        taken = {shear.axis for shear in chain}
        axes = [i for i in self.candidates(rng) if i not in taken][:MOST_SCREENED]
        for _ in range(MOST_NEW_SHEARS):
            rough = [self.subsample.improved(Shear(i), chain, SCREENING_PASSES) for i in axes]
            scores = np.array([self.subsample.narrowing(shear, chain) for shear in rough])
            ranked = [k for k in np.argsort(-scores) if scores[k] > NARROWING]
            if not ranked:
                break
            best = self.improved(rough[ranked[0]], chain, NEW_SHEAR_PASSES)
            axes = [rough[k].axis for k in ranked[1:]]
            if self.score(best, chain) > SHEAR_GAIN:
                chain = [*chain, best]
        return chain

    def with_funnels(self, chain: list[Shear]) -> list[Shear]:
        """The chain with new funnels.

        Later coordinates go first, since a model usually lists a scale before what it scales.
        """
        taken = [shear.axis for shear in chain]
        least = FUNNEL_GAIN + 3 / self.sample.effective
        for i in np.setdiff1d(np.flatnonzero(self.period == 0), taken)[::-1].tolist():
            shear, gain = self.subsample.funnel(Shear(i), chain)
            if gain < least:
                continue
            shear, gain = self.funnel(shear, chain)
            if gain > least and self.score(shear, chain) > KEPT_GAIN:
                chain = [*chain, shear]
        return chain

    def funnel(self, shear: Shear, others: list[Shear]) -> tuple[Shear, float]:
        """The shear refitted as a funnel on its free inputs but angles, and its gain."""
        inputs = _free_inputs(shear.axis, others, len(self.period))
        inputs = inputs[self.period[inputs] == 0]
        return funnel(
            shear, self.features, inputs, self.images[:, shear.axis], self.sample.effective
        )

    def relearnt(self, shear: Shear, others: list[Shear], search: bool) -> list[Shear]:
        """The shear learnt again, in a list that is empty if it no longer gains."""
        if not shear.linear:
            shear = self.improved(shear, others, 2 if search else 1)
            return [shear] if self.score(shear, others) > KEPT_GAIN else []
        shear, gain = self.funnel(shear, others)
        return [shear] if gain > FUNNEL_GAIN / 2 else []

    def chain(self, old: list[Shear], search: bool, rng: np.random.Generator) -> list[Shear]:
        """The old shears that still gain, and any that a search adds to them."""
        kept = list(old)
        for shear in old:
            kept.remove(shear)
            kept += self.relearnt(shear, kept, search)
        if not search:
            return _in_order(kept)
        found = self.with_funnels(kept)
        if sum(shear.linear for shear in found) < SHARED_SCALE:
            sheets = self.with_sheets(kept, rng)
            if sheets is not kept:
                found = self.with_funnels(sheets)
        return _in_order(found)
