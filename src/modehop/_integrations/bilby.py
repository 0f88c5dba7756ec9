"""bilby's ``run_sampler(..., sampler="modehop")``, found through the entry point."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from bilby.core.sampler.base_sampler import Sampler
from bilby.core.utils import command_line_args

from .._checks import Array
from .._results.result import Result
from .._results.verdict import ConvergenceWarning
from .._run import effective
from .._sample.sample import sample
from .._storage.peek import saved_seconds, saved_settings
from .advice import GRADIENT_ADVICE
from .bilby_priors import Priors
from .workers import Workers, exit_on_signals, in_worker

LEAST_SAMPLES, MOST_SAMPLES = 100, 20_000
LENGTHS = "max_evals", "draws", "ess"
LOCATION_DRAWS = 2000  # of each mode, among which its highest is sought


@dataclass
class Rows:
    """A function of batches that goes row by row, so that a run may split them as it likes."""

    function: Callable[[Array], Array]
    transform: Callable[[Array], Array] = np.asarray
    goes_row_by_row = True

    def __call__(self, points: Array) -> Array:
        return self.function(self.transform(points))


class Modehop(Sampler):  # type: ignore[misc]
    sampler_name = "modehop"
    sampling_seed_key = "rng"
    default_kwargs: ClassVar[dict[str, Any]] = {
        "x0": None,
        "draws": None,
        "ess": None,
        "chains": 4,
        "thin": 1,
        "max_evals": None,
        "max_time": None,
        "checkpoint_every": 60.0,
        "resume": True,
        "rng": None,
        "pool": None,
        "pool_size": None,
        "progress": None,
    }

    def _translate_kwargs(self, kwargs: dict[str, Any]) -> dict[str, Any]:
        super()._translate_kwargs(kwargs)
        for name in {*self.check_point_equiv_kwargs} & {*kwargs}:
            kwargs["checkpoint_every"] = kwargs.pop(name)
        for name in {*self.npool_equiv_kwargs} & {*kwargs}:
            self._npool = kwargs.pop(name)
        if kwargs.get("x0") is not None:  # as plain values, which bilby can save
            kwargs["x0"] = _plain(kwargs["x0"])
        return kwargs

    def _check_cached_result(self, *args: Any, **kwargs: Any) -> None:
        """bilby would return its saved result even if that was stopped, or more is asked."""
        super()._check_cached_result(*args, **kwargs)
        cached = getattr(self, "cached_result", None)
        if cached is None or command_line_args.use_cached:
            return
        before = cached.sampler_kwargs or {}
        stopped = (cached.meta_data or {}).get("modehop", {}).get("out_of_time")
        if stopped or any(_is_longer(self.kwargs.get(name), before.get(name)) for name in LENGTHS):
            self.cached_result = None

    @classmethod
    def get_expected_outputs(cls, outdir: str, label: str) -> tuple[list[str], list[str]]:
        return [str(Path(outdir, f"{label}_checkpoint.modehop"))], []

    @cached_property
    def _prior(self) -> Priors:
        keys = self.search_parameter_keys, self.fixed_parameter_keys
        return Priors(self.priors, *keys, constrained=bool(self.constraint_parameter_keys))

    def _log_likelihoods(self, points: Array) -> Array:
        values = np.full(len(points), -np.inf)
        for row in np.flatnonzero(self._prior.allows(points)):
            values[row] = np.asarray(self.log_likelihood(points[row])).item()
        # bilby's likelihoods mark an impossible point with the most negative float.
        return np.where(values < -1e300, -np.inf, values)

    def _starts(self, x0: Any) -> Any:
        """Starts by name as rows, in the order of the sampled parameters."""
        if not isinstance(x0, Mapping):
            return x0
        if missing := [key for key in self._prior.keys if key not in x0]:
            raise ValueError(
                f"x0 must give every sampled parameter, but lacks {', '.join(missing)}"
            )
        return np.column_stack(np.broadcast_arrays(*(x0[key] for key in self._prior.keys)))

    def _checkpoint(self, resume: bool) -> Path:
        path = Path(self.get_expected_outputs(self.outdir, self.label)[0][0])
        path.parent.mkdir(parents=True, exist_ok=True)
        # bilby_pipe creates every expected output, empty, before the job starts.
        if path.exists() and not (resume and path.stat().st_size):
            path.unlink()
        return path

    def _sample(self, checkpoint: Path) -> tuple[Result, Callable[[Array], Array]]:
        """The run, and the function that turns rows of its draws into parameters."""
        pool = self.kwargs.pop("pool", None)  # it can be neither sent to a worker nor saved
        self.result.sampler_kwargs.pop("pool", None)
        prior = self._prior
        options = {name: value for name, value in self.kwargs.items() if name != "resume"}
        options |= {"x0": self._starts(options["x0"]), "checkpoint": checkpoint}
        options |= {"names": prior.keys, "periodic": prior.periodic, "vectorized": True}
        if checkpoint.exists():
            options["rng"] = None  # bilby_pipe passes a fresh seed at each restart
        function: Callable[[Array], Array] = self._log_likelihoods
        with ExitStack() as stack:
            if pool is None and (self.npool or 1) > 1:
                pool, function = stack.enter_context(Workers(self.npool, function)), in_worker
            stack.enter_context(exit_on_signals(self.exit_code))
            if cube := _cube_of(checkpoint):
                run = sample(Rows(function, prior.transform), pool=pool, **options | cube)
                return run, prior.transform
            run = sample(Rows(function), prior_transform=prior.transform, pool=pool, **options)
            return run, np.asarray

    def _locations(self, run: Result, parameters: Callable[[Array], Array]) -> list[list[float]]:
        """The highest draws of the posterior. The run knows the prior only as a map."""
        locations = []
        for label in range(len(run.modes)):
            chains, draws = np.nonzero(np.asarray(run.labels) == label)
            step = -(-len(draws) // LOCATION_DRAWS)
            rows = chains[::step], draws[::step]
            points = parameters(run.draws[rows])
            heights = run.log_prob[rows] + self._prior.log_density(points)
            locations.append(points[np.nan_to_num(heights, nan=-np.inf).argmax()].tolist())
        return locations

    def _thinning(self, run: Result) -> int:
        """bilby treats its samples as independent, so they are thinned to about that."""
        size, _ = min(effective.sizes(run), default=(0, ""))
        wanted = np.clip(size, LEAST_SAMPLES, max(MOST_SAMPLES, self.kwargs["ess"] or 0))
        return max(1, int(run.log_prob.size / wanted))

    def _set_evidence(self, run: Result) -> None:
        if run.log_evidence is None:
            return
        result = self.result
        result.log_evidence = run.log_evidence
        result.log_evidence_err = run.log_evidence_error
        if self.constraint_parameter_keys:  # the run counts what they exclude as prior
            keys = (*self.search_parameter_keys, *self.fixed_parameter_keys)
            result.log_evidence += np.log(self.priors.normalize_constraint_factor(keys))
        result.information_gain = float(run.log_prob.mean() - result.log_evidence)

    def run_sampler(self) -> Any:
        checkpoint = self._checkpoint(self.kwargs["resume"])
        began = time.monotonic() - saved_seconds(checkpoint)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            run, parameters = self._sample(checkpoint)
        # bilby's user can give starts, but no gradient.
        run.warnings = tuple(text.replace(GRADIENT_ADVICE, "") for text in run.warnings)
        if run.warnings:
            warnings.warn("\n".join(run.warnings), ConvergenceWarning, stacklevel=2)
        if not run.draws.size:
            raise ValueError(run.warnings[0])
        result = self.result
        result.sampling_time = timedelta(seconds=time.monotonic() - began)
        kept = np.s_[:, :: self._thinning(run)]
        result.samples = parameters(run.draws[kept].reshape(-1, self.ndim))
        result.log_likelihood_evaluations = run.log_prob[kept].ravel()
        result.num_likelihood_evaluations = run.n_evals
        self._set_evidence(run)
        result.meta_data["modehop"] = {
            "warnings": list(run.warnings),
            "out_of_time": run._report.stopped == "max_time",
            "locations": self._locations(run, parameters),
            "weights": [mode.weight for mode in run.modes],
            "weight_errors": [mode.weight_error for mode in run.modes],
            "labels": np.asarray(run.labels)[kept].ravel(),
        }
        return result


def _plain(x0: Any) -> Any:
    """Starts as lists: by name from a dict, a table or a list of dicts, and otherwise in order."""
    if isinstance(x0, list | tuple) and x0 and all(isinstance(row, Mapping) for row in x0):
        x0 = {key: [row[key] for row in x0] for key in x0[0] if all(key in row for row in x0)}
    if hasattr(x0, "keys"):
        return {key: np.asarray(column).tolist() for key, column in x0.items()}
    return np.asarray(x0).tolist()


def _is_longer(now: Any, before: Any) -> bool:
    """None leaves the length to the run, which may well go on."""
    return bool(now != before if None in (now, before) else now > before)


def _cube_of(checkpoint: Path) -> dict[str, Any] | None:
    """The start and bounds of a run by modehop 0.1.0, which sampled the unit cube itself."""
    settings = saved_settings(checkpoint)
    if settings.get("x0") is None or settings.get("prior") is not None:
        return None
    return {name: settings[name] for name in ("x0", "bounds")}
