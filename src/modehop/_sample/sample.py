"""The one call."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._evaluation.evaluator import Evaluator, OutOfBudget
from .._evaluation.gradient_check import wrong_coordinate
from .._model.target import Target
from .._parameters.labels import in_order
from .._results.result import Result
from .._run.driver import Driver
from .._run.options import Options, PathLike, Seed

MOST_DIMENSIONS = 4000  # a dense matrix then takes 128 MB, and a run holds some dozens
NO_START = "x0 is needed, unless prior, prior_transform or finite bounds can supply starts"


def sample(
    log_prob: Any,
    x0: ArrayLike | Result | None = None,
    *,
    prior: Mapping[str, Any] | Sequence[Any] | None = None,
    prior_transform: Callable[[Array], ArrayLike] | None = None,
    dim: int | None = None,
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
    draws: int | None = None,
    ess: int | None = None,
    chains: int = 4,
    thin: int = 1,
    max_evals: int | None = None,
    max_time: float | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 60.0,
    rng: Seed = None,
    threads: int | None = None,
    pool: Any = None,
    pool_size: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Find the modes of a density, weigh them, draw from it, and estimate its evidence.

    It works in rounds: it looks for mass, fits a reference to what it finds, and tempers from that
    to the target in a frozen chain. A failed check starts a larger round. No sampler can rule out
    a narrow mode that it never saw.

    Parameters
    ----------
    log_prob : callable or Target
        The log density, as `Target` describes it, or a `Target` itself.
    x0 : array_like or Result, optional
        A start of shape ``(dim,)``, several as ``(n, dim)``, or an earlier result, to start from
        all that it found. A result's parameters are matched by name. It is needed only if neither
        a prior nor finite bounds can give starts.
    prior, prior_transform, dim, bounds, log_prior, constraint, periodic
        As for `Target`. With ``prior`` or ``prior_transform``, ``log_prob`` is the log likelihood
        and the evidence is the marginal likelihood.
    args, kwargs, vectorized, batch_size, pass_dict, names
        As for `Target`.
    grad : callable or True, optional
        As for `Target`. It is refused if it disagrees with differences of the density. It makes
        the climbs, the fit and the moves cheaper.
    draws : int, optional
        Draws to keep from each chain. Without this, ``ess`` or ``max_evals``, the run goes on until
        its errors are small, up to a cap that grows with the dimension: at most a million
        evaluations for up to 14 parameters, and four million for more. With a gradient it is
        ``200_000 * (dim + 4)``, up to those four million.
    ess : int, optional
        Draw until every parameter's bulk effective sample size is this large. ``draws`` is then
        the least to keep, and ``max_evals`` and ``max_time`` are caps: it warns if one stops it.
    chains : int
        Independent copies of the sampler, which share one search and one fit.
    thin : int
        Keep one draw in this many.
    max_evals : int, optional
        The most points at which to evaluate ``log_prob``. Without ``draws`` or ``ess``, all are
        spent.
    max_time : float, optional
        Seconds after which to return. A run whose warm-up will not end in time is saved, and
        spends the rest on draws from the best fit that it can afford.
    checkpoint : path-like, optional
        A file to save to. The same call again resumes from it.
    checkpoint_every : float
        Seconds between saves.
    rng : optional
        A seed or a ``numpy.random.Generator``. Threads and pools do not change the draws.
    threads : int, optional
        The most threads for a compiled density. By default, as many as OpenMP offers.
    pool : optional
        Anything with a ``map``, over which to spread a Python density.
    pool_size : int, optional
        The number of workers, for a pool that does not say.
    progress : bool, optional
        Whether to show a bar. By default, on a terminal or in a notebook.

    Returns
    -------
    Result

    Warns
    -----
    ConvergenceWarning
        When the result should not be trusted. The message says why, and what to try.
    """
    from .job import AutoJob  # here, to keep `import modehop` quick
    from .starts import Earlier

    options = Options(
        draws,
        chains,
        thin,
        max_evals,
        max_time,
        checkpoint,
        checkpoint_every,
        rng,
        threads,
        pool,
        progress,
        pool_size,
        ess,
    )
    model: dict[str, Any] = {
        "prior": prior,
        "prior_transform": prior_transform,
        "dim": dim,
        "bounds": bounds,
        "log_prior": log_prior,
        "constraint": constraint,
        "batch_size": batch_size,
        "periodic": periodic,
        "kwargs": kwargs,
        "names": names,
        "grad": grad,
    }
    points = _given_points(x0)
    if isinstance(log_prob, Target):
        flags = {"args": args, "vectorized": vectorized, "pass_dict": pass_dict}
        given = [name for name, value in model.items() if value is not None]
        for name in given + [name for name, value in flags.items() if value]:
            raise ValueError(f"{name} belongs to the Target; it cannot be given to sample as well")
        target = log_prob
    else:
        if prior is None and dim is None:
            if points is not None:
                by_label = names is not None and hasattr(x0, "iloc")  # it may have other entries
                model["dim"] = None if by_label else _checked_dim(points.shape[-1])
            elif prior_transform is None and bounds is None:
                raise ValueError(NO_START)
        target = Target(log_prob, args=args, vectorized=vectorized, pass_dict=pass_dict, **model)
    _checked_dim(target.dim)
    if hasattr(x0, "iloc"):
        points = _given_points(in_order("x0", x0, target._labels, -1))
    evaluator = Evaluator(target, options.max_evals, options.threads, pool, options.pool_size)
    if points is not None:
        points = _checks.points("x0", points, target.dim)
    earlier = Earlier.of(x0, evaluator) if isinstance(x0, Result) else None
    starts = earlier.points if earlier else _starts(evaluator, points)
    if evaluator.has_gradient:
        _check_gradient(evaluator, starts, refuse=grad is not None)
    job = AutoJob(evaluator, options, starts, earlier)
    return Driver(job, target.dim + 4, max(2, job.evals_per_draw)).run()


