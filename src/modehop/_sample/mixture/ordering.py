"""Chooses which coordinates to shear. No shear may depend, through others, on its own result."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._checks import Array, Indices
from .cells import Sample, conditional_log_widths
from .shear import Shear, funnel, learnt

NARROWING = 0.45  # in log width: how much better than a linear regression a shear must predict
FUNNEL_GAIN = 0.04  # the same, for a funnel, which is cheap and holds far beyond the points seen
LEAST_GAIN = 0.3  # in mean log density, which new shears must earn over those that they replace
KEPT_GAIN = -0.1  # below which one is given up; cells that were fitted without it understate it
EXTRAPOLATION = 0.2  # of its narrowing, which counts beside its gain, as a mixture cannot do that
SCREENING_PASSES = 2
FIRST_PASSES = 4
MOST_SCREENED = 6
SCREENED_POINTS = 800
SHARED_SCALE = 5  # funnels; a scale that so many coordinates share is no sheet
MOST_NEW = 2  # in one search, besides funnels


def _free_inputs(axis: int, others: list[Shear], dim: int) -> Indices:
    """The coordinates whose shears do not depend on this one."""
    tainted = {axis}
    while more := {s.axis for s in others if s.reads & tainted} - tainted:
        tainted |= more
    return np.setdiff1d(np.arange(dim), [*tainted])


def _in_order(shears: list[Shear]) -> list[Shear]:
    """Each comes after the shears of all that it reads."""
    ordered: list[Shear] = []
    while shears:
        waiting = {shear.axis for shear in shears}
        ordered += [shear for shear in shears if not shear.reads & waiting]
        shears = [shear for shear in shears if shear.reads & waiting]
    return ordered


@dataclass(frozen=True)
class Table:
    """What shears are learnt from."""

    images: Array
    features: Array
    sample: Sample
    period: Array

    def improved(self, shear: Shear, others: list[Shear], passes: int) -> Shear:
        i = shear.axis
        effective = self.sample.effective
        inputs = _free_inputs(i, others, len(self.period))
        if not len(inputs):
            return shear
        return learnt(
            shear, self.features, inputs, self.images[:, i], self.period[i], effective, passes
        )

    def gain(self, shear: Shear, others: list[Shear], cells: Indices) -> float:
        """In mean log density, over a linear regression in each cell, less its noise."""
        i = shear.axis
        period = self.period
        inputs = _free_inputs(i, others, len(period))
        if not len(inputs):
            return -np.inf
        residuals, scale = shear.residuals(self.features, self.images[:, i], period[i])
        both = np.column_stack([self.images[:, i], residuals])
        before, after = conditional_log_widths(
            self.images[:, inputs], both, cells, period[inputs], period[[i, i]]
        ).mean(axis=0)
        if not cells.any():  # one Gaussian would judge a sheet by the few points that are off it
            after = min(after, np.log(1.5 * np.median(abs(residuals)) + 1e-300))
        gain = float(np.nan_to_num(before - after - np.log(scale).mean(), nan=-np.inf))
        return gain - 0.7 * shear.size / self.sample.effective

    def narrowing(self, shear: Shear, others: list[Shear]) -> float:
        return self.gain(shear, others, 0 * self.sample.cells)

    def worth(self, shear: Shear, others: list[Shear]) -> float:
        gain = self.gain(shear, others, self.sample.cells)
        return gain + EXTRAPOLATION * self.narrowing(shear, others)

    def candidates(self, rng: np.random.Generator) -> list[int]:
        """The coordinates that the cells pin down better than one Gaussian does."""
        cells = self.sample.cells
        period = self.period
        local = conditional_log_widths(self.images, None, cells, period, None)
        overall = conditional_log_widths(self.images, None, 0 * cells, period, None)[0]
        stiffness = overall - local.mean(axis=0) + local.std(axis=0)
        order = np.argsort(-stiffness * rng.uniform(0.5, 1, len(period)))
        return [int(i) for i in order[stiffness[order] > 0.7 * NARROWING]]

    @cached_property
    def few(self) -> Table:
        """On which candidates are screened."""
        images = self.images[:SCREENED_POINTS]
        features = self.features[:, :SCREENED_POINTS].copy()
        return Table(images, features, self.sample.first(SCREENED_POINTS), self.period)

    def with_sheets(self, chain: list[Shear], rng: np.random.Generator) -> list[Shear]:
        """The best predicted coordinate goes first, as it may read all the others."""
        few = self.few
        taken = {shear.axis for shear in chain}
        axes = [i for i in self.candidates(rng) if i not in taken][:MOST_SCREENED]
        for _ in range(MOST_NEW):
            rough = [few.improved(Shear(i), chain, SCREENING_PASSES) for i in axes]
            scores = np.array([few.narrowing(shear, chain) for shear in rough])
            ranked = [k for k in np.argsort(-scores) if scores[k] > NARROWING]
            close = [rough[k] for k in ranked[:2] if scores[k] > 0.75 * scores.max()]
            if not close:
                break
            tried = [self.improved(shear, chain, FIRST_PASSES) for shear in close]
            best = tried[int(np.argmax([self.narrowing(shear, chain) for shear in tried]))]
            axes = [rough[k].axis for k in ranked if rough[k].axis != best.axis]
            chain = [*chain, best] if self.worth(best, chain) > LEAST_GAIN else chain
        return chain

    def with_funnels(self, chain: list[Shear]) -> list[Shear]:
        """Later coordinates go first, since a model usually lists a scale before what it scales."""
        taken = {shear.axis for shear in chain}
        least = FUNNEL_GAIN + 3 / self.sample.effective
        for i in np.flatnonzero(self.period == 0)[::-1].tolist():
            if i in taken or (rough := self.few.funnel(Shear(i), chain))[1] < least:
                continue
            shear, gain = self.funnel(rough[0], chain)
            if gain > least and self.worth(shear, chain) > KEPT_GAIN:
                chain = [*chain, shear]
        return chain

    def funnel(self, shear: Shear, others: list[Shear]) -> tuple[Shear, float]:
        inputs = _free_inputs(axis := shear.axis, others, len(self.period))
        inputs = inputs[self.period[inputs] == 0]
        return funnel(shear, self.features, inputs, self.images[:, axis], self.sample.effective)

    def relearnt(self, shear: Shear, others: list[Shear], search: bool) -> list[Shear]:
        """Empty if it no longer gains. A funnel stays one, unless it is clearly curved."""
        if not shear.linear:
            shear = self.improved(shear, others, 1 + search)
            return [shear] if self.worth(shear, others) > KEPT_GAIN else []
        shear, gain = self.funnel(shear, others)
        if search and len(others) < MOST_SCREENED:
            curved = self.improved(shear, others, SCREENING_PASSES)
            if self.narrowing(curved, others) > self.narrowing(shear, others) + NARROWING:
                return [curved]
        return [shear] if gain > FUNNEL_GAIN / 2 else []

    def total(self, chain: list[Shear]) -> float:
        return sum(self.worth(shear, chain) for shear in chain)

    def chain(self, old: list[Shear], search: bool, rng: np.random.Generator) -> list[Shear]:
        """The old shears that still gain. A search adds to them, or starts again without some."""
        kept = list(old)
        for shear in old:
            kept.remove(shear)
            kept += self.relearnt(shear, kept, search)
        if not search:
            return _in_order(kept)
        start = [shear for shear in kept if rng.random() < 0.3] if rng.random() < 0.5 else kept
        funnelled = self.with_funnels(start)
        if sum(shear.linear for shear in funnelled) < SHARED_SCALE:
            sheets = self.with_sheets(start, rng)
            funnelled = funnelled if sheets is start else self.with_funnels(sheets)
        better = start is kept or self.total(funnelled) > self.total(kept) + LEAST_GAIN
        return _in_order(funnelled if better else kept)
