"""What a run returns."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import Array, State
from .._diagnostics import errors
from .._model.description import DERIVED
from .._model.target import checked_names
from . import corner, display, exports, files, folding, plots, reweighting, verdict
from .best_fit import BestFit, best_draw
from .modes import Mode, visited_modes
from .quantities import Derivation, Derivations, Quantities
from .report import Report
from .summary import QUANTILES, Summary

BLIND_TO_COPIES = (
    "This result was folded, so the change was judged at one copy of each mode, and is wrong if "
    "it treats the copies differently. Reweight the result before it is folded."
)
TAKEN_UNFOLDED = (
    "log_ratio treats the copies of a mode differently, and was given the parameters as they were "
    "sampled, before folded(). To weigh by a folded parameter, first name it by with_derived"
)


@dataclass(frozen=True)
class _Origin:
    """How a folded result was made: its source, the user's map, and the derivations since."""

    source: Result
    by: Derivation | None
    later: Derivations = ()


class Result:
    """The draws of a run and what is known about them. Print it for a report.

    Attributes
    ----------
    draws : ndarray
        ``(chain, draw, dim)``, from the target level, after warm-up. ``result["name"]`` gives
        one parameter's, or an array's in its own shape.
    log_prob : ndarray
        ``(chain, draw)``, with the log prior included. A ``prior_transform`` has no density, so
        with that it is the log likelihood.
    blobs : ndarray or None
        ``(chain, draw, ...)``, where ``log_prob`` returns ``(value, blob)``. If the blobs are
        dicts, their numbers can be had by name too.
    names : tuple of str
        The name of each coordinate. An array's are ``"slopes[0]"`` and so on.
    n_evals : int
        Every point at which ``log_prob`` was evaluated, searches and warm-up included.
    betas : ndarray
        The ladder, decreasing. For `sample`, that of its population.
    swap_rates : ndarray
        The acceptance between each pair of neighbours.
    useful_swaps : ndarray or None
        For each pair, the accepted swaps between different modes, where modes are known.
    round_trips : int
        Journeys from the target level to the end of a ladder and back, over all chains. For
        `sample`, the accepted proposals from its fit.
    level_draws : ndarray or None
        ``(chain, draw, level, dim)``, if ``keep_levels`` was set.
    stats : mapping
        Further figures, which depend on the method. The diagnostics page lists them.
    """

    def __init__(self, report: Report, columns: State) -> None:
        self._report, self._columns = report, columns
        chains, names = report.chains, report.names
        self.draws: Array = columns.get("draws", np.empty((chains, 0, len(names or ()))))
        self.log_prob: Array = columns.get("log_prob", np.empty((chains, 0)))
        self.blobs: NDArray[Any] | None = columns.get("blobs")
        self.level_draws: Array | None = columns.get("level_draws")
        self.names = checked_names(names, self.draws.shape[2])
        self.n_evals: int = report.n_evals
        self.betas: Array = report.betas
        self.swap_rates: Array = report.swap_rates
        self.useful_swaps: NDArray[np.int64] | None = report.useful_swaps
        self.round_trips: int = report.round_trips
        self.stats: Mapping[str, Any] = {**report.stats, "n_nan": report.n_nan}
        self._quantities = Quantities(report, columns, self.names, self.draws)
        self._derivations: Derivations = ()
        self._origin: _Origin | None = None

    def __getitem__(self, name: str) -> Array:
        """The draws of one parameter or derived quantity, as ``(chain, draw, ...)``."""
        return self._quantities[name]

    __iter__ = None  # indexing by name does not make it a sequence

    def __getstate__(self) -> State:
        """A lambda cannot be pickled, and what it gave is among the columns."""
        return vars(self) | {"_derivations": (), "_origin": None}

    @property
    def log_likelihood(self) -> Array | None:
        """``(chain, draw)``, where the prior was given apart. Otherwise None.

        The sampler classes keep it under ``prior`` and ``prior_transform``, and not ``log_prior``.
        """
        values: Array | None = self._columns.get("log_likelihood")
        return None if values is None or np.isnan(values[:, :1]).any() else values

    @cached_property
    def best_fit(self) -> BestFit | None:
        """The highest likelihood that the run evaluated, as ``log_likelihood`` and its ``point``.

        Where no prior was given apart, it is the highest ``log_prob``. A sampler class gives the
        best of its draws and its climbs, and an `EnergyTarget` has none.
        """
        best, values = self._report.best_fit, self.log_likelihood
        if values is None or not values.size:
            return best
        drawn = best_draw(self.draws, values)  # all that an earlier release's file has
        return best if best and best.log_likelihood >= drawn.log_likelihood else drawn

    @property
    def information_gain(self) -> float | None:
        """The Kullback-Leibler divergence of the posterior from the prior, in nats.

        It is the mean log likelihood less the log evidence. It is None without an evidence, or
        unless the prior is known to be normalised, as ``prior`` and ``prior_transform`` are.
        """
        values = self.log_likelihood
        if values is None or self.log_evidence is None or not self._report.has_normalised_prior:
            return None
        return max(float(values.mean()) - self.log_evidence, 0.0)

    @cached_property
    def modes(self) -> list[Mode]:
        """The modes that the chains visited, heaviest first. Empty if none were looked for."""
        return visited_modes(self._quantities, self.log_evidence)

    @cached_property
    def labels(self) -> NDArray[np.int32] | None:
        """``(chain, draw)``: the index in ``modes`` of each draw's mode, where modes are known."""
        if not self.modes:
            return None
        ranks = np.zeros(1 + max(mode._label for mode in self.modes), np.int32)
        ranks[[mode._label for mode in self.modes]] = np.arange(len(self.modes))
        return np.asarray(ranks[self._columns["labels"]])

    @cached_property
    def _evidence(self) -> tuple[float, float] | None:
        report = self._report
        if report.log_evidence is not None and self.draws.size:
            error = report.log_evidence_error
            return float(report.log_evidence), np.inf if error is None else float(error)
        if "log_weights" not in self._columns or report.mixture_betas is None:
            return None
        return errors.log_evidence(self._columns["log_weights"], report.mixture_betas)

    @property
    def log_evidence(self) -> float | None:
        """The log marginal likelihood under ``prior`` or ``prior_transform``.

        Otherwise it is the log integral of ``exp(log_prob + log_prior)`` over the bounds, which
        is not divided by their volume. A sampler class gives it when its ladder reaches beta 0
        on a proper prior.
        """
        return self._evidence[0] if self._evidence else None

    @property
    def log_evidence_error(self) -> float | None:
        """The Monte Carlo standard error of ``log_evidence``."""
        return self._evidence[1] if self._evidence else None

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The reasons not to trust this run. Empty if every check passed."""
        return verdict.complaints(self)

    def summary(self, quantiles: ArrayLike = QUANTILES) -> Summary:
        """The mean, SD, quantiles, Monte Carlo error, ESS and R-hat of each named quantity.

        Parameters
        ----------
        quantiles : sequence of float
            From 0 to 1. Their keys are in percent, so 0.025 gives "q2.5".
        """
        return Summary(self._quantities.scalars(), quantiles)

    def _successor(self, report: Report, columns: State, doubts: Sequence[str] = ()) -> Result:
        """A result made from this one's draws, which is in doubt wherever this one is."""
        report = replace(report, warnings=[*doubts, *self.warnings], stopped=None, warming_up=False)
        result = Result(report, columns)
        result._derivations = self._derivations
        return result

    def folded(self, by: Derivation | None = None) -> Result:
        """A result in which the relabelled or mirrored copies of each mode are brought to one.

        Its modes are the distinct solutions, each with the weight of all its copies. Where the
        run found no symmetry, it is this result. Quantities from `with_derived` are computed
        again. Those from blobs or from a file are kept if they are alike in all copies.

        Parameters
        ----------
        by : callable, optional
            Your own map to one copy, in place of the run's symmetries. It takes a dict of
            ``(chain, draw, ...)`` arrays by name, and returns a dict of the parameters that it
            changes. It is trusted to leave the posterior's density as it is.
        """
        has_copies = self._report.copies is not None and "labels" in self._columns
        if not self.draws.size or (by is None and not has_copies):
            return self
        report, columns, derivations = folding.folded(self._quantities, by, self._derivations)
        result = self._successor(report, columns)
        result._derivations, result._origin = derivations, _Origin(self, by)
        return result

    def with_derived(self, function: Derivation) -> Result:
        """A result with more names, for indexing, summaries, plots, exports and saved files.

        ``draws`` and ``names`` still hold the parameters alone.

        Parameters
        ----------
        function : callable
            Takes a dict of ``(chain, draw, ...)`` arrays by name, and returns a dict of new ones.
        """
        columns = self._quantities.derive(function)
        result = Result(self._report, self._columns | columns)
        derivation = function, [name.removeprefix(DERIVED) for name in columns]
        result._derivations = (*self._derivations, derivation)
        if origin := self._origin:
            result._origin = replace(origin, later=(*origin.later, derivation))
        return result

    def _unfolded(self) -> tuple[Result, State]:
        """The result before any fold, draw for draw; and the quantities derived after one."""
        if self._origin is None:
            return self, {}
        source, later = self._origin.source._unfolded()
        derived = self._quantities.derived
        return source, later | {
            name: derived[name] for _, own in self._origin.later for name in own
        }

    def _folded_alike(self, unfolded: Result) -> Result:
        """Another result, taken through the folds and later derivations that made this one."""
        if self._origin is None:
            return unfolded
        result = self._origin.source._folded_alike(unfolded).folded(self._origin.by)
        for function, _ in self._origin.later:
            result = result.with_derived(function)
        return result

    def _gives(self, function: Any, values: Any) -> bool:
        """Whether a function of the dict of draws has these values here."""
        try:
            return np.allclose(self._quantities.call(function), values, atol=1e-6)
        except KeyError:  # it reads a quantity that could not be folded
            return False

    def reweighted(
        self,
        log_ratio: Any = None,
        *,
        prior: Any = None,
        log_likelihood: Any = None,
        pool: Any = None,
    ) -> Result:
        """A result under another prior or likelihood, with its evidence and weights.

        The draws are resampled by importance weights. It warns if they cannot support the change,
        or if a new prior reaches where the old one cut the posterior short. It cannot find a mode
        that the run had no reason to visit. A folded result is unfolded, and then folded again.

        Parameters
        ----------
        log_ratio : array_like or callable, optional
            The log of the new prior over the old at each draw, as ``(chain, draw)``, or a function
            that makes it from a dict of arrays by name.
        prior : dict or list, optional
            The whole new prior, as `sample` takes it. It needs `log_likelihood`.
        log_likelihood : callable, optional
            A function to take the place of the run's own. It is called as that was, with its
            ``args``, once for each distinct draw. Any blobs that it returns are ignored.
        pool : optional
            Anything with a ``map``, on which ``log_likelihood`` is evaluated.
        """
        if log_ratio is not None and prior is not None:
            raise TypeError("reweighted takes either log_ratio or prior, and not both")
        if log_ratio is None and prior is None and log_likelihood is None:
            raise TypeError("reweighted needs either log_ratio or prior, or a log_likelihood")
        if pool is not None and log_likelihood is None:
            raise TypeError("pool is for log_likelihood: a change of prior evaluates nothing")
        if not self.draws.size:
            raise ValueError(f"there are no draws to reweight. {self.warnings[0]}")
        source, later = self._unfolded()
        still_folded = source._report.copy_counts is not None  # it has been through a file
        change = reweighting.Change()
        if prior is not None:
            if still_folded:
                raise ValueError("a new prior needs the draws as they were before folded()")
            change = reweighting.of_prior(source, prior)
        elif callable(log_ratio):
            change = reweighting.of_ratio(source, source._quantities.call(log_ratio, later))
            if source is not self and not self._gives(log_ratio, change.prior_ratio):
                warnings.warn(TAKEN_UNFOLDED, stacklevel=2)
        elif log_ratio is not None:
            change = reweighting.of_ratio(source, log_ratio)
        if log_likelihood is not None:
            change = reweighting.with_likelihood(change, source, log_likelihood, pool)
        report, columns, doubts = reweighting.reweighted(source, change)
        is_array = log_ratio is not None and not callable(log_ratio)
        if still_folded or (is_array and source is not self):
            doubts.append(BLIND_TO_COPIES)
        result = self._folded_alike(source._successor(report, columns, doubts))
        if doubts or (result.warnings and not self.warnings):
            warnings.warn("\n".join(result.warnings), verdict.ConvergenceWarning, stacklevel=2)
        return result

    def to_arviz(self) -> Any:
        """The draws by name, with ``lp`` and ``mode`` among the sample statistics.

        A PyMC or NumPyro model adds its coordinates, data and pointwise log likelihood.
        ArviZ 0.x gives an ``InferenceData``. 1.x gives an ``xarray.DataTree``, in which a slash
        in a name becomes an underscore.
        """
        return exports.to_arviz(self)

    def to_getdist(self, root: str | os.PathLike[str]) -> None:
        """Write the text files that GetDist and anesthetic read. Neither need be installed.

        Parameters
        ----------
        root : path-like
            Such as ``"chains/run"``, for ``run_1.txt`` and so on, ``run.paramnames`` and
            ``run.ranges``. They replace an earlier export's. A space in a name becomes an
            underscore.
        """
        exports.to_getdist(self, Path(root).expanduser())

    def plot(self) -> Any:
        """One Matplotlib figure that shows whether to trust the run."""
        return plots.overview(self)

    def plot_corner(
        self,
        names: list[str] | None = None,
        *,
        truths: Mapping[str, ArrayLike] | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> Any:
        """A Matplotlib figure with the 68% and 95% contours of each mode, for each pair of names.

        Parameters
        ----------
        names : list of str, optional
            Parameters or derived quantities. The default is the first eight.
        truths : dict, optional
            Values to mark with dashed lines, by name.
        labels : dict, optional
            The titles of axes, by name. They may hold formulas between dollar signs.
        """
        return corner.corner(self, names, truths, labels)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to one file, which `modehop.load` reads. An older file is replaced."""
        files.write(Path(path).expanduser(), self._report, self._columns)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a saved result, or the draws so far in a checkpoint, even while its job runs.

    Parameters
    ----------
    path : path-like

    Returns
    -------
    Result
    """
    report, columns = files.read(Path(path).expanduser())
    try:
        return Result(report, columns)
    except (TypeError, IndexError, AttributeError, ValueError) as error:
        raise files.not_whole(path, error) from None
