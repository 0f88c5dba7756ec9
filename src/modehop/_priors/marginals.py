"""One parameter's prior, as an increasing map from a standard normal variable.

The upper half goes through the survival function, so that both tails keep their digits.
"""

from __future__ import annotations

import math
import numbers
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from types import FrameType
from typing import Any

import numpy as np
from scipy import special

from .._checks import Array
from .._core import priors
from .._parameters.bounds import LARGEST, innermost
from .integrated import Integrated, Line

FURTHEST = 37.0  # the normal's tail underflows beyond this many widths
TABLE_REACH = 8.0  # in widths: all but 1e-15 of the prior
TABLE_STEP = 1 / 128
TABLE_TOLERANCE = 1e-6  # in widths; a cell that errs by more is left to the distribution itself
MOST_TABLED_VALUES = 100_000  # of a discrete distribution
UNNORMALISED = 1e-3  # a density whose integral is further than this from 1 is refused
LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


class Marginal:
    """``low`` and ``high`` are the ends of the support."""

    low = -math.inf
    high = math.inf
    whole = False  # whether every value is a whole number

    def from_normal(self, z: Array) -> Array:
        raise NotImplementedError

    def to_normal(self, x: Array) -> Array:
        raise NotImplementedError

    def log_density(self, x: Array) -> Array:
        raise NotImplementedError

    def slope(self, z: Array) -> Array:
        """Of the map: the ratio of the standard normal density to this one. Zero if it has none."""
        x = np.clip(self.from_normal(z), *admitted(self))
        logs = -0.5 * z**2 - LOG_ROOT_2PI - self.log_density(x)
        return np.exp(np.where(np.isfinite(logs), logs, -np.inf))

    @property
    def reach(self) -> tuple[float, float]:
        """The standard normal values between which the map is accurate."""
        return -FURTHEST, FURTHEST


class Fixed(Marginal):
    def __init__(self, value: Any) -> None:
        self.low = self.high = float(value)
        self.whole = isinstance(value, numbers.Integral)

    def log_density(self, x: Array) -> Array:
        return np.where(x == self.low, 0.0, -np.inf)


class Normal(Marginal):
    """Or several at once, along the last axis, if its parameters are arrays."""

    def __init__(self, mean: Any, width: Any) -> None:
        self.mean, self.width = mean, width

    def slope(self, z: Array) -> Array:
        return np.broadcast_to(self.width, z.shape)

    def from_normal(self, z: Array) -> Array:
        return self.mean + self.width * z

    def to_normal(self, x: Array) -> Array:
        return (x - self.mean) / self.width

    def log_density(self, x: Array) -> Array:
        return -0.5 * self.to_normal(x) ** 2 - (math.log(self.width) + LOG_ROOT_2PI)

    @property
    def reach(self) -> tuple[float, float]:
        return -math.inf, math.inf


class Uniform(Marginal):
    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high
        self.half = 0.5 * high - 0.5 * low

    def from_normal(self, z: Array) -> Array:
        return priors.uniform(z, self.low, self.high)

    def slope(self, z: Array) -> Array:
        return np.exp(math.log(2 * self.half) - LOG_ROOT_2PI - 0.5 * z**2)

    def to_normal(self, x: Array) -> Array:
        return _normal_score(0.5 * (x - self.low) / self.half, 0.5 * (self.high - x) / self.half)

    def log_density(self, x: Array) -> Array:
        return np.where((self.low <= x) & (x <= self.high), -math.log(2 * self.half), -np.inf)


class LogUniform(Marginal):
    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high
        self.logs = Uniform(math.log(low), math.log(high))

    def from_normal(self, z: Array) -> Array:
        return np.exp(self.logs.from_normal(z))

    def to_normal(self, x: Array) -> Array:
        return self.logs.to_normal(np.clip(np.log(x), self.logs.low, self.logs.high))

    def log_density(self, x: Array) -> Array:
        inside = (self.low <= x) & (x <= self.high)
        return np.where(inside, -np.log(np.where(inside, x, 1) * 2 * self.logs.half), -np.inf)


