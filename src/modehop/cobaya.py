"""A sampler for Cobaya: ``sampler: {modehop.cobaya.Modehop: {max_evals: 20000}}``."""

from __future__ import annotations

import re
import warnings
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from cobaya import mpi
from cobaya.collection import SampleCollection
from cobaya.log import LoggedError
from cobaya.model import LogPosterior
from cobaya.sampler import Sampler
from cobaya.yaml import yaml_dump_file

from . import __version__
from ._checks import Array
from ._integrations.advice import followable
from ._results.result import Result
from ._results.verdict import ConvergenceWarning
from ._sample.sample import sample

__all__ = ["Modehop"]

CHECKPOINT, FINDINGS = "modehop", "modes.yaml"  # after the output's prefix
OPTIONS = "draws", "chains", "thin", "max_evals", "max_time", "checkpoint_every", "progress"


def _log_prob(model: Any, x: Array) -> Any:
    """All but the parameters' own priors. The blob holds the other columns of Cobaya's table."""
    found = model.logposterior(x)
    if not found.logpost > -np.inf:
        return -np.inf
    columns = np.array([*found.logpriors, *found.loglikes, *found.derived], float)
    return found.loglike + sum(found.logpriors[1:]), columns


def _joint_priors(model: Any, x: Array) -> float:
    return float(sum(model.logpriors(x)[1:]))


class Modehop(Sampler):  # type: ignore[misc]
    """Runs `modehop.sample`, whose arguments these options are. ``seed`` is its ``rng``."""

    draws: int | None = None
    chains: int = 4
    thin: int = 1
    max_evals: int | float | None = None
    max_time: float | None = None
    checkpoint_every: float = 60.0
    progress: bool | None = None
    seed: Any = None

    sampler_type: str = "mcmc"  # for GetDist
    supports_periodic_params = True
    _at_resume_prefer_new: ClassVar[list[str]] = [
        *Sampler._at_resume_prefer_new,
        *{*OPTIONS} - {"chains", "thin"},
    ]

    def initialize(self) -> None:
        if mpi.more_than_one_process():
            raise LoggedError(self.log, "This sampler runs in one process: start it without MPI.")
        self._products: dict[str, Any] = {}
        self._names = list(self.model.parameterization.sampled_params())

    @classmethod
    def get_version(cls) -> str:
        return __version__

    @classmethod
    def output_files_regexps(
        cls, output: Any, info: Any = None, minimal: bool = False
    ) -> list[tuple[re.Pattern[str], None]]:
        own = (output.prefix_regexp_str + re.escape(end) + "$" for end in (CHECKPOINT, FINDINGS))
        return [(one, None) for one in (output.collection_regexp(name=None), *map(re.compile, own))]

    def _path(self, ending: str) -> Path:
        return Path(self.output.add_suffix(ending, separator="."))

    def _sample(self, function: Any, **options: Any) -> Result:
        """Its warnings are left to the caller, which has Cobaya's log."""
        described = self.model.parameterization.sampled_params_info()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            result = sample(
                partial(function, self.model),
                prior=dict(zip(self._names, self.model.prior.pdf, strict=True)),
                periodic=[name for name in self._names if described[name].get("periodic")],
                **options,
            )
        result.warnings = tuple(map(followable, result.warnings))
        return result

    def run(self) -> None:
        result = self._sample(
            _log_prob,
            checkpoint=self._path(CHECKPOINT) if self.output else None,
            rng=self.seed,
            **{name: getattr(self, name) for name in OPTIONS},
        )
        self.log.info("%s", result)
        findings = self._findings(result)
        for warning in findings["warnings"]:
            self.log.warning("%s", warning)
        if findings["logZ"] is not None:
            self.log.info("logZ = %.3f +/- %.3f", findings["logZ"], findings["logZstd"])
        chains = [
            self._chain(result, i) for i in range(len(result.draws) * bool(result.draws.size))
        ]
        if self.output:
            yaml_dump_file(str(self._path(FINDINGS)), findings, error_if_exists=False)
        self._products = findings | {"result": result, "chains": chains}

    def _findings(self, result: Result) -> dict[str, Any]:
        log_z, error, doubts = result.log_evidence, result.log_evidence_error, [*result.warnings]
        if self.model.prior.external and log_z is not None and error is not None:
            # Cobaya does not normalise joint priors. Their integral costs no likelihood.
            alone = self._sample(_joint_priors, rng=0, progress=False)
            log_z -= alone.log_evidence or 0.0
            error = float(np.hypot(error, alone.log_evidence_error or 0.0))
            doubts += [f"In integrating the joint priors: {one}" for one in alone.warnings]
        modes = [
            {
                "weight": mode.weight,
                "weight_error": mode.weight_error,
                "location": dict(zip(self._names, mode.location.tolist(), strict=True)),
            }
            for mode in result.modes
        ]
        return {"logZ": log_z, "logZstd": error, "modes": modes, "warnings": doubts}

    def _chain(self, result: Result, index: int) -> Any:
        """As Cobaya's own chains are written: a repeated point has one row, and a weight."""
        assert result.blobs is not None
        draws, blobs = result.draws[index], result.blobs[index]
        firsts = np.flatnonzero(np.append(True, (draws[1:] != draws[:-1]).any(axis=1)))
        ends = np.cumsum([len(self.model.prior), len(self.model.likelihood)])
        chain = SampleCollection(self.model, self.output, name=str(index + 1), sample_type="mcmc")
        for row, weight in zip(firsts, np.diff(firsts, append=len(draws)), strict=True):
            priors, likelihoods, derived = np.split(blobs[row], ends)
            found = LogPosterior(logpriors=priors, loglikes=likelihoods, derived=derived)
            chain.add(draws[row], logpost=found, weight=weight)
        chain.out_update()
        return chain

    def samples(
        self, combined: bool = True, skip_samples: float = 0, to_getdist: bool = False
    ) -> Any:
        """All chains as one ``SampleCollection``, or as GetDist's ``MCSamples``.

        Warm-up is already left out, so none need be skipped.
        """
        chains = [one.skip_samples(skip_samples, inplace=False) for one in self._products["chains"]]
        if not chains:
            return None
        if to_getdist:
            return chains[0].to_getdist(combine_with=chains[1:])
        for chain in chains[1:]:
            chains[0]._append(chain)
        return chains[0]

    def products(self, **options: Any) -> dict[str, Any]:
        """``sample``, ``logZ``, ``logZstd``, ``modes``, ``warnings``, and modehop's ``result``."""
        found = {name: value for name, value in self._products.items() if name != "chains"}
        return found | {"sample": self.samples(**options)} if found else {}
