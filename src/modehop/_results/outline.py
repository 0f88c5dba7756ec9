"""What a result keeps of its prior, as the prior itself cannot be saved."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from .._checks import Array, Indices, Mask
from .._model.target import Target
from .._parameters.variables import Shapes, spans
from .._priors.prior import Prior
from .scales import spread

DECILES = np.arange(1, 10) / 10
DRAWS = 1000  # of a prior. They place a decile to 0.016 of its mass, or exactly if it is normal
FEWEST_DRAWS, MOST_VALUES = 50, 2**21  # a prior of many parameters gets fewer
ENDS = 5.5, 7.0  # in widths: a transform that hardly moves between them has come to a bound
STILL = 1e-3  # of the prior's range
ROUNDING = 1e-6  # of a sum's terms, by which a constant sum may vary
TIED_SHARE = 0.01  # of shuffled draws, which rounding alone might put outside the support


@dataclass
class PriorMarginals:
    """Each parameter's deciles, as (9, dim), and the ends of its range, as (2, dim)."""

    deciles: Array
    ends: Array


@dataclass
class Support:
    """Where a prior has mass. Each array but those of the holes has an entry for each parameter."""

    lower: Array
    upper: Array
    freedom: Array  # its share of a dimension: 0 if it is discrete, and 2/3 among three shares
    ascending: Mask  # whether it must exceed the parameter before it
    whole: Mask  # whether it must be an integer
    hole_columns: Indices  # with hole_values: places within the bounds that have no mass
    hole_values: Array
    tied: bool = False  # whether the parameters limit one another in some further way

    @classmethod
    def box(cls, lower: Array, upper: Array, stepped: Mask) -> Support:
        never = np.zeros(len(lower), bool)
        holes = np.zeros(0, np.intp), np.zeros(0)
        return cls(lower, upper, np.where(stepped, 0.0, 1.0), never, never.copy(), *holes)


def _rows_of_arrays(shapes: Shapes) -> Iterator[slice]:
    """The columns of each array variable's rows, along its last axis."""
    for name, span in spans(shapes).items():
        length = shapes[name][-1] if shapes[name] else 1
        if length > 1:
            yield from (slice(i, i + length) for i in range(span.start, span.stop, length))


def _has_constant_sum(row: Array) -> bool:
    return bool(np.ptp(row.sum(axis=1)) < ROUNDING * np.ptp(row, axis=0).max())


def guessed_support(box: Support, shapes: Shapes, draws: Array) -> Support:
    """That of an earlier release's file, from the order and the sums that its draws keep."""
    for row in _rows_of_arrays(shapes):
        if _has_constant_sum(draws[:, row]):
            box.freedom[row] = 1 - 1 / (row.stop - row.start)
        box.ascending[row][1:] = (np.diff(draws[:, row]) >= 0).all()
    return box


def prior_draws(target: Target) -> Array:
    """In the user's coordinates. The seed is fixed, so that looking never changes a run."""
    prior = target._prior
    assert prior is not None
    n = max(FEWEST_DRAWS, min(DRAWS, MOST_VALUES // target.dim))
    if target._constraint:
        return prior.to_user(target._constraint.measured_draws[:n])
    return prior.to_user(spread(prior, n))


def _producible_share(prior: Prior, points: Array) -> float:
    with np.errstate(all="ignore"):
        working = prior.to_working(points)
        working = working[np.isfinite(working).all(axis=1)]
        if not len(working):
            return 0.0
        return float(np.isfinite(prior.working_log_density(working)).sum() / len(points))


def _probe(support: Support, prior: Prior, shapes: Shapes, draws: Array) -> None:
    """Learn the support of another package's model: a box is one that survives a shuffle."""
    rng = np.random.default_rng(0)
    shuffled = rng.permuted(draws, axis=0)
    support.freedom = (np.ptp(draws, axis=0) > 0).astype(float)
    for row in _rows_of_arrays(shapes):
        if _has_constant_sum(draws[:, row]):
            support.freedom[row] = 1 - 1 / (row.stop - row.start)
            shuffled[:, row] = rng.permutation(draws[:, row])
    lost = _producible_share(prior, draws) - _producible_share(prior, shuffled)
    support.tied = lost > TIED_SHARE


def _support(target: Target, prior: Prior, draws: Array) -> Support:
    from .._priors.independent import IndependentPrior  # on first use, as priors need SciPy

    lower, upper = target.bounds.T.copy()
    support = Support.box(lower, upper, prior.stepped)
    if isinstance(prior, IndependentPrior):
        support.freedom, support.ascending = prior.freedom, prior.ascending
        support.whole = prior.whole
        support.hole_columns, support.hole_values = prior.holes(draws)
    elif prior.has_density:
        _probe(support, prior, target._shapes, draws)
    return support


def _ends(prior: Prior, draws: Array) -> Array:
    """The bounds, or those of a ``prior_transform`` as far as the corners of its cube show them."""
    ends = prior.bounds.T.copy()
    if prior.has_density:
        return ends
    with suppress(Exception), np.errstate(all="ignore"):  # a run seldom asks for such points
        corners = np.outer([-1, 1], ENDS).reshape(4, 1) * np.ones(prior.dim)
        user = prior.to_user(np.where(prior.wraps, 0.5, corners)).reshape(2, 2, -1)
        near, far = np.sort(user, axis=0).swapaxes(0, 1)
        outermost = np.array([far[0] <= draws.min(axis=0), far[1] >= draws.max(axis=0)])
        still = abs(far - near) <= STILL * np.ptp(draws, axis=0)
        # The corner falls just short of the bound, which is most likely a round number.
        units = 10.0 ** np.ceil(np.log10(abs(far - near) + np.spacing(abs(far))))
        rounded = np.where(far == near, far, np.round(far / units) * units)
        ends = np.where(outermost & still & ~prior.wraps, rounded, ends)
    return ends


_known: WeakKeyDictionary[Target, tuple[PriorMarginals | None, Support]] = WeakKeyDictionary()


def outline(target: Target) -> tuple[PriorMarginals | None, Support]:
    """The prior's marginals, if they are known, and its support. Every checkpoint asks again."""
    if target not in _known:
        _known[target] = _outline(target)
    return _known[target]


def _outline(target: Target) -> tuple[PriorMarginals | None, Support]:
    if prior := target._prior:
        draws = prior_draws(target)
        deciles = np.quantile(draws, DECILES, axis=0, method="nearest")
        marginals = PriorMarginals(deciles, _ends(prior, draws)) if prior.draws_exactly else None
        return marginals, _support(target, prior, draws)
    lower, upper = ends = target.bounds.T.copy()
    support = Support.box(lower, upper, np.zeros(target.dim, bool))
    if target.log_prior is not None or target._constraint or not np.isfinite(ends).all():
        return None, support
    return PriorMarginals(np.outer(1 - DECILES, lower) + np.outer(DECILES, upper), ends), support
