"""A PyMC model's graphs, compiled for batches of points."""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pymc
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import PartialObservedRV
from pymc.distributions.transforms import ZeroSumTransform, _default_transform
from pymc.logprob.transforms import CircularTransform, SimplexTransform
from pymc.pytensorf import extract_obs_data, find_rng_nodes, join_nonshared_inputs
from pytensor.compile import SharedVariable
from pytensor.gradient import NullTypeGradError
from pytensor.graph import clone_replace, graph_inputs, rewrite_graph, vectorize_graph

from .._checks import Array, State
from .._model.description import Description
from .._parameters.variables import flat_names, spans
from .model import BATCH_SIZE, Model, PriorTerms, refuse_discrete, refuse_random, stacked

UNCOMPILED = "FAST_COMPILE"  # PyTensor's mode for what runs too seldom to repay a compiler
# A check of parameters must become a value of -inf first, or one point would fail its whole batch.
REWRITES = "local_check_parameter_to_ninf_switch", "ShapeOpt", "canonicalize", "stabilize"
CANNOT_DRAW = ValueError, ArithmeticError  # where a parent has overflowed, or is out of range
KEEPS_A_SUM = SimplexTransform, ZeroSumTransform
FAR = 800  # an unconstrained value whose exponential overflows
NORMALISES_LKJ = 6, 5  # the first PyMC in which that was seen to hold; in 5.28 it does not


class Rows:
    """Graphs of one flat point, as a function of many. It is compiled when it is first called."""

    def __init__(self, point: Any, outputs: list[Any], mode: str | None = None) -> None:
        self.point, self.outputs, self.mode = point, outputs, mode
        self.in_batches = True

    def _compiled(self, argument: Any, outputs: list[Any]) -> Any:
        return pytensor.function(
            [argument], outputs, mode=self.mode, on_unused_input="ignore", allow_input_downcast=True
        )

    @cached_property
    def _of_one(self) -> Any:
        return self._compiled(self.point, self.outputs)

    @cached_property
    def _of_batch(self) -> Any:
        rows = pt.tensor(dtype=self.point.dtype, shape=(None, *self.point.type.shape))
        outputs = vectorize_graph(self.outputs, {self.point: rows})
        # An output that does not depend on the point has gained no axis.
        outputs = [
            new if new.ndim > old.ndim else pt.broadcast_to(new, (rows.shape[0], *new.shape))
            for old, new in zip(self.outputs, outputs, strict=True)
        ]
        return self._compiled(rows, outputs)

    def _batch(self, points: Array) -> list[Array]:
        """PyTensor cannot batch every graph. A fault of the model's own is raised either way."""
        if self.in_batches:
            with suppress(Exception):
                return self._of_batch(points)
        found = [np.array(one) for one in zip(*map(self._of_one, points), strict=True)]
        self.in_batches = False
        return found

    def __call__(self, points: Array) -> list[Array]:
        firsts = range(0, len(points) if self.outputs else 0, BATCH_SIZE)
        with np.errstate(all="ignore"):
            return stacked([self._batch(points[i : i + BATCH_SIZE]) for i in firsts])


def _plain(variable: Any) -> Any:
    """One from ``pymc.dims`` has named axes."""
    return variable.values if hasattr(variable.type, "dims") else variable


def _simplified(outputs: Sequence[Any]) -> list[Any]:
    # Asking for this rewrite before its module is imported would make that import fail.
    if outputs and "pytensor.xtensor" in sys.modules:
        outputs = rewrite_graph(outputs, include=["lower_xtensor"])
    return rewrite_graph(outputs, include=REWRITES) if outputs else []


def _needs_generator(outputs: Sequence[Any]) -> bool:
    """A random variable of which only the shape is used does not count."""
    outputs = list(map(_plain, outputs))
    return bool(find_rng_nodes(outputs) and find_rng_nodes(_simplified(clone_replace(outputs))))


def _frozen(outputs: Sequence[Any]) -> list[Any]:
    """With the data as they are now, since a later ``set_data`` must not change a result."""
    outputs = list(map(_plain, outputs))
    data = {
        one: pt.constant(one.get_value(), dtype=one.dtype)
        for one in graph_inputs(outputs)
        if isinstance(one, SharedVariable) and isinstance(one.type, pt.TensorType)
    }
    return list(clone_replace(list(outputs), data) if data else outputs)


def _labels(labels: Sequence[Any]) -> Any:
    """As an array that a file can hold."""
    array = np.asarray(labels)
    if array.ndim == 1 and array.dtype == object and hasattr(labels[0], "to_datetime64"):
        return np.array([label.to_datetime64() for label in labels])
    plain = array.ndim == 1 and array.dtype.kind in "biufUM"
    return array if plain else np.array([str(label) for label in labels])