class _FromSciPy(Marginal):
    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        frozen = hasattr(distribution, "ppf")
        self._quantile, self._upper_quantile, self._survival = (
            getattr(distribution, name)
            for name in (("ppf", "isf", "sf") if frozen else ("icdf", "iccdf", "ccdf"))
        )
        self.low, self.high = map(float, distribution.support())

    def exact(self, z: Array) -> Array:
        x, tail = np.empty(z.shape), special.ndtr(-abs(z))
        for side, quantile in ((z <= 0, self._quantile), (z > 0, self._upper_quantile)):
            if side.any():
                x[side] = _quietly(quantile, tail[side])
        return x

    def score(self, x: Array) -> Array:
        return _normal_score(_quietly(self.distribution.cdf, x), _quietly(self._survival, x))

    def _reach(self, sign: int, end: float, strict: bool) -> float:
        """Step outwards until the quantiles fail, stall or turn back."""
        last = self.exact(np.zeros(1))[0]
        for z in np.arange(1, FURTHEST + 1):
            try:
                x = self.exact(np.array([sign * z]))[0]
            except (ArithmeticError, RuntimeError, ValueError):
                x = np.nan
            if math.isfinite(end) and abs(last - end) <= 4 * np.spacing(abs(end)):
                return sign * (z - 1 if not math.isfinite(x) else FURTHEST)
            # Most of a vague gamma prior rounds to zero, and that is no stall.
            level = x == last and (not strict or x in (self.low, self.high))
            if not (math.isfinite(x) and (sign * (x - last) > 0 or level)):
                return sign * (z - 1)
            last = x
        return sign * FURTHEST


class Continuous(_FromSciPy):
    """Any other distribution. A call of SciPy costs 100 µs, so its bulk goes in a table."""

    @cached_property
    def reach(self) -> tuple[float, float]:
        return self._reach(-1, self.low, strict=True), self._reach(1, self.high, strict=True)

    def _bisected(self, z: Array) -> Array:
        """All the quantiles at once, each between those of the nearest whole widths."""
        widths = np.arange(np.floor(z.min()), np.ceil(z.max()) + 1)
        ends = self.exact(widths)
        low, high = (ends[(rounded(z) - widths[0]).astype(int)] for rounded in (np.floor, np.ceil))
        for _ in range(np.finfo(float).nmant):
            middle = 0.5 * low + 0.5 * high
            short = self.score(middle) < z
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high

    def _knots(self, z: Array) -> Array:
        return self.exact(z) if _has_formula(self.distribution, "_ppf") else self._bisected(z)

    @cached_property
    def _cubics(self) -> Array:
        """For each cell, the cubic through its four nearest knots, or NaN if that is not close."""
        z = np.arange(-TABLE_REACH - TABLE_STEP, TABLE_REACH + 1.1 * TABLE_STEP, TABLE_STEP / 2)
        x = self._knots(np.clip(z, *self.reach))
        knots, middles = x[::2], x[3:-3:2]
        with np.errstate(all="ignore"):
            start = knots[1:-2]
            before, end, after = knots[:-3] - start, knots[2:-1] - start, knots[3:] - start
            square = (before + end) / 2
            cube = (after - before - 3 * end) / 6
            cubics = np.column_stack([start, end - square - cube, square, cube])
            error = abs(cubics @ 0.5 ** np.arange(4) - middles)
            close = error <= TABLE_TOLERANCE * end / TABLE_STEP + 4 * np.spacing(abs(middles))
        cubics[~close] = np.nan
        return cubics

    def from_normal(self, z: Array) -> Array:
        x, any_missing = priors.look_up(z, self._cubics, -TABLE_REACH, TABLE_STEP)
        if any_missing:
            missing = np.isnan(x)
            x[missing] = self.exact(np.clip(z[missing], *self.reach))
        return x

    def to_normal(self, x: Array) -> Array:
        return self.score(x)

    def log_density(self, x: Array) -> Array:
        return _quietly(self.distribution.logpdf, x)


class FromDensity(Continuous):
    """One whose cdf is a quadrature, which SciPy would repeat at each step to each quantile."""

    def __init__(self, label: str, distribution: Any, centre: float) -> None:
        super().__init__(distribution)
        line = Line(self.low, self.high, centre, _placement(distribution)[2])
        self.table = Integrated(self.log_density, line)
        if not abs(self.table.mass - 1) < UNNORMALISED:
            raise ValueError(
                f"{label} has a density that integrates to {self.table.mass:.4g}, not 1. Normalise "
                "it, and if it has a narrow peak, give it a support that fits that closely"
            )
        self._quantile = partial(self.table.quantile, upper=False)
        self._upper_quantile = partial(self.table.quantile, upper=True)

    @cached_property
    def reach(self) -> tuple[float, float]:
        low, high = np.maximum(special.ndtri(self.table.tails), -FURTHEST)
        return float(low), -float(high)

    def _knots(self, z: Array) -> Array:
        return self.exact(z)

    def score(self, x: Array) -> Array:
        return _normal_score(*self.table.masses(x))


