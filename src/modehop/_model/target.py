"""What is to be sampled."""

from __future__ import annotations

import copy as copying
from collections.abc import Callable, Mapping, Sequence, Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array, State
from .._core.padding import Batched
from .._parameters.bounds import checked_bounds, checked_periods, periodic_indices
from .._parameters.labels import in_order, labels_of
from .._parameters.variables import flat_names
from .._priors.constraint import Constraint, CutPrior
from .._priors.prior import Prior
from .compiled import addresses
from .description import Description
from .function import (
    ByName,
    ByVariable,
    WithArguments,
    WithGradient,
    as_gradient,
    as_shaped,
    takes_point_alone,
)

MOST_DIMENSIONS = 100_000  # each has a name, bounds and a few numbers for each state


def checked_names(names: Any, dim: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"x{i}" for i in range(dim))
    listed = [names] if isinstance(names, str) or not np.iterable(names) else list(names)
    if (
        not all(isinstance(name, str) for name in listed)
        or not len(listed) == len({*listed}) == dim
    ):
        raise ValueError(f"names must be {dim} different strings, got {names!r}")
    return tuple(map(str, listed))


def _check_one_prior(bounds: Any, log_prior: Any, prior: Any, prior_transform: Any) -> None:
    given = {
        "prior": prior,
        "prior_transform": prior_transform,
        "bounds": bounds,
        "log_prior": log_prior,
    }
    first, *others = [name for name, value in given.items() if value is not None] or [""]
    if first.startswith("prior") and others:
        raise ValueError(
            f"{first} and {others[0]} cannot both be given: {first} states the whole prior, "
            "its support included"
        )
    distribution = hasattr(log_prior, "ppf") or hasattr(log_prior, "icdf")
    if distribution or isinstance(log_prior, Mapping) or type(log_prior) in (list, tuple):
        raise TypeError(
            f"log_prior must be a function, got {log_prior!r}; pass distributions as prior= instead"
        )


def _entries(prior: Any, names: Any) -> tuple[list[Any], Any]:
    """What ``prior`` lists, and the names that go with it."""
    if isinstance(prior, Mapping) and prior:
        if names is not None and list(names) != list(prior):
            raise ValueError(f"names must be left out, as prior gives them: {list(prior)}")
        if not all(isinstance(name, str) for name in prior):
            raise ValueError(f"the keys of prior must be strings, got {list(prior)}")
        return list(prior.values()), list(prior)
    if not isinstance(prior, list | tuple | np.ndarray) or not len(prior):
        raise TypeError(
            f"prior must be a dict or a list with an entry for each parameter, got {prior!r}. "
            "A function goes in log_prior or prior_transform"
        )
    return list(prior), names


def _implied_dim(bounds: Any, names: Any) -> int:
    if bounds is not None:
        return len(checked_bounds(bounds, None))
    if isinstance(names, str):
        return 1
    if isinstance(names, Sized) and len(names):
        return len(names)
    raise TypeError("dim must be given, unless prior, bounds or names implies it")