def _check_transform(variable: Any, transform: Any) -> None:
    """Refuse a variable whose density cannot be normalised in its unconstrained values."""
    if any(isinstance(one, CircularTransform) for one in getattr(transform, "transform_list", [])):
        raise ValueError(
            f"{variable.name} has a circular transform chained to another, so its density repeats "
            "without end. Pass the one that you want as default_transform"
        )
    if transform is not None:
        return
    if "Wishart" in type(variable.owner.op).__name__:
        raise ValueError(
            f"{variable.name} is a Wishart with no transform to keep it symmetric. Use "
            "LKJCholeskyCov or WishartBartlett"
        )
    if isinstance(_default_transform(variable.owner.op, variable), KEEPS_A_SUM):
        raise ValueError(f"{variable.name} has a fixed sum, and needs its default transform")


def _unnormalised(model: Any) -> Iterator[str]:
    """The reasons, so far as the model's text shows them, why its evidence is only relative."""
    for potential in model.potentials:
        yield f"{potential.name} is a potential"
    for variable in model.observed_RVs:
        if "Minibatch" in type(variable.owner.op).__name__:
            yield f"{variable.name} is scaled by total_size"
    version = tuple(map(int, re.findall(r"\d+", pymc.__version__)[:2]))
    for variable in model.basic_RVs:
        kind = type(variable.owner.op).__name__
        if kind.endswith("CARRV"):
            yield f"{variable.name} is CAR or ICAR, whose constant PyMC leaves out"
        if "LKJ" in kind and version < NORMALISES_LKJ:
            yield f"{variable.name} is LKJ, whose constant this PyMC may lack"


