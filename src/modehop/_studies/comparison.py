"""Models side by side: their evidences, Bayes factors and probabilities."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._results import latex
from .._results.optional import require
from .._results.result import Result
from .._results.text import Table, with_error
from .pages import as_html, as_text

SMALLEST_FIXED = 1e-3  # a smaller probability is shown by its power of ten
NO_PRIOR = (
    "It was given no prior apart from log_prob, so its evidence is a plain integral, which is not "
    "divided by the volume of any bounds. Unless log_prob includes a normalised prior, run it "
    "again with prior=."
)


def compare(
    results: Mapping[str, Result],
    prior_probabilities: Mapping[str, float] | ArrayLike | None = None,
) -> Comparison:
    """Compare models of the same data by their evidences.

    Each likelihood must keep every constant that differs between the models, and each
    ``log_prior`` must be normalised.

    Parameters
    ----------
    results : dict
        The `Result` of each model, by name.
    prior_probabilities : dict or array_like, optional
        Of the models, by name or in order. They are scaled to sum to one, and are equal by default.

    Returns
    -------
    Comparison

    Raises
    ------
    ValueError
        If a result has no evidence, or one that is only relative.
    """
    if not isinstance(results, Mapping):
        raise TypeError(
            f"results must be a dict from each model's name to its Result, got a "
            f"{type(results).__name__}"
        )
    if len(results) < 2:
        raise ValueError(f"results must hold at least two models, got {list(results)}")
    for name, result in results.items():
        _check_evidence(name, result)
    shares = _prior_shares(prior_probabilities, list(results))
    doubts = {name: result.warnings for name, result in results.items()}
    for name, result in results.items():
        if _lacks_prior(result):
            doubts[name] += (NO_PRIOR,)
            warnings.warn(f"{name!r} may not be comparable. {NO_PRIOR}", stacklevel=2)
    log_evidences = np.array([result.log_evidence for result in results.values()])
    errors = np.array([result.log_evidence_error for result in results.values()])
    return Comparison(log_evidences, errors, shares, doubts)


def _check_evidence(name: str, result: Any) -> None:
    if not isinstance(result, Result):
        raise TypeError(
            f"results[{name!r}] must be a Result, got a {type(result).__name__}. modehop.load "
            "reads a saved one"
        )
    if not result.draws.size:
        raise ValueError(f"{name!r} has no evidence. {result.warnings[0]}")
    if result.log_evidence is None or not np.isfinite(result.log_evidence):
        raise ValueError(
            f"{name!r} has no evidence. modehop.sample gives one, and so does a sampler class "
            "whose ladder ends at beta 0 on a proper prior"
        )
    description = result._report.description
    if description and description.unnormalised:
        raise ValueError(
            f"the evidence of {name!r} is only relative, as "
            f"{' and '.join(description.unnormalised)}. Give that model a normalised prior"
        )


def _lacks_prior(result: Result) -> bool:
    """Whether a density was integrated as it stood, with no prior stated beside it."""
    report = result._report
    has_coordinates = report.period.size > 0  # an EnergyTarget's evidence is a mean over its prior
    return has_coordinates and not report.has_normalised_prior and result.log_likelihood is None


def _prior_shares(given: Any, names: list[str]) -> Array:
    if hasattr(given, "keys"):  # a dict, or a pandas series
        if set(given.keys()) != set(names):
            raise ValueError(
                f"prior_probabilities must have the keys {names}, got {list(given.keys())}"
            )
        given = [given[name] for name in names]
    return _checks.shares("prior_probabilities", given, len(names))


class Comparison(dict[str, Array]):
    """A dict from each statistic to an array with a value for each model. It prints as a table.

    The keys are "log_evidence" and "log_evidence_error"; "log_bayes_factor", against the model of
    the highest evidence, and its "error"; and "probability" and "probability_error". Logarithms
    are natural. Errors are Monte Carlo standard errors, of runs that are taken to be independent.

    Attributes
    ----------
    names : tuple of str
        The models, in the order given.
    warnings : dict
        For each model, the reasons not to trust its evidence. Empty tuples if there are none.
    """

    def __init__(
        self,
        log_evidences: Array,
        errors: Array,
        prior_shares: Array,
        doubts: dict[str, tuple[str, ...]],
    ) -> None:
        best = log_evidences.argmax()
        log_factors = log_evidences - log_evidences[best]
        factor_errors = np.hypot(errors, errors[best])
        factor_errors[best] = 0
        odds = prior_shares * np.exp(log_factors)
        probabilities = odds / odds.sum()
        # The slope of each probability along each log evidence carries the errors over.
        slopes = np.diag(probabilities) - np.outer(probabilities, probabilities)
        with np.errstate(invalid="ignore"):  # an unknown error is infinite
            probability_errors = np.hypot.reduce(slopes * errors, axis=1)
        super().__init__(
            log_evidence=log_evidences,
            log_evidence_error=errors,
            log_bayes_factor=log_factors,
            error=factor_errors,
            probability=probabilities,
            probability_error=probability_errors,
        )
        self.names = tuple(doubts)
        self.warnings = doubts

    def to_pandas(self) -> Any:
        """A ``DataFrame`` with a row for each model, and its warnings in the last column."""
        columns = dict(self, warnings=[" ".join(each) for each in self.warnings.values()])
        return require("pandas", "pandas").DataFrame(columns, index=list(self.names))

    def to_latex(self) -> str:
        """A ``tabular`` of the same table. A dagger marks a model whose run warned."""
        rows = []
        for i, name in enumerate(self.names):
            mark = r"$^\dagger$" if self.warnings[name] else ""
            cells = [latex.measurement(value, error, error) for value, error in self._row(i)]
            rows.append([latex.escaped(str(name)) + mark, *cells])
        return latex.tabular(["Model", r"$\ln Z$", r"$\ln B$", "Probability"], rows)

    def _row(self, i: int) -> list[tuple[float, float]]:
        """One model's log evidence, log Bayes factor and probability, each with its error."""
        return [
            (self["log_evidence"][i], self["log_evidence_error"][i]),
            (self["log_bayes_factor"][i], self["error"][i]),
            _roundable(self["probability"][i], self["probability_error"][i]),
        ]

    def _parts(self) -> Iterator[str | Table]:
        first, second = np.argsort(-self["probability"], kind="stable")[:2]
        leader = f"The most probable model is {self.names[first]!r}."
        if any(self.warnings.values()):
            yield f"DO NOT TRUST THIS COMPARISON YET. {leader}"
        else:
            yield leader
        for name, doubts in self.warnings.items():
            yield from (f"- {name}: {doubt}" for doubt in doubts)
        rows = [
            [str(name), *(_cell(value, error) for value, error in self._row(i))]
            for i, name in enumerate(self.names)
        ]
        yield Table(["model", "log evidence", "log Bayes factor", "probability"], rows)
        with np.errstate(divide="ignore"):
            lead = np.log(self["probability"][first]) - np.log(self["probability"][second])
        if lead < 2 * np.hypot(*self["log_evidence_error"][[first, second]]):
            yield f"Its lead over {self.names[second]!r} is within two Monte Carlo errors."

    def __repr__(self) -> str:
        return as_text(self._parts())

    def _repr_html_(self) -> str:
        return as_html(self._parts())


def _roundable(probability: float, error: float) -> tuple[float, float]:
    """A probability and its error, or just 1 where the error would ask for a long row of nines."""
    if probability > 1 - SMALLEST_FIXED and error < SMALLEST_FIXED**2:
        return round(probability, 5), 0.0
    return probability, error


def _cell(value: float, error: float) -> str:
    if not error:
        return f"{value:g}"
    if 0 < value < SMALLEST_FIXED and error < SMALLEST_FIXED:
        return f"{value:.1e} +- {error:.0e}"
    return with_error(value, error)
