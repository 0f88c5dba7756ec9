"""What a few draws from a model's prior show of it, which its package does not say."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._checks import Array, Mask
from .._parameters.variables import Shapes, spans
from .model import Model, among

DRAWS = 512  # a transform that cuts off less than one of these hardly moves the evidence
NOTABLE = 0.01  # a share of the draws that rounding does not reach by chance
SAME = 1e-3  # of a value's size: what rounding, even in single precision, may do to it
TINY, HUGE = 1e-300, 1e300  # values beyond these are at the ends of the floats
NEAR_ZERO, LARGE = 1e-30, 1e100  # and beyond these, what is made from them may be
ADJACENT = 1e-6  # of their size: the gap between values that have all but run out of digits


class Pilot(NamedTuple):
    kept: float  # the share of the draws that can be used; none if they are beyond the floats
    unnormalised: list[str]  # the reasons why the prior does not integrate to 1


def _has_atom(column: Array) -> bool:
    """Whether draws pile up on one value. Where rounding does that, others lie right beside it."""
    values, counts = np.unique(column, return_counts=True)
    pile = values[counts.argmax()]
    if counts.max() <= NOTABLE * DRAWS or abs(pile) > LARGE or 0 < abs(pile) < TINY:
        return False
    gaps = abs(values[values != pile] - pile)
    return bool(len(gaps) and gaps.min() > max(ADJACENT * abs(pile), NEAR_ZERO))


def _variables(shapes: Shapes, columns: Mask) -> list[str]:
    return [name for name, span in spans(shapes).items() if columns[span].any()]


def _refuse_atoms(model: Model, user: Array, free: Array) -> None:
    """An element may rightly be constant, as a Cholesky factor's zeros are, but not a free one."""
    atoms = np.array(list(map(_has_atom, user.T))) & ~among(model.shapes, model.simplexes)
    constant = (np.ptp(free, axis=0) == 0) & (len(free) > NOTABLE * DRAWS)
    for name in _variables(model.shapes, atoms) + _variables(model.free_shapes, constant):
        raise ValueError(
            f"the prior of {name} puts mass on a single value, as a censored, hurdle or delta "
            "distribution does, and a density cannot weigh that. Give it a continuous prior, and "
            "clip it in a deterministic if need be"
        )


def _beyond_the_floats(model: Model, user: Array, free: Array) -> Mask:
    """The draws that have overflowed or underflowed, as half of a vague gamma prior's do."""
    sizes = abs(user[:, ~among(model.shapes, model.simplexes)])
    extreme = (sizes > HUGE) | ((sizes > 0) & (sizes < TINY))
    return np.asarray(extreme.any(axis=1) | np.isinf(free).any(axis=1))


def cut_off(model: Model, user: Array, free: Array) -> Mask:
    """The elements of some draws that their transforms do not give back."""
    back = model.prior(np.nan_to_num(free)).user
    misses = abs(back - user) > SAME * (abs(user) + np.median(abs(user), axis=0))
    misses &= np.isfinite(free).all(axis=1, keepdims=True)
    free_spans = spans(model.free_shapes)
    for name, span in spans(model.shapes).items():
        own = free[:, free_spans[name]]
        misses[:, span] |= np.isnan(own).any(axis=1, keepdims=True)
        if name in model.angles:
            misses[:, span] |= abs(user[:, span]) > np.pi * (1 + ADJACENT)
    return np.asarray(misses)


def pilot_of(model: Model) -> Pilot:
    if not model.can_draw:
        return Pilot(0.0, [])
    with np.errstate(all="ignore"):
        drawn = model.draw(DRAWS, 0)
        user = drawn[~np.isnan(drawn).any(axis=1)]
        if not len(user):
            return Pilot(0.0, ["the prior cannot be drawn from"])
        failures, free = DRAWS - len(user), model.located(user)
        _refuse_atoms(model, user, free)
        lost = _beyond_the_floats(model, user, free)
        ordinary = ~lost & (abs(user) < LARGE).all(axis=1)
        if not ordinary.any():
            return Pilot(0.0, [])
        user, free = user[ordinary], free[ordinary]
        cut = cut_off(model, user, free)
        kept = ~cut.any(axis=1)
        undefined = kept & ~np.isfinite(model.prior(np.nan_to_num(free)).log_density)
    causes = [
        f"the transform of {name} cuts its prior"
        for name in _variables(model.shapes, np.asarray(cut.any(axis=0)))
    ]
    if lost.mean() > NOTABLE:
        return Pilot(0.0, causes)
    if failures + undefined.sum() > NOTABLE * DRAWS and model.draws_follow_prior:
        causes.append("the prior is undefined at some of its draws, as if a scale were negative")
    return Pilot(float(kept.sum() / DRAWS), causes)