def _checked_dim(dim: int) -> int:
    if dim > MOST_DIMENSIONS:
        raise ValueError(
            f"dim must be at most {MOST_DIMENSIONS:,} for sample, which holds dim x dim matrices "
            f"in memory, got {dim:,}"
        )
    return dim


def _given_points(x0: ArrayLike | Result | None) -> Array | None:
    """The starts in the user's coordinates. Of an earlier result, only one, to show its size."""
    if x0 is None:
        return None
    if isinstance(x0, Mapping):
        raise TypeError("x0 must be an array of numbers in order; pass a dict as prior= instead")
    if isinstance(x0, Result):
        if not x0.draws.size:
            raise ValueError("x0 is a result with no draws to start from")
        return x0.draws[0, :1]
    points = np.atleast_1d(_checks.real_array("x0", x0))
    if points.ndim > 2 or not points.size:
        raise ValueError(f"x0 must have shape (dim,) or (n, dim), got shape {points.shape}")
    return points


def _starts(evaluator: Evaluator, points: Array | None) -> Array | None:
    """The starts in working coordinates, or None if the run is to draw its own."""
    if points is not None:
        return evaluator.working_points("x0", points)
    if not evaluator.supplies_starts:
        raise ValueError(NO_START)
    return None


def _check_gradient(evaluator: Evaluator, starts: Array | None, refuse: bool) -> None:
    """Compare the gradient with differences. Unless it is to be refused, a wrong one is ignored."""
    wrong = None
    with suppress(OutOfBudget), evaluator.allowing(evaluator.remaining // 2):
        points = evaluator.find_starts(1, np.random.default_rng(0)) if starts is None else starts
        points, values, _ = evaluator.parts(points[:1])
        if not np.isfinite(values[0]) and evaluator.supplies_starts:
            points, values, _ = evaluator.parts(evaluator.find_starts(1, np.random.default_rng(0)))
        evaluator.check_noise(points, values)
        wrong = wrong_coordinate(evaluator, points[0])
    if wrong is not None and refuse:
        raise ValueError(
            f"grad disagrees with finite differences of the density along "
            f"{evaluator.names[wrong]}, near {evaluator.user_points(points[0]).tolist()}"
        )
    evaluator.has_gradient = wrong is None