class Discrete(_FromSciPy):
    """Each value takes the stretch of the normal variable that has its probability."""

    def __init__(self, distribution: Any) -> None:
        super().__init__(distribution)
        listed = getattr(getattr(distribution, "dist", distribution), "xk", None)
        if listed is not None:
            self.values = np.asarray(listed + (self.low - listed[0]), float)
        else:
            near = self.exact(np.zeros(1))[0] - self.low < MOST_TABLED_VALUES / 2
            first = self.low if near else self.exact(np.array([-TABLE_REACH]))[0]
            self.values = first + np.arange(min(self.high - first + 1, MOST_TABLED_VALUES))
        self.whole = bool((self.values == np.round(self.values)).all())
        masses = np.exp(self.log_density(self.values))
        before = _quietly(distribution.cdf, self.values[:1] - 1)
        after = _quietly(self._survival, self.values[-1:]) if masses[-1] else np.zeros(1)
        self.edges = _normal_score(
            np.cumsum(np.append(before, masses)), np.cumsum(np.append(after, masses[::-1]))[::-1]
        )

    @cached_property
    def reach(self) -> tuple[float, float]:
        ends = []
        for sign, end, tabled in ((-1, self.low, self.edges[0]), (1, self.high, self.edges[-1])):
            further = abs(tabled) < FURTHEST and _has_formula(self.distribution, "_ppf")
            ends.append(max(sign * tabled, sign * self._reach(sign, end, False) if further else 0))
        return -ends[0], ends[1]

    def from_normal(self, z: Array) -> Array:
        z = np.minimum(np.maximum(z, self.reach[0] + 1e-9), self.reach[1] - 1e-9)
        cell = np.searchsorted(self.edges, z) - 1
        x = self.values.take(cell, mode="clip")
        if (missing := (cell < 0) | (cell >= len(self.values))).any():
            x[missing] = self.exact(z[missing])
        return x

    def to_normal(self, x: Array) -> Array:
        """The median of each value's stretch, and NaN for a value that cannot occur."""
        half = 0.5 * np.exp(self.log_density(x))
        below, above = _quietly(self.distribution.cdf, x), _quietly(self._survival, x)
        return np.where(half > 0, _normal_score(below - half, above + half), np.nan)

    def log_density(self, x: Array) -> Array:
        return _quietly(self.distribution.logpmf, x)


class Shifted(Marginal):
    """A discrete distribution with a ``loc``. SciPy's subtraction of 0.1 from 4.1 misses 4."""

    def __init__(self, base: Discrete, shift: float) -> None:
        self.base, self.shift = base, shift
        self.low, self.high = base.low + shift, base.high + shift
        self.whole = bool(((base.values + shift) % 1 == 0).all())

    @property
    def reach(self) -> tuple[float, float]:
        return self.base.reach

    def _unshifted(self, x: Array) -> Array:
        near, values = x - self.shift, self.base.values
        if self.base.whole:
            nearest = np.round(near)
        else:
            nearest = values[np.searchsorted((values[1:] + values[:-1]) / 2, near)]
        slack = 4 * np.spacing(abs(x) + abs(self.shift))
        return np.where(abs(nearest - near) <= slack, nearest, near)

    def from_normal(self, z: Array) -> Array:
        return self.base.from_normal(z) + self.shift

    def to_normal(self, x: Array) -> Array:
        return self.base.to_normal(self._unshifted(x))

    def log_density(self, x: Array) -> Array:
        return self.base.log_density(self._unshifted(x))


def _has_formula(distribution: Any, method: str) -> bool:
    """Without one, SciPy falls back on a search or a sum for each value, which may not end."""
    from scipy import stats

    family = type(getattr(distribution, "dist", distribution))
    generic = [getattr(base, method, False) for base in (stats.rv_continuous, stats.rv_discrete)]
    return getattr(family, method, None) not in generic


def _has_slow_cdf(marginal: Continuous, x: float) -> bool:
    """Whether it runs a quadrature, or a loop in Python that a search would repeat.

    Its calls are traced, as a choice by the clock would make the draws vary.
    """
    called = set()

    def trace() -> None:
        sys.setprofile(lambda frame, *_: called.add(_full_name(frame)))
        try:
            marginal.score(np.array([x]))
        finally:
            sys.setprofile(None)

    with ThreadPoolExecutor(1) as thread:  # which leaves the caller's own profiler alone
        thread.submit(trace).result()
    one = marginal.distribution
    searched = _has_formula(one, "_pdf") and not _has_formula(one, "_ppf")
    return any(
        name.startswith("scipy.integrate") or (searched and name.endswith(".vectorize.__call__"))
        for name in called
    )


def _full_name(frame: FrameType) -> str:
    return f"{frame.f_globals.get('__name__')}.{frame.f_code.co_qualname}"


def _placement(distribution: Any) -> tuple[Any, float, float]:
    """A frozen distribution without its ``loc`` and ``scale``, and then those."""
    if not hasattr(distribution, "dist"):
        return distribution, 0.0, 1.0
    family, shapes = distribution.dist, dict(distribution.kwds)
    given = dict(zip(("loc", "scale"), distribution.args[family.numargs :], strict=False))
    loc, scale = (
        float(shapes.pop(name, given.get(name, usual)))
        for name, usual in (("loc", 0), ("scale", 1))
    )
    return family(*distribution.args[: family.numargs], **shapes), loc, scale


