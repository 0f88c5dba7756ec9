"""The reasons not to trust a run. Each says what was seen and what to try."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._diagnostics import errors
from .._diagnostics.column import LEAST_DRAWS, Column
from .._diagnostics.screen import rough_diagnostics, roughly_effective
from .view import ResultView

LARGEST_R_HAT = 1.05
LEAST_ESS = 100
# A column whose rough figures are worse than these gets the true ones, which summary() shows.
SUSPECT_R_HAT, SUSPECT_ESS = 1.025, 200
LEAST_ROUND_TRIPS = 10
LEAST_SWAP_RATE = 0.05  # a pair of levels below this cuts the ladder in two
LARGEST_WEIGHT_ERROR = 0.04  # expected total variation
LADDER_WEIGHT_ERROR = 0.026  # where jumps need a ladder: batch means underrate rare, long stays
VARIATION_PER_ERROR = 0.4  # half the mean size of a standard normal error
WEIGHTY = 0.02  # the share of the mass above which a known mode must be visited
SELDOM = 0.02  # of a mode's estimated share: a weight too low for the estimate to be at fault
LARGEST_EVIDENCE_ERROR = 0.3
EVIDENCE_SLACK, EVIDENCE_ERRORS = 0.03, 4  # by which two estimates may differ
# A run that the clock ends with errors as small as these has lost nothing by it.
AMPLE_ESS, SMALL_WEIGHT_ERROR, SMALL_EVIDENCE_ERROR = 1000, 0.015, 0.03
LONGER = "Run longer (raise draws or max_evals)"

STOPS = {
    "max_time": "max_time ran out",
    "max_evals": "max_evals ran out",
    "interrupt": "The run was interrupted",
    "running": "This checkpoint's run has not finished, and was last saved",
}


class ConvergenceWarning(UserWarning):
    """The draws, the weights or the evidence of a run may be wrong."""


def _stop(result: ResultView) -> Iterator[str]:
    report, n = result._report, result.draws.shape[1]
    if report.stopped is None:
        if not n:
            yield "The run ended before it kept a draw. Lower thin, or raise max_evals."
        return
    stop, again = STOPS[report.stopped], "With a checkpoint, the same call again continues the run."
    if report.stopped == "max_evals":
        again = "Raise max_evals."
    if n and report.warming_up:
        yield (
            f"{stop} during warm-up. These draws and modes are from its last round, so modes may "
            f"be missing or wrongly weighted. {again}"
        )
    elif n:
        yield f"{stop} after {n:,} draws a chain. {again}"
    elif report.round_trips and report.stopped == "max_evals":
        yield f"{stop} before a draw was kept. Raise max_evals, or lower thin."
    else:
        yield f"{stop} during warm-up, so there are no draws. {again}"


def _is_precise(result: ResultView) -> bool:
    """Whether the errors are as small as a run with no limits would leave them."""
    periods = result._report.periods(result.draws.shape[2])
    return bool(
        roughly_effective(result.draws, periods).min(initial=np.inf) >= AMPLE_ESS
        and solution_uncertainty(result) <= SMALL_WEIGHT_ERROR
        and (result.log_evidence_error or 0) <= SMALL_EVIDENCE_ERROR
    )


def _mixing(result: ResultView) -> Iterator[str]:
    chains, n, dim = result.draws.shape
    if chains * n < LEAST_ESS:
        yield f"{chains * n} draws are too few to judge convergence. {LONGER}."
    elif n < LEAST_DRAWS:
        yield (
            f"Chains of {n} draw{'s' * (n > 1)} are too short to judge convergence, however many "
            f"there are. {LONGER}, or use fewer chains."
        )
    if chains * n < LEAST_ESS or n < LEAST_DRAWS:
        return
    report = result._report
    periods, excused = report.periods(dim), report.may_be_constant(dim)
    ess, r_hat = rough_diagnostics(result.draws, periods)
    suspects = np.flatnonzero((ess < SUSPECT_ESS) | (r_hat > SUSPECT_R_HAT))
    constant = 0
    for i in suspects[np.lexsort((ess[suspects], -r_hat[suspects]))]:
        column = Column(result.draws[..., i], periods[i])
        if column.has_gaps:
            continue
        constant += column.constant
        # If all that is recorded of the user's own states is constant, they have not moved.
        if column.constant and excused[i] and (constant < dim or report.period.size):
            continue
        if complaint := _of_column(column, result.names[i], report.has_ladder):
            yield complaint
            return


def _of_column(column: Column, name: str, has_ladder: bool) -> str | None:
    if not column.moves:
        return f"The chains never moved along {name}. Check the density near x0, and the move."
    if (r_hat := column.r_hat) > LARGEST_R_HAT:
        other = ", or try a hotter ladder" if has_ladder else ""
        return f"The chains disagree: R-hat is {r_hat:.2f} for {name}. {LONGER}{other}."
    if (ess := column.ess) < LEAST_ESS:
        return f"The effective sample size of {name} is only {ess:.0f}. {LONGER}."
    return None


def weight_uncertainty(result: ResultView) -> float:
    """The expected total-variation error of the weights, as far as more draws would shrink it."""
    return VARIATION_PER_ERROR * sum(mode._noise for mode in result.modes)


def solution_uncertainty(result: ResultView) -> float:
    """At most that error of the distinct solutions, each of which is taken with all its copies."""
    copies = result._report.copies
    if copies is None:
        return weight_uncertainty(result)
    solutions = copies.originals[[mode._label for mode in result.modes]]
    variances = np.bincount(solutions, [mode._noise**2 for mode in result.modes])
    return VARIATION_PER_ERROR * float(np.sqrt(variances).sum())


def _weights(result: ResultView) -> Iterator[str]:
    laddered = max(result.stats.get("ladder_levels", [0]), default=0) > 0
    largest = LADDER_WEIGHT_ERROR if laddered else LARGEST_WEIGHT_ERROR
    if len(result.modes) > 1 and (error := weight_uncertainty(result)) > largest:
        yield (
            f"The chains disagree about the weights of the modes, by {error:.2f} in all. {LONGER}."
        )


def _unvisited(result: ResultView) -> Iterator[str]:
    shares, locations = result.stats.get("mode_shares"), result._report.locations
    if shares is None or locations is None:
        return
    weights = np.zeros(len(shares))
    weights[[mode._label for mode in result.modes]] = [mode.weight for mode in result.modes]
    missed = np.where((shares > WEIGHTY) & (weights < SELDOM * shares), shares, 0)
    if missed.any():
        i = missed.argmax()
        place = np.array2string(locations[i], precision=4, separator=", ", threshold=8)
        yield (
            f"The chains {'hardly ever' if weights[i] else 'never'} visited the known mode at "
            f"{place}, whose height and width give it about {shares[i]:.0%} of the mass. Try "
            "modehop.sample or modehop.HAT, which keep the modes' weights at every level."
        )


def _round_trips(result: ResultView) -> Iterator[str]:
    betas, trips = result._report.betas, result._report.round_trips
    if not len(betas) or betas[-1] == 1 or trips >= LEAST_ROUND_TRIPS:
        return
    advice, rates = f"{LONGER}.", np.nan_to_num(result._report.swap_rates, nan=1)
    journeys = "round trips between the target level and the end of the ladder"
    if not result._report.has_ladder:
        journeys = "accepted proposals from the fitted mixture"
    elif rates.min() < LEAST_SWAP_RATE:
        cold, hot = betas[rates.argmin() :][:2]
        advice = f"{rates.min():.1%} of swaps pass from beta {cold:.3g} to {hot:.3g}: add levels."
    yield (
        f"There were only {trips} {journeys}, so modes may be missed or wrongly weighted. {advice}"
    )


def _evidence(result: ResultView) -> Iterator[str]:
    value, error = result.log_evidence, result.log_evidence_error
    if value is None or error is None:
        return
    again, betas = "Start again with a larger max_evals", result._report.mixture_betas
    weights = result._columns.get("log_weights")  # in format 1; a later job gives its own warning
    if (
        betas is not None
        and weights is not None
        and (share := errors.uncovered_share(weights, betas, value))
    ):
        yield (
            f"The importance weights are heavy-tailed: {share:.0%} of the mass lies where the "
            f"fitted mixture has almost none, in a tail or in modes that it lacks. {again}."
        )
    check, check_error = (result.stats.get(f"log_evidence_check{end}") for end in ("", "_error"))
    if np.isinf(error):
        yield f"No error can be put on the log evidence. {LONGER}."
    elif error > LARGEST_EVIDENCE_ERROR:
        yield f"The log evidence is uncertain by {error:.2g}. {LONGER}."
    elif betas is not None and check is not None and check_error is not None:
        allowed = EVIDENCE_SLACK + EVIDENCE_ERRORS * np.hypot(check_error, error)
        if abs(check - value) > allowed:
            yield (
                f"Two estimates of the log evidence differ: {value:.3f} and {check:.3f}. The fit "
                f"has missed some of the mass. {again}."
            )


def curable(result: ResultView) -> list[str]:
    """The complaints that more draws from the same chain may put right."""
    return [*_mixing(result), *_weights(result), *_unvisited(result), *_round_trips(result)]


def complaints(result: ResultView) -> tuple[str, ...]:
    if not result.draws.shape[1]:
        return tuple(_stop(result))
    report = result._report
    found = tuple(dict.fromkeys([*report.warnings, *curable(result), *_evidence(result)]))
    if report.stopped == "max_time" and not (found or report.warming_up) and _is_precise(result):
        return ()
    return (*_stop(result), *found)
