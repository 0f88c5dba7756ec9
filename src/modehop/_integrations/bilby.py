"""bilby's ``run_sampler(..., sampler="modehop")``, found through the entry point."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from bilby.core.sampler.base_sampler import Sampler
from bilby.core.utils import command_line_args

from .._checks import Array
from .._diagnostics.screen import roughly_effective
from .._results.result import Result
from .._sample.sample import sample
from .._storage.peek import saved_settings
from .bilby_priors import Priors
from .workers import Workers, exit_on_signals, in_worker

LEAST_SAMPLES, MOST_SAMPLES = 100, 20_000
LENGTHS = "max_evals", "draws"
LOCATION_DRAWS = 2000  # of each mode, among which its highest is sought


class Modehop(Sampler):  # type: ignore[misc]
    sampler_name = "modehop"
    sampling_seed_key = "rng"
    default_kwargs: ClassVar[dict[str, Any]] = {
        "draws": None,
        "chains": 4,
        "thin": 1,
        "max_evals": None,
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
        return kwargs

    def _check_cached_result(self, *args: Any, **kwargs: Any) -> None:
        """bilby would return its saved result even to a call that asks for more."""
        super()._check_cached_result(*args, **kwargs)
        cached = getattr(self, "cached_result", None)
        if cached is None or command_line_args.use_cached:
            return
        before = cached.sampler_kwargs or {}
        if any(_is_longer(self.kwargs.get(name), before.get(name)) for name in LENGTHS):
            self.cached_result = None

    @classmethod
    def get_expected_outputs(cls, outdir: str, label: str) -> tuple[list[str], list[str]]:
        return [str(Path(outdir, f"{label}_checkpoint.modehop"))], []

    @cached_property
    def _prior(self) -> Priors:
        keys = self.search_parameter_keys, self.fixed_parameter_keys
        return Priors(self.priors, *keys, constrained=bool(self.constraint_parameter_keys))

    def _log_likelihood(self, theta: Array) -> float:
        value = self.log_likelihood(theta) if self._prior.allows(theta) else -np.inf
        # bilby's likelihoods mark an impossible point with the most negative float.
        return -np.inf if value < -1e300 else value

    def _checkpoint(self, resume: bool) -> Path:
        path = Path(self.get_expected_outputs(self.outdir, self.label)[0][0])
        path.parent.mkdir(parents=True, exist_ok=True)
        # bilby_pipe creates every expected output, empty, before the job starts.
        if path.exists() and not (resume and path.stat().st_size):
            path.unlink()
        return path

    def _sample(self) -> tuple[Result, Callable[[Array], Array]]:
        """The run, and the function that turns one of its draws into parameters."""
        pool = self.kwargs.pop("pool", None)  # it can be neither sent to a worker nor saved
        self.result.sampler_kwargs.pop("pool", None)
        options, prior = dict(self.kwargs), self._prior
        checkpoint, cube = self._checkpoint(options.pop("resume")), None
        if checkpoint.exists():
            options["rng"] = None  # bilby_pipe passes a fresh seed at each restart
            cube = _cube_of(checkpoint)
        function: Callable[[Array], float] = self._log_likelihood
        with ExitStack() as stack:
            if pool is None and (self.npool or 1) > 1:
                pool, function = stack.enter_context(Workers(self.npool, function)), in_worker
            stack.enter_context(exit_on_signals(self.exit_code))
            options |= {"names": prior.keys, "periodic": prior.periodic}
            options |= {"checkpoint": checkpoint, "pool": pool}
            if cube:
                run = sample(partial(_in_cube, function, prior), **cube, **options)
                return run, prior.transform
            return sample(function, prior_transform=prior.transform, **options), np.asarray

    def _locations(self, run: Result, parameters: Callable[[Array], Array]) -> list[list[float]]:
        """The highest draws of the posterior. The run knows the prior only as a map."""
        locations = []
        for label in range(len(run.modes)):
            chains, draws = np.nonzero(np.asarray(run.labels) == label)
            step = -(-len(draws) // LOCATION_DRAWS)
            rows = chains[::step], draws[::step]
            points = [parameters(point) for point in run.draws[rows]]
            heights = run.log_prob[rows] + [self._prior.log_density(point) for point in points]
            locations.append(points[np.nan_to_num(heights, nan=-np.inf).argmax()].tolist())
        return locations

    def run_sampler(self) -> Any:
        (run, parameters), result = self._sample(), self.result
        if not run.draws.size:
            raise ValueError(run.warnings[0])
        # bilby treats its samples as independent, so they are thinned to about that.
        wanted = np.clip(roughly_effective(run.draws).min(), LEAST_SAMPLES, MOST_SAMPLES)
        step = max(1, int(run.log_prob.size / wanted))
        points = run.draws[:, ::step].reshape(-1, self.ndim)
        result.samples = np.array([parameters(point) for point in points])
        result.log_likelihood_evaluations = run.log_prob[:, ::step].ravel()
        result.num_likelihood_evaluations = run.n_evals
        if run.log_evidence is not None:
            result.log_evidence, result.log_evidence_err = run.log_evidence, run.log_evidence_error
        if self.constraint_parameter_keys:
            keys = (*self.search_parameter_keys, *self.fixed_parameter_keys)
            result.log_evidence += np.log(self.priors.normalize_constraint_factor(keys))
        result.meta_data["modehop"] = {
            "warnings": list(run.warnings),
            "locations": self._locations(run, parameters),
            "weights": [mode.weight for mode in run.modes],
            "weight_errors": [mode.weight_error for mode in run.modes],
        }
        return result


def _is_longer(now: Any, before: Any) -> bool:
    """None leaves the length to the run, which may well go on."""
    return bool(now != before if None in (now, before) else now > before)


def _cube_of(checkpoint: Path) -> dict[str, Any] | None:
    """The start and bounds of a run by modehop 0.1.0, which sampled the unit cube itself."""
    settings = saved_settings(checkpoint)
    if settings.get("x0") is None:
        return None
    return {name: settings[name] for name in ("x0", "bounds")}


def _in_cube(function: Callable[[Array], float], prior: Priors, unit: Array) -> float:
    return function(prior.transform(unit))