def _normal_score(below: Array, above: Array) -> Array:
    """The standard normal value that has these probabilities on either side."""
    score = np.where(below < above, special.ndtri(below), -special.ndtri(above))
    return np.clip(score, -FURTHEST, FURTHEST)


def _quietly(method: Callable[[Array], Any], values: Array) -> Array:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return np.asarray(method(values), float)


def admitted(marginal: Marginal) -> Array:
    """The least and the greatest value that the user's function may be given."""
    support = np.array([marginal.low, marginal.high])
    ends = support if isinstance(marginal, Fixed | Discrete | Shifted) else innermost(support)
    return np.clip(ends, -LARGEST, LARGEST)


def _from_range(label: str, entry: Any) -> Marginal:
    if not all(isinstance(end, numbers.Real) for end in entry) or len(entry) != 2:
        raise ValueError(
            f"{label} must be a (low, high) pair of numbers, got {entry!r}. An array needs a "
            "distribution, such as stats.uniform(np.zeros(3), 1)"
        )
    low, high = map(float, entry)
    if not (math.isfinite(low) and math.isfinite(high)):
        raise ValueError(f"{label} must have finite ends, or be a distribution, got {entry!r}")
    if low == high:
        raise ValueError(f"{label} is an empty range, {entry!r}. To fix it, give the number alone")
    if low > high:
        raise ValueError(f"{label} is an empty range, {entry!r}: the lower end must come first")
    return Uniform(low, high)


def _from_distribution(label: str, entry: Any) -> Marginal:
    from scipy import stats

    family = getattr(entry, "dist", entry)
    if isinstance(entry, type) or (
        isinstance(entry, stats.rv_continuous | stats.rv_discrete)
        and (entry.numargs or getattr(stats, entry.name, None) is entry)
    ):
        raise TypeError(f"{label} is not frozen: call it with its parameters, as stats.norm(0, 1)")
    median = getattr(entry, "ppf", None) or getattr(entry, "icdf", None)
    if median is None or not hasattr(entry, "support"):
        raise TypeError(
            f"{label} must be a SciPy distribution, a (low, high) pair or a number, got {entry!r}"
        )
    only_density = isinstance(family, stats.rv_continuous) and not (
        _has_formula(entry, "_cdf") or _has_formula(entry, "_ppf")
    )
    # SciPy's search for such a median is slow, and may fail. Bad parameters give a support of NaN.
    stand_in = np.where(np.isnan(entry.support()[0]), np.nan, 0.0)
    middle = stand_in if only_density else _quietly(median, np.array(0.5))
    if not np.isfinite(middle):
        raise ValueError(f"{label} has parameters that its distribution does not allow")
    kind = type(family)
    if isinstance(family, stats.rv_discrete) or any(
        base.__name__ == "DiscreteDistribution" for base in kind.__mro__
    ):
        base, shift, _ = _placement(entry)
        return Shifted(Discrete(base), shift) if shift else Discrete(entry)
    if only_density:
        return FromDensity(label, entry, _placement(entry)[1])
    if kind is type(stats.norm) or issubclass(kind, getattr(stats, "Normal", ())):
        width = entry.std() if hasattr(entry, "std") else entry.standard_deviation()
        return Normal(float(middle), float(width))
    low, high = map(float, entry.support())
    if kind in (type(stats.uniform), getattr(stats, "Uniform", None)):
        return Uniform(low, high)
    # With a shift, its median is no longer the geometric mean of its ends.
    logarithmic = kind is type(stats.loguniform) and low > 0
    if logarithmic and math.isclose(middle, math.sqrt(low) * math.sqrt(high), rel_tol=1e-12):
        return LogUniform(low, high)
    marginal = Continuous(entry)
    if isinstance(family, type(stats.vonmises)):  # SciPy's support runs round the circle for ever
        _, loc, scale = _placement(entry)
        marginal.low, marginal.high = loc - math.pi * scale, loc + math.pi * scale
    elif _has_slow_cdf(marginal, float(middle)):
        return FromDensity(label, entry, float(middle))
    return marginal


def marginal_of(label: str, entry: Any) -> Marginal:
    """Read one entry of ``prior``, which errors call ``label``."""
    entry = entry.tolist() if isinstance(entry, np.ndarray) else entry
    if isinstance(entry, numbers.Real):
        if not math.isfinite(entry):
            raise ValueError(f"{label} must be finite, got {entry!r}")
        return Fixed(entry)
    if isinstance(entry, tuple | list):
        return _from_range(label, entry)
    return _from_distribution(label, entry)
