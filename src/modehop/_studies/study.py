"""What `calibrate` returns: the ranks, and the verdict on them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array
from .._results.result import Result
from .._results.text import Table
from .experiment import MODEL_OPTIONS, Experiment, Outcome
from .pages import as_html, as_text

LOG_LIKELIHOOD = "log_likelihood"
LEVEL = 0.05  # the share of right models that fail
BEYOND_CHANCE = 1e-3  # a p-value that nobody should put down to luck
EXCUSED_LOSSES = 0.01  # of the truths: several times what right draws lose
MOST_UNRANKED = 0.1  # of the runs. With more, the rest do not speak for the model
FEW_RUNS = 50  # with fewer, a pass says little
OUTER = 0.05  # the share at each end of a 90% interval
MOST_ROWS = 12
MOST_NUMBERS = 10


class Study:
    """The runs of `calibrate`, and whether their truths look like their draws. Print it.

    Attributes
    ----------
    ranks : dict
        For each parameter, and for "log_likelihood", a ``(runs,)`` array: the share of each run's
        draws below its truth. An array's elements are named ``"slopes[0]"`` and so on. A run
        that is in ``errors`` has NaN.
    p_value : float
        Of all the ranks together, if they are uniform. It allows for their dependence.
    passed : bool
        Whether ``p_value`` is above 0.05, no more truths were lost than chance allows, and nine
        runs in ten gave ranks. A right model fails one study in twenty.
    lost : list of int
        The numbers of the runs whose draws miss their truth.
    warned : list of int
        The numbers of the runs that warned. Their ranks count like the others.
    errors : dict
        For the number of each run that gave no ranks, the reason.
    """

    def __init__(
        self, experiment: Experiment, outcomes: list[Outcome], varies: dict[str, bool]
    ) -> None:
        from .uniformity import Uniformity, adjusted  # here, to keep `import modehop` quick

        self._experiment = experiment
        self._runs = len(outcomes)
        self._n_evals = sum(outcome.n_evals for outcome in outcomes)
        self.lost = [outcome.number for outcome in outcomes if outcome.lost]
        self.warned = [outcome.number for outcome in outcomes if outcome.warned]
        self.errors = {outcome.number: outcome.error for outcome in outcomes if outcome.error}

        names = [*varies, LOG_LIKELIHOOD]
        unranked = np.full(len(names), np.nan)
        table = np.array([unranked if each.ranks is None else each.ranks for each in outcomes])
        self.ranks: dict[str, Array] = dict(zip(names, table.T.copy(), strict=True))

        # A fixed parameter ties with every draw, so its ranks are mere noise.
        self._tested = {
            name: ranks[~np.isnan(ranks)]
            for name, ranks in self.ranks.items()
            if varies.get(name, True)
        }
        self._uniformity = Uniformity(self._runs - len(self.errors))
        p_values = np.array([self._uniformity.p_value(ranks) for ranks in self._tested.values()])
        jointly = adjusted(p_values)
        self._p_values = dict(zip(self._tested, p_values.tolist(), strict=True))
        self._suspects = [name for name, p in zip(self._tested, jointly, strict=True) if p <= LEVEL]
        self.p_value = float(jointly.min())
        self.passed = not (self._suspects or self._lost_too_many() or self._is_incomplete())

    def _lost_too_many(self) -> bool:
        from scipy.stats import binom

        return bool(binom.sf(len(self.lost) - 1, self._runs, EXCUSED_LOSSES) < BEYOND_CHANCE)

    def _is_incomplete(self) -> bool:
        return len(self.errors) > MOST_UNRANKED * self._runs

    def _checked(self, number: int) -> int:
        return _checks.count("number", number, least=0, most=self._runs - 1)

    def simulated(self, number: int) -> tuple[Any, Any]:
        """The truth of one run, as ``simulate`` got it, and its data. They are made again.

        Parameters
        ----------
        number : int
            Of the run, from 0.
        """
        injection = self._experiment.injection(self._checked(number))
        return injection.given_truth, injection.data

    def rerun(self, number: int, **options: Any) -> Result:
        """The result of one run, made again alone. It has the same draws, or raises the same error.

        Parameters
        ----------
        number : int
            Of the run, from 0.
        **options
            For `sample`, in the place of the study's own: a larger ``max_evals``, say, or a pool.
        """
        if of_model := sorted(options.keys() & MODEL_OPTIONS):
            raise TypeError(
                f"rerun cannot change {of_model[0]}, which is part of the model. Pass the data of "
                "simulated() to modehop.sample instead"
            )
        number = self._checked(number)
        return self._experiment.sampled(self._experiment.injection(number), number, **options)

    def plot(self) -> Any:
        """A Matplotlib figure of the P-P curves, in a band that holds for the whole of each."""
        from .pp_plot import pp_plot

        worst_first = {name: self._tested[name] for name in self._worst_first()}
        figure = pp_plot(worst_first, self._p_values, self._uniformity, LEVEL)
        figure.suptitle(self._headline(), color="darkgreen" if self.passed else "firebrick")
        return figure

    def _worst_first(self) -> list[str]:
        return sorted(self._tested, key=self._p_values.__getitem__)

    def _headline(self) -> str:
        if self.passed:
            verdict = "Calibration passed"
        elif self._suspects or self._lost_too_many():
            verdict = "CALIBRATION FAILED"
        else:
            verdict = "CALIBRATION INCOMPLETE"
        ranked = _counted(self._uniformity.runs, "run")
        return f"{verdict}: {ranked}, p = {self.p_value:.2g}"

    def _about_errors(self) -> str:
        number, reason = next(iter(self.errors.items()))
        return (
            f"{_counted(len(self.errors), 'run')} of {self._runs} gave no ranks: "
            f"{_listed(list(self.errors))}. Run {number}: {reason}"
        )

    def _findings(self) -> Iterator[str]:
        suspects = [name for name in self._worst_first() if name in self._suspects]
        for name in suspects[:MOST_ROWS]:
            yield f"- {_fault(name, self._tested[name])}"
        if suspects:
            advice = "Check that simulate and log_likelihood describe the same model."
            if self.warned:
                advice += " As some runs warned, try a larger max_evals too."
            if self.p_value > BEYOND_CHANCE:
                advice = "A right model fails one study in twenty, and more runs would tell."
            yield advice
        elif self.passed:
            yield "The truths rank among the draws as they should."
        if self.passed and self._uniformity.runs < FEW_RUNS:
            yield "So few runs can show only a gross fault."
        if self.lost:
            excess = ", which is too many for chance" if self._lost_too_many() else ""
            yield (
                f"{_counted(len(self.lost), 'run')} lost the truth{excess}: {_listed(self.lost)}. "
                f"Of those, {len(set(self.lost) & set(self.warned))} warned. A mode may have been "
                f"missed; compare simulated({self.lost[0]}) with rerun({self.lost[0]})."
            )
        if self.warned:
            yield f"{_counted(len(self.warned), 'run')} warned: {_listed(self.warned)}."
        if self.errors:
            yield self._about_errors()
        if self._is_incomplete():
            yield "With so many runs missing, the study cannot pass."

    def _parts(self) -> Iterator[str | Table]:
        yield f"{self._headline()}, {self._n_evals:,} evaluations."
        yield from self._findings()
        shown = self._worst_first()[:MOST_ROWS]
        rows = [
            [name, f"{ranks.mean():.2f}", f"{_coverage(ranks):.0%}", f"{self._p_values[name]:.2g}"]
            for name, ranks in self._tested.items()
            if name in shown
        ]
        yield Table(["", "mean rank", "in 90% interval", "p alone"], rows)
        if rest := len(self._tested) - len(shown):
            yield f"The other {rest} have larger p-values."

    def __repr__(self) -> str:
        return as_text(self._parts())

    def _repr_html_(self) -> str:
        return as_html(self._parts())


def _coverage(ranks: Array) -> float:
    """The share of the truths that lie in their central 90% interval."""
    return float(np.mean((ranks > OUTER) & (ranks < 1 - OUTER)))


def _fault(name: str, ranks: Array) -> str:
    """The plainest way in which one quantity's ranks are not uniform."""
    # Each has a mean of 0 and a variance of 1 for a uniform rank.
    shift = np.mean(np.sqrt(12) * (ranks - 0.5))
    spread = np.mean(np.sqrt(180) * ((ranks - 0.5) ** 2 - 1 / 12))
    # Ranks that crowd one end are spread out too, but by under twice as much.
    is_shifted = 2 * abs(shift) > abs(spread)
    if name != LOG_LIKELIHOOD:
        if is_shifted:
            return f"The draws of {name} tend to lie {'below' if shift > 0 else 'above'} the truth."
        if spread > 0:
            return f"The errors of {name} are too small, or a mode is missed."
        return f"The errors of {name} are too large."
    if not is_shifted:
        return "The truths' log likelihoods are not spread like those of the draws."
    if shift > 0:
        return "The truths fit better than the draws, as if data were ignored or a peak missed."
    return "The draws fit the data better than the truths do, as if the noise were understated."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def _listed(numbers: list[int]) -> str:
    shown = ", ".join(map(str, numbers[:MOST_NUMBERS]))
    return shown if len(numbers) <= MOST_NUMBERS else f"{shown} and others"