class PyMCModel(Model):
    def __init__(self, model: Any) -> None:
        self.model, variables = model, model.free_RVs
        self.values = [model.rvs_to_values[one] for one in variables]
        self.transforms = {one.name: model.rvs_to_transforms.get(one) for one in variables}
        discrete = [one.name for one in variables if not one.dtype.startswith("float")]
        refuse_discrete(discrete, "pymc.Mixture or pymc_extras.marginalize")
        for variable in variables:
            _check_transform(variable, self.transforms[variable.name])
        sizes = {name: tuple(map(int, shape)) for name, shape in model.eval_rv_shapes().items()}
        self.shapes = {one.name: sizes[one.name] for one in variables}
        self.free_shapes = {one.name: sizes[model.rvs_to_values[one].name] for one in variables}
        self.simplexes, self.angles = (
            [name for name, transform in self.transforms.items() if type(transform) is kind]
            for kind in (SimplexTransform, CircularTransform)
        )
        if not variables:
            return
        self._refuse_randomness()
        self._build_densities()
        self._build_draws()

    def _refuse_randomness(self) -> None:
        terms = self.model.basic_RVs + self.model.potentials
        if self._is_random(terms):
            random = [one.name for one in terms if self._is_random([one])]
            refuse_random(random, "a Minibatch, a Simulator or a draw from a .dist()")

    def _is_random(self, terms: list[Any]) -> bool:
        """Whether the density of these variables or potentials needs a random generator."""
        try:
            return _needs_generator(self.model.logp(terms, sum=False))
        except ValueError as error:
            if "Random variables detected" not in str(error):
                raise
            return True

    def _of_point(self, outputs: Sequence[Any]) -> tuple[Any, list[Any]]:
        """Graphs of the value variables, as graphs of one flat point and of the present data."""
        shapes = zip(self.values, self.free_shapes.values(), strict=True)
        zeros = {value.name: np.zeros(shape) for value, shape in shapes}
        outputs, point = join_nonshared_inputs(zeros, _frozen(outputs), self.values)
        return point, _simplified(outputs)

    def _with_gradient(self, outputs: list[Any]) -> Rows:
        """Of the first output, and placed second."""
        point, (value, *rest) = self._of_point(outputs)
        try:
            gradient = pytensor.grad(value, point, disconnected_inputs="ignore")
        except (NotImplementedError, NullTypeGradError):
            gradient, self.has_gradient = pt.zeros_like(point), False
        return Rows(point, [value, gradient, *rest])

    def _build_densities(self) -> None:
        model = self.model
        observed = model.observed_RVs
        terms = model.logp(observed, sum=False) if observed else []
        constrained = model.replace_rvs_by_values(model.free_RVs)
        user = pt.concatenate([_plain(one).ravel() for one in constrained])
        self._prior = self._with_gradient([model.varlogp, user, model.varlogp_nojac])
        self._likelihood = self._with_gradient([model.datalogp])
        self._build_deterministics()
        self._pointwise = Rows(*self._of_point(terms))
        self.description = Description(
            {name: list(dims) for name, dims in model.named_vars_to_dims.items()},
            {name: _labels(labels) for name, labels in model.coords.items() if labels is not None},
            {one.name: extract_obs_data(model.rvs_to_values[one]) for one in observed},
            list(_unnormalised(model)),
        )

    def _build_deterministics(self) -> None:
        graphs = self.model.replace_rvs_by_values(self.model.deterministics)
        steady = {}
        for variable, graph in zip(self.model.deterministics, graphs, strict=True):
            if _needs_generator([graph]):
                message = f"the deterministic {variable.name} is random, so results leave it out"
                warnings.warn(message, stacklevel=5)
            else:
                steady[variable.name] = graph
        self._derived = Rows(*self._of_point(list(steady.values())))
        self._derived_names = list(steady)

    def _build_draws(self) -> None:
        """An observed variable that others depend on is held at its data."""
        model, variables = self.model, self.model.free_RVs
        data = {
            one: one.type.filter_variable(model.rvs_to_values[one]) for one in model.observed_RVs
        }
        self._variables = _frozen(clone_replace(variables, data))
        for name, variable in zip(self.shapes, self._variables, strict=True):
            try:
                with np.errstate(all="ignore"):
                    pymc.draw(variable, random_seed=0, mode=UNCOMPILED)
            except NotImplementedError:
                self.can_draw = False
                self.description.unnormalised.append(f"{name} has a flat prior, or a bare density")
                break
            except CANNOT_DRAW:
                continue  # only at this draw of its parents
        # PyMC counts the density of an imputed part of a vector in the likelihood, not the prior.
        self.draws_follow_prior = not any(
            isinstance(one.owner.op, PartialObservedRV) and one.owner.op.ndim_supp
            for one in variables
        )
        point = pt.vector(shape=(len(flat_names(self.shapes)),))
        given = {
            one: one.type.filter_variable(point[span].reshape(self.shapes[name]).astype(one.dtype))
            for one, (name, span) in zip(variables, spans(self.shapes).items(), strict=True)
        }
        free = [
            one if transform is None else transform.forward(one, *one.owner.inputs)
            for one, transform in zip(variables, self.transforms.values(), strict=True)
        ]
        flat = pt.concatenate([_plain(one).ravel() for one in free])
        flat = _frozen(clone_replace([flat], given | data))
        self._unconstrained = Rows(point, _simplified(flat), UNCOMPILED)

    def prior(self, free: Array) -> PriorTerms:
        return PriorTerms(*self._prior(free))

    def likelihood(self, free: Array) -> tuple[Array, Array]:
        values, gradients = self._likelihood(free)
        return values, gradients

    def derived(self, free: Array) -> State:
        return dict(zip(self._derived_names, self._derived(free), strict=True))

    def pointwise(self, free: Array) -> State:
        return dict(zip(self.description.observed, self._pointwise(free), strict=True))

    def unconstrained(self, user: Array) -> Array:
        return self._unconstrained(user)[0]

    def ends(self, free: Array) -> tuple[Array, Array]:
        pairs = [self._ends_of(one) for one in self.model.free_RVs]
        sides = [pt.concatenate([one.ravel() for one in side]) for side in zip(*pairs, strict=True)]
        graphs = self._of_point(self.model.replace_rvs_by_values(sides))
        lower, upper = Rows(*graphs, UNCOMPILED)(free)
        return lower, upper

    def _ends_of(self, variable: Any) -> tuple[Any, Any]:
        """Where its transform takes values that are very low and very high.

        Those differ from point to point, and so does an end at which the transform has no limit.
        """
        name, inputs = variable.name, variable.owner.inputs
        ones = pt.ones(self.shapes[name])
        transform = self.transforms[name] or _default_transform(variable.owner.op, variable)
        if isinstance(transform, SimplexTransform):
            return 0 * ones, ones
        if transform is not None and self.free_shapes[name] == self.shapes[name]:
            far = FAR * (1 + abs(self.model.rvs_to_values[variable]))
            low, high = (_plain(transform.backward(one, *inputs)) for one in (-far, far))
            return pt.minimum(low, high), pt.maximum(low, high)
        return -np.inf * ones, np.inf * ones

    def draw(self, n: int, seed: int) -> Array:
        function = pymc.pytensorf.compile([], self._variables, random_seed=seed, mode=UNCOMPILED)
        points = np.full((n, len(flat_names(self.shapes))), np.nan)
        for point in points:
            with np.errstate(all="ignore"), suppress(*CANNOT_DRAW):
                point[:] = np.concatenate([np.ravel(one) for one in function()])
        return points

    def centre(self) -> Array:
        start = self.model.initial_point(random_seed=0)
        return np.concatenate([np.ravel(start[value.name]) for value in self.values])