class Target:
    """A log density over ``dim`` real coordinates.

    State the prior in one of three ways: by ``prior``, by ``prior_transform``, or by ``bounds``
    and ``log_prior``. With either of the first two, ``log_prob`` is the log likelihood.

    Parameters
    ----------
    log_prob : callable
        The log density, up to a constant: a function of one point, a function of an
        ``(n, dim)`` array if ``vectorized``, or compiled code with the signature
        ``double (int, double *, void *)``. A Python function may return ``(value, blob)``,
        and a vectorized one a blob for each point, or a dict of columns.
        A round penalty of -1e10 or below, such as -1e30, counts as ``-inf``.
    dim : int, optional
        The number of coordinates, unless ``prior``, ``bounds`` or ``names`` gives it. At most
        100,000, and 4,000 under `sample`.
    prior : dict or list, optional
        For each parameter: a SciPy distribution, continuous or discrete; a ``(low, high)`` pair,
        which is uniform; or a number, which fixes it. The keys of a dict are the names.
        A distribution with array parameters, a ``multivariate_normal``, a ``dirichlet`` or one
        of `modehop.priors` makes an array, whose elements are named ``"slopes[0]"`` and so on.
    prior_transform : callable, optional
        Maps a point inside the unit cube to the parameters, as for dynesty.
    bounds : array_like, optional
        Shape ``(dim, 2)``. Ends may be infinite. ``log_prob`` is called only strictly inside.
        A pandas table or series is matched to ``names`` by its labels.
    log_prior : callable, optional
        Added to ``log_prob`` and left untempered. It is called first, and where it is ``-inf``,
        ``log_prob`` is skipped. It gets ``args`` and ``kwargs`` only if it cannot be called
        with the point alone.
    constraint : callable, optional
        Gets what ``log_prior`` would, and returns whether the point is allowed. Elsewhere
        ``log_prob`` is skipped. A ``prior`` or ``prior_transform`` is normalised again.
    periodic : sequence of int or str, optional
        The coordinates whose range wraps around.
    args, kwargs : optional
        Passed to ``log_prob``, ``grad`` and ``hess`` after the point.
    vectorized : bool
        Whether ``log_prob``, ``log_prior``, ``prior_transform`` and ``constraint`` take many
        points at once.
    batch_size : int, optional
        The most points in one such call. Fewer are padded to a power of two with repeats, which
        are not counted, so that a function that compiles for each shape meets few.
    pass_dict : bool
        Whether the functions get a dict by name in place of an array. If ``vectorized``, its
        values have a first axis of ``n``. A discrete parameter comes as an integer.
    names : sequence of str, optional
        A name for each coordinate, or for each entry of ``prior``.
    grad : callable or True, optional
        The gradient of ``log_prob + log_prior`` at one point. True says that ``log_prob`` returns
        ``(value, gradient)`` or ``(value, gradient, blob)``, and lets ``log_prior`` return
        ``(value, gradient)`` too. Then, and with ``prior`` or ``prior_transform``, it is the
        gradient of ``log_prob`` alone. A wrong one costs efficiency but cannot bias the draws.
    hess : callable, optional
        The Hessian of ``log_prob + log_prior`` at one point. Finite differences stand in for it.
    """

    _description: Description | None = None  # of a model from another package

    def __init__(
        self,
        log_prob: Any,
        dim: int | None = None,
        *,
        prior: Mapping[str, Any] | Sequence[Any] | None = None,
        prior_transform: Callable[[Array], ArrayLike] | None = None,
        bounds: ArrayLike | None = None,
        log_prior: Any = None,
        constraint: Callable[..., Any] | None = None,
        periodic: Sequence[int | str] | None = None,
        args: Sequence[Any] = (),
        kwargs: Mapping[str, Any] | None = None,
        vectorized: bool = False,
        batch_size: int | None = None,
        pass_dict: bool = False,
        names: Sequence[str] | None = None,
        grad: Callable[..., ArrayLike] | bool | None = None,
        hess: Callable[..., ArrayLike] | None = None,
    ) -> None:
        _check_one_prior(bounds, log_prior, prior, prior_transform)
        self.log_prob, self.log_prior = log_prob, log_prior
        self._vectorized, self._pass_dict = bool(vectorized), bool(pass_dict)
        self._batch_size = _checks.optional_count("batch_size", batch_size)
        dim, shapes, blocks = _checks.optional_count("dim", dim), None, None
        if prior is not None:
            prior, names = _entries(prior, names)
        if pass_dict and names is None:
            raise ValueError("pass_dict needs names, or a dict as prior")
        if prior is not None:
            from .._priors.entries import read  # on first use, as priors need SciPy

            shapes, blocks = read(prior, checked_names(names, len(prior)))
            names = flat_names(shapes) if names is not None or any(shapes.values()) else None
            size = len(names or shapes)
            if dim not in (None, size):
                raise ValueError(f"prior has {size} entries, but dim is {dim}")
            dim = size
        if hasattr(bounds, "iloc") and names is not None:
            dim = dim or _implied_dim(None, names)
        self.dim = _checks.count("dim", dim or _implied_dim(bounds, names), most=MOST_DIMENSIONS)
        self.names = checked_names(names, self.dim)
        self._shapes = shapes or dict.fromkeys(self.names, ())
        self._labels = labels_of(bounds, 0) if names is None else self.names  # to match tables to
        bounds = in_order("bounds", bounds, self._labels, 0)
        self._set_prior(blocks, prior_transform, bounds, periodic)
        if not isinstance(args, tuple | list):
            raise TypeError(f"args must be a tuple, such as (data,), got {type(args).__name__}")
        if not isinstance(kwargs, Mapping | None):
            raise TypeError(f"kwargs must be a dict, got {type(kwargs).__name__}")
        self._args, self._kwargs = tuple(args), dict(kwargs or {})
        self._grad, self._hess = None if grad is False else grad, hess
        self._check_functions()
        self._constraint = None if constraint is None else self._measured(constraint)

    def _set_prior(self, blocks: Any, transform: Any, bounds: Any, periodic: Any) -> None:
        wrapping = periodic_indices(periodic, self.names)
        self._prior: Prior | None = None
        if blocks is not None:
            from .._priors.with_joints import prior_of

            self._prior = prior_of(blocks, self.names, wrapping)
        elif transform is not None:
            from .._priors.cube import CubePrior

            _checks.function("prior_transform", transform)
            self._prior = CubePrior(
                transform, self.names, wrapping, self._vectorized, self._batch_size
            )
        self.bounds = self._prior.bounds if self._prior else checked_bounds(bounds, self.dim)
        self._period = checked_periods(wrapping, self.bounds)

    def _check_functions(self) -> None:
        for name, given in (("log_prob", self.log_prob), ("log_prior", self.log_prior)):
            if addresses(name, given) is None:
                _checks.function(name, given, optional=name == "log_prior")
        if addresses("log_prob", self.log_prob):
            if self._args or self._kwargs:
                raise ValueError(
                    "a compiled log_prob takes no args or kwargs: use its void pointer"
                )
            if self._pass_dict or self._grad is True:
                raise ValueError("a compiled log_prob can use neither pass_dict nor grad=True")
        if self._batch_size and (not self._vectorized or addresses("log_prob", self.log_prob)):
            raise ValueError("batch_size is for a Python log_prob with vectorized=True")
        if self._grad is not True:
            _checks.function("grad", self._grad, optional=True)
        _checks.function("hess", self._hess, optional=True)
        if self._hess is not None and self._prior:
            raise ValueError("hess cannot be given with prior or prior_transform; grad will do")

    def _measured(self, function: Any) -> Constraint:
        _checks.function("constraint", function)
        if addresses("log_prior", self.log_prior):
            raise ValueError("constraint cannot cut a compiled log_prior: return -inf from that")
        bound = self._bound(function, not takes_point_alone(function))
        constraint = Constraint(bound, self._vectorized, self._batch_size)
        if self._prior:
            constraint.measure(self._prior, list(self._shapes))
        return constraint

    def _batched(self, name: str, function: Any) -> Any:
        return Batched(function, name, self._batch_size) if self._batch_size else function

    def _bound(self, function: Any, with_arguments: bool = True) -> Any:
        """One of the user's Python functions, as a function of an array alone."""
        if with_arguments and (self._args or self._kwargs):
            function = WithArguments(function, self._args, self._kwargs)
        if not self._pass_dict:
            return function
        whole = self._prior.whole if self._prior else np.zeros(self.dim, bool)
        if any(self._shapes.values()):
            return ByVariable(function, self._shapes, whole)
        return ByName(function, dict(zip(self.names, whole.tolist(), strict=True)))

    def _callable_log_prob(self) -> Any:
        """A function of the user's points, or the addresses of compiled code."""
        function = addresses("log_prob", self.log_prob) or self._bound(self.log_prob)
        if self._grad is True:
            function = WithGradient(function, self._shapes)
        return self._batched("log_prob", function)

    def _callable_log_prior(self) -> Any:
        """Of the user's points."""
        log_prior = self._stated_log_prior()
        return CutPrior(log_prior, self._constraint) if self._constraint else log_prior

    def _stated_log_prior(self) -> Any:
        if self._prior:
            density, cut = self._prior.as_log_prior(), self._constraint
            return density if cut is None else lambda x: density(x) - cut.log_share
        if self.log_prior is None:
            return None
        if compiled := addresses("log_prior", self.log_prior):
            return compiled
        function = self._bound(self.log_prior, not takes_point_alone(self.log_prior))
        if self._grad is True:
            function = WithGradient(function, self._shapes, True)
        return self._batched("log_prior", function)

    def _settings(self) -> State:
        return {
            "prior": self._prior.fingerprint() if self._prior else None,
            "dim": self.dim,
            "bounds": self.bounds,
            "periodic": np.flatnonzero(self._period),
            "log_prior": self.log_prior is not None,
            "constraint": self._constraint is not None,
        }

    def _given_gradient(self, x: Array) -> Array:
        """What a callable ``grad`` returns at one of the user's points."""
        return as_gradient(self._bound(self._grad)(x.copy()), x.shape, self._shapes)

    def _given_hessian(self, x: Array) -> Array:
        return as_shaped("hess", self._bound(self._hess)(x.copy()), (self.dim, self.dim))


