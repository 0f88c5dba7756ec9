"""Reads the entries of ``prior=``, each of which is a scalar, an array, or a joint prior."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._checks import Array
from .._parameters.variables import Shape, Shapes, element_names
from .joints import Dirichlet, Joint, JointNormal
from .marginals import Discrete, Fixed, Marginal, Normal, Shifted, Uniform, marginal_of

Block = Marginal | Joint


@dataclass
class Element:
    """One continuous distribution of an array of SciPy's new kind, which cannot be indexed."""

    whole: Any
    index: Shape

    def support(self) -> list[float]:
        return [end[self.index] for end in np.broadcast_arrays(*self.whole.support())]

    def _call(self, method: str, x: Array) -> Array:
        beside = np.reshape(x, np.shape(x) + (1,) * len(self.index))
        return getattr(self.whole, method)(beside)[..., *self.index]

    def __getattr__(self, method: str) -> Any:
        if method not in ("icdf", "iccdf", "cdf", "ccdf", "logpdf"):
            raise AttributeError(method)
        return partial(self._call, method)


def _shape_of(label: str, entry: Any) -> Shape:
    frozen = hasattr(entry, "dist") and hasattr(entry, "kwds")
    if isinstance(entry, type) or not (frozen or hasattr(entry, "icdf")):
        return ()
    try:
        return np.broadcast(*entry.support()).shape if hasattr(entry, "support") else ()
    except ValueError as error:
        raise ValueError(f"{label} has parameters whose shapes disagree: {error}") from None


def _frozen_elements(entry: Any, shape: Shape, labels: list[str]) -> list[Marginal]:
    """Those with equal parameters share a marginal, and so its table and its calls."""
    given, n = [*entry.args, *entry.kwds.values()], len(entry.args)
    rows = list(zip(*(np.broadcast_to(one, shape).ravel().tolist() for one in given), strict=True))
    read: dict[tuple[Any, ...], Marginal] = {}
    for label, row in zip(labels, rows, strict=True):
        if row not in read:
            one = entry.dist(*row[:n], **dict(zip(entry.kwds, row[n:], strict=True)))
            read[row] = marginal_of(label, one)
    return [read[row] for row in rows]


def _elements(name: str, entry: Any, shape: Shape) -> list[Marginal]:
    labels = [f"the prior of {one}" for one in element_names(name, shape)]
    if not labels:
        raise ValueError(f"the prior of {name} has no elements: its shape is {shape}")
    if hasattr(entry, "kwds"):
        return _frozen_elements(entry, shape, labels)
    kinds = {kind.__name__ for kind in type(entry).__mro__}
    if "DiscreteDistribution" in kinds:
        raise TypeError(
            f"the prior of {name} is a discrete array, which must be a frozen distribution, such "
            "as stats.binom([5, 9], 0.5)"
        )
    if np.isfinite(entry.median()).all():
        if "Normal" in kinds:
            return list(map(Normal, entry.mean().flat, entry.standard_deviation().flat))
        if "Uniform" in kinds:
            return list(map(Uniform, *(end.flat for end in entry.support())))
    return list(map(marginal_of, labels, (Element(entry, index) for index in np.ndindex(shape))))


def _joint_of(label: str, entry: Any) -> Joint | None:
    if hasattr(entry, "_joint") and not isinstance(entry, type):  # one of modehop.priors
        return entry._joint(label)
    kind = type(entry).__name__
    if not type(entry).__module__.endswith("_multivariate"):
        return None
    if kind.endswith("_gen"):
        raise TypeError(f"{label} is not frozen: call it with its parameters")
    if kind == "multivariate_normal_frozen":
        if not (np.isfinite(entry.mean).all() and np.isfinite(entry.cov).all() and entry.cov.any()):
            raise ValueError(f"{label} needs a finite mean, and a finite covariance other than 0")
        return JointNormal(np.array(entry.mean, float), np.array(entry.cov, float))
    if kind == "dirichlet_frozen":
        if len(entry.alpha) < 2 or not np.isfinite(entry.alpha).all():
            raise ValueError(f"{label} needs two or more finite concentrations, got {entry.alpha}")
        return Dirichlet(np.array(entry.alpha, float))
    raise ValueError(
        f"{label} is a {kind.removesuffix('_frozen')}, but of SciPy's joint distributions only "
        "multivariate_normal and dirichlet can be used. State it through prior_transform"
    )


def continuous_marginal(label: str, entry: Any) -> Marginal:
    if not (_joint_of(label, entry) or _shape_of(label, entry)):
        marginal = marginal_of(label, entry)
        if not isinstance(marginal, Discrete | Fixed | Shifted):
            return marginal
    raise ValueError(f"{label} needs a continuous distribution of one variable")


def _read(name: str, entry: Any) -> tuple[Shape, Sequence[Block]]:
    label = f"the prior of {name}"
    if joint := _joint_of(label, entry):
        return joint.shape, [joint]
    shape = _shape_of(label, entry)
    return shape, _elements(name, entry, shape) if shape else [marginal_of(label, entry)]


def read(entries: Sequence[Any], names: Sequence[str]) -> tuple[Shapes, list[Block]]:
    """Each variable's shape; and a marginal for each column, or a joint prior for several."""
    known: dict[Any, tuple[Shape, Sequence[Block]]] = {}  # a repeated entry shares its calls
    shapes, blocks = {}, list[Block]()
    for name, entry in zip(names, entries, strict=True):
        key = repr(entry) if isinstance(entry, tuple) else id(entry)
        if key not in known:
            known[key] = _read(name, entry)
        shapes[name] = known[key][0]
        blocks += known[key][1]
    return shapes, blocks
