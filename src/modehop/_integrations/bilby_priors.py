"""bilby's priors as one map from the unit cube.

bilby's own ``rescale`` mixes up joint parameters that are listed out of order, and ignores the
conditions of a prior in a plain ``PriorDict``.

Priors and constraints are called on whole batches, as each call costs what hundreds of rows do. One
that a trial shows to need single numbers is called row by row.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from .._checks import Array, Mask

Values = dict[str, Any]  # a number for each parameter, or an array for each
TRIAL_ROWS = 16


def _conditions(prior: Any) -> list[str]:
    return list(getattr(prior, "required_variables", ()))


def _joint(prior: Any) -> Any:
    distribution = getattr(prior, "dist", None)
    return distribution if hasattr(distribution, "names") else None


def _refusal(key: str, reason: str) -> ValueError:
    return ValueError(f"modehop cannot use the prior of {key}: {reason}")


def _by_rows(function: Callable[[Values], Any], values: Values) -> Array:
    """What a function gives for each row in turn, with the rows along the last axis."""
    rows = (dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True))
    return np.stack([np.squeeze(function(row)) for row in rows], axis=-1).astype(float)


def _takes_batches(function: Callable[[Values], Any], values: Values) -> bool:
    """Whether a function gives for a batch what it gives for each row."""
    singly = _by_rows(function, values)
    first = {key: column[:1] for key, column in values.items()}
    try:
        together, alone = (np.asarray(function(dict(batch)), float) for batch in (values, first))
        alone = alone.reshape(singly[..., :1].shape)
    except Exception:  # the user's code may fail on an array in any way
        return False
    # Offsets from the first row, since a GPS time varies only in its last digits.
    return together.shape == singly.shape and np.allclose(
        together - alone, singly - singly[..., :1], rtol=1e-9, atol=0, equal_nan=True
    )


class Priors:
    def __init__(self, priors: Any, keys: list[str], fixed_keys: list[str], constrained: bool):
        self.priors, self.keys, self.constrained = priors, list(keys), constrained
        for key in fixed_keys:
            if _conditions(priors[key]):
                raise _refusal(key, "it is a function of others. Compute it in the likelihood")
        self.fixed = {key: priors[key].peak for key in fixed_keys}
        for key in keys:
            self._check(key)
        try:
            order = TopologicalSorter({key: _conditions(priors[key]) for key in keys})
            self.order = [key for key in order.static_order() if key not in self.fixed]
        except CycleError as error:
            raise _refusal(error.args[1][0], "its conditions go round in a circle") from None
        self.joint = {key: joint for key in keys if (joint := _joint(priors[key])) is not None}
        self._try_batches()

    def _check(self, key: str) -> None:
        prior = self.priors[key]
        for name in {*_conditions(prior)} - {*self.keys, *self.fixed}:
            raise _refusal(key, f"it is conditional on {name}, which has no prior of its own")
        if (joint := _joint(prior)) is None:
            return
        for name in {*joint.names} - {*self.keys}:
            raise _refusal(key, f"it is joint with {name}, which is not sampled")
        if getattr(joint, "nmodes", 1) > 1:
            raise _refusal(
                key,
                "it is a mixture, whose mode bilby picks at random. Use wide plain priors, and "
                "put the mixture's density in the likelihood",
            )

    def _try_batches(self) -> None:
        """Find what can be called on a batch, and refuse a prior that rescales at random."""
        self.batched: set[str] = set()
        units = np.random.default_rng(0).random((TRIAL_ROWS, len(self.keys)))
        points, again = self.transform(units), self.transform(units)
        for i in np.flatnonzero(((points != again) & ~np.isnan(points)).any(axis=0)):
            raise _refusal(self.keys[i], "its rescale method is random")
        values = self.named(points)
        for key in self.keys:
            inputs = self._inputs(key, dict(zip(self.keys, units.T, strict=True)), values)
            if _takes_batches(partial(self._rescaled, key), inputs):
                self.batched.add(key)
        self.batched_constraints = self.constrained and _takes_batches(self._judged, values)

    @property
    def periodic(self) -> list[int]:
        return [i for i, key in enumerate(self.keys) if self.priors[key].boundary == "periodic"]

    def named(self, points: Array) -> Values:
        """A column for each parameter, the fixed ones included."""
        fixed = {key: np.full(len(points), value) for key, value in self.fixed.items()}
        return dict(zip(self.keys, np.array(points.T, order="C"), strict=True)) | fixed

    def _given(self, key: str, values: Values) -> Values:
        return {name: values[name] for name in _conditions(self.priors[key])}

    def _inputs(self, key: str, shares: Values, values: Values) -> Values:
        """What one prior's rescaling needs: its shares of the cube, and its conditions."""
        if key in self.joint:
            return {name: shares[name] for name in self.joint[key].names}
        return {key: shares[key], **self._given(key, values)}

    def _rescaled(self, key: str, inputs: Values) -> Any:
        """The values of this parameter, or of all that are joint with it."""
        if key not in self.joint:
            return self.priors[key].rescale(inputs[key], **self._given(key, inputs))
        shares = np.stack(list(inputs.values()), axis=-1)
        # bilby's eigenvectors are complex from NumPy 2.5 on, with no imaginary part.
        return np.real(self.joint[key].rescale(shares)).T

    def transform(self, units: Array) -> Array:
        """The parameters at (n, dim) points of the cube."""
        shares = self.named(units)
        values = {key: shares[key] for key in self.fixed}
        for key in self.order:
            if key in values:
                continue
            inputs = self._inputs(key, shares, values)
            if key in self.batched:
                found = self._rescaled(key, inputs)
            else:
                found = _by_rows(partial(self._rescaled, key), inputs)
            names = self.joint[key].names if key in self.joint else [key]
            values.update(zip(names, np.reshape(found, (len(names), -1)), strict=True))
        return np.array([values[key] for key in self.keys], float).T

    def _judged(self, values: Values) -> Array:
        """Whether the constraints hold, and the quantities that they are on."""
        converted = self.priors.conversion_function(dict(values))
        bounded = [converted[key] for key in self.priors.constraint_keys if key in converted]
        return np.array([self.priors.evaluate_constraints(dict(values)), *bounded], float)

    def allows(self, points: Array) -> Mask:
        """The constraints, and the bounds of joint priors, which rescaling does not heed."""
        values = self.named(points)
        allowed = np.ones(len(points), bool)
        for key, joint in self.joint.items():
            low, high = joint.bounds[key]
            allowed &= (low <= values[key]) & (values[key] <= high)
        if not (self.constrained and allowed.any()):
            return allowed
        values = {key: column[allowed] for key, column in values.items()}
        if self.batched_constraints:
            allowed[allowed] = self.priors.evaluate_constraints(values)
        else:
            allowed[allowed] = _by_rows(self.priors.evaluate_constraints, values)
        return allowed

    def _ln_prob(self, key: str, values: Values) -> Any:
        if key not in self.joint:
            return self.priors[key].ln_prob(values[key], **self._given(key, values))
        joint = self.joint[key]
        return np.real(joint.ln_prob(np.stack([values[name] for name in joint.names], axis=-1)))

    def log_density(self, points: Array) -> Array:
        values = self.named(points)
        few = self.named(points[:TRIAL_ROWS])
        total = np.zeros(len(points))
        for key in self.keys:
            if key not in self.joint or key == self.joint[key].names[0]:
                term = partial(self._ln_prob, key)
                total += term(values) if _takes_batches(term, few) else _by_rows(term, values)
        return total
