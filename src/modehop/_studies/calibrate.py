"""The call that makes a study."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from .._model.compiled import addresses
from .._results.verdict import ConvergenceWarning
from .._run.options import Options, PathLike, Seed
from .._run.progress import Progress
from .._sample.sample import sample
from .experiment import CANNOT_DRAW, PRIOR_DRAWS, Experiment, Outcome, draw_prior
from .ledger import Ledger, is_same_height
from .study import LOG_LIKELIHOOD, Study

TRIAL_RUNS = 10  # if these first runs all raise, the fault lies in the call and not in their data


def calibrate(
    simulate: Callable[[Any, np.random.Generator], Any],
    log_likelihood: Callable[..., Any],
    *,
    prior: Mapping[str, Any] | Sequence[Any] | None = None,
    runs: int = 100,
    rng: Seed = None,
    pool: Any = None,
    pool_size: int | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Study:
    """Test a model and the sampler together, on data simulated from known truths.

    Each run draws a truth from the prior, simulates data, samples blind, and ranks the truth among
    the draws. If the simulator, the likelihood and the draws are all right, the ranks are uniform.

    Parameters
    ----------
    simulate : callable
        ``simulate(truth, rng)`` returns one data set, of any type. ``truth`` is one point: an
        array, or a dict if ``pass_dict``. All randomness must come from the Generator ``rng``.
    log_likelihood : callable
        ``log_likelihood(x, data)``, as `sample` takes it. Any ``args`` follow the data.
    prior : dict or list, optional
        As for `sample`. ``prior_transform`` or finite ``bounds`` will do instead, and a
        ``constraint`` may cut any of them. A ``log_prior`` cannot be drawn from.
    runs : int
        The number of data sets. A run is the same whatever their number.
    rng : optional
        A seed or a ``numpy.random.Generator``. A pool or a kill does not change the study.
    pool : optional
        Anything with a ``map``. Each worker makes whole runs.
    pool_size : int, optional
        The number of workers, for a pool that does not say.
    checkpoint : path-like, optional
        A file that gains each run as it ends. The same call again makes only the runs that it
        lacks, so ``runs`` may be raised.
    progress : bool, optional
        Whether to show a bar. By default, on a terminal or in a notebook.
    **options
        For `sample`. A limit such as ``max_evals`` or ``max_time`` is that of each run.

    Returns
    -------
    Study
        After Ctrl-C, that of the runs so far.

    Warns
    -----
    RuntimeWarning
        If some runs gave no ranks. The runs' own warnings are only counted, in `Study.warned`.
    """
    _check_call(simulate, log_likelihood, pool, options)
    runs = _checks.count("runs", runs)
    own = Options(
        draws=None,
        chains=1,
        thin=1,
        max_evals=None,
        max_time=None,
        checkpoint=checkpoint,
        checkpoint_every=0,
        rng=rng,
        threads=None,
        pool=pool,
        progress=progress,
        pool_size=pool_size,
    )
    options["prior"] = prior
    experiment = Experiment(simulate, log_likelihood, options, own.entropy.tolist())
    varies = _varying(experiment)
    experiment, done = _conducted(experiment, runs, own)
    outcomes = [done.get(n, Outcome(n, error="The study was interrupted.")) for n in range(runs)]
    study = Study(experiment, outcomes, varies)
    if study.errors:
        warnings.warn(study._about_errors(), RuntimeWarning, stacklevel=2)
    return study


def _check_call(simulate: Any, log_likelihood: Any, pool: Any, options: dict[str, Any]) -> None:
    _checks.function("simulate", simulate)
    if addresses("log_likelihood", log_likelihood):
        raise TypeError(
            "log_likelihood must take (x, data), which a compiled C function cannot. Call it from "
            "a Python function, or use numba.njit"
        )
    _checks.function("log_likelihood", log_likelihood)
    if pool is not None and not callable(getattr(pool, "map", None)):
        raise TypeError(f"pool must have a map method, got {pool!r}")
    known = inspect.signature(sample).parameters.keys() - {"log_prob"}
    if unknown := sorted(options.keys() - known):
        raise TypeError(f"{unknown[0]} is an option neither of calibrate nor of sample")


def _varying(experiment: Experiment) -> dict[str, bool]:
    """Whether the prior lets each parameter vary. It refuses one that cannot be drawn from."""
    stated = ("prior", "prior_transform", "bounds", "log_prior")
    if all(experiment.options.get(name) is None for name in stated):
        raise TypeError("calibrate needs a prior to draw truths from: give prior=")
    if experiment.options.get("log_prior") is not None:
        raise ValueError(CANNOT_DRAW.format(cause="log_prior"))
    target = experiment.model()
    if LOG_LIKELIHOOD in target.names:
        raise ValueError(f"a parameter cannot be named {LOG_LIKELIHOOD!r}, which is ranked too")
    _, draws = draw_prior(target, PRIOR_DRAWS, np.random.default_rng(0))
    return dict(zip(target.names, (np.ptp(draws, axis=0) > 0).tolist(), strict=True))


def _check_repeatable(experiment: Experiment) -> None:
    """Refuse a model whose runs could be neither made again nor resumed."""
    try:
        first, second = (experiment.injection(0).height() for _ in range(2))
    except Exception:
        return  # the run itself will report it
    if not is_same_height(first, second):
        raise ValueError(
            f"the same truth and rng gave log likelihoods of {first} and {second}. simulate must "
            "take all its randomness from the rng that it is given, and log_likelihood must have "
            "none"
        )


def _conducted(
    experiment: Experiment, runs: int, own: Options
) -> tuple[Experiment, dict[int, Outcome]]:
    """The experiment, with any checkpoint's seed, and the outcomes of its runs by number."""
    from .dispatch import outcomes  # here, to keep `import modehop` quick

    done: dict[int, Outcome] = {}
    with ExitStack() as stack:
        # Threads that each set this filter restore it out of turn, so it must outlast them all.
        stack.enter_context(warnings.catch_warnings(action="ignore", category=ConvergenceWarning))
        ledger = None
        if own.checkpoint is not None:
            ledger = stack.enter_context(closing(Ledger(Path(own.checkpoint).expanduser())))
            experiment, saved = ledger.resume(experiment, own.settings()["rng"] is not None)
            done = {outcome.number: outcome for outcome in saved if outcome.number < runs}
        if not done:
            _check_repeatable(experiment)
        missing = [number for number in range(runs) if number not in done]
        bar = stack.enter_context(closing(Progress(own.progress)))
        _show(bar, list(done.values()), runs)
        coming = stack.enter_context(
            closing(outcomes(experiment, missing, own.pool, own.pool_size))
        )
        try:
            for outcome in coming:
                done[outcome.number] = outcome
                if ledger:
                    ledger.add(outcome)
                _check_trial(experiment, done, runs)
                if bar.wants_update() or len(done) == runs:
                    _show(bar, list(done.values()), runs)
        except KeyboardInterrupt:
            if all(outcome.error for outcome in done.values()):
                raise
    return experiment, done


def _check_trial(experiment: Experiment, done: dict[int, Outcome], runs: int) -> None:
    """If the first runs have all failed, raise the first one's own exception."""
    trial = range(min(TRIAL_RUNS, runs))
    if not all(number in done and done[number].error for number in trial):
        return
    try:
        experiment.run(0)
    except Exception as error:
        error.add_note(f"That was run 0 of calibrate, whose first {len(trial)} runs all failed.")
        raise
    raise RuntimeError(f"the first {len(trial)} runs all failed. Run 0 gave {done[0].error}")


def _show(bar: Progress, done: list[Outcome], runs: int) -> None:
    found = [
        f"{sum(outcome.lost for outcome in done)} lost",
        f"{sum(outcome.warned for outcome in done)} warned",
    ]
    evaluations = sum(outcome.n_evals for outcome in done)
    bar.show(f"{len(done)} of {runs} runs", evaluations, found, len(done) / runs)