class EnergyTarget:
    """A distribution over states of any kind, with log density ``log_prior - beta * energy``.

    It is sampled with your own move: `modehop.moves.Kernel` or `modehop.moves.Proposal`.

    Parameters
    ----------
    energy : callable
        ``energy(state)`` returns a number. ``+inf`` marks a state that cannot occur.
    record : callable, optional
        ``record(state)`` returns the numbers to keep as a draw. The default keeps the state.
        Records may differ in length; short ones are padded with NaN.
    log_prior : callable, optional
        ``log_prior(state)``, the untempered part. A kernel that accounts for it needs none.
    names : sequence of str, optional
        A name for each number of the longest record.
    copy : callable
        Returns an independent copy of a state.
    encode, decode : callable, optional
        For checkpoints: turn a state into arrays, numbers and strings, nested in lists, tuples
        or dicts, and back again. States that are already so need neither.
    """

    def __init__(
        self,
        energy: Callable[[Any], float],
        *,
        record: Callable[[Any], ArrayLike] | None = None,
        log_prior: Callable[[Any], float] | None = None,
        names: Sequence[str] | None = None,
        copy: Callable[[Any], Any] = copying.deepcopy,
        encode: Callable[[Any], Any] | None = None,
        decode: Callable[[Any], Any] | None = None,
    ) -> None:
        _checks.function("energy", energy)
        _checks.function("copy", copy)
        optional = {"record": record, "log_prior": log_prior, "encode": encode, "decode": decode}
        for name, given in optional.items():
            _checks.function(name, given, optional=True)
        if (encode is None) != (decode is None):
            raise ValueError("encode and decode must be given together")
        self.energy, self.log_prior, self.names = energy, log_prior, names
        self._recorded, self._copy, self._encode, self._decode = record, copy, encode, decode

    def _settings(self) -> State:
        return {"dim": 0, "log_prior": self.log_prior is not None}

    def _record(self, state: Any) -> Array:
        values = state if self._recorded is None else self._recorded(state)
        try:
            return np.array(values, dtype=float).ravel()
        except (TypeError, ValueError):
            raise TypeError(
                f"a draw must be numbers, got {values!r}; pass EnergyTarget a record function "
                "that says which numbers of a state to keep"
            ) from None
