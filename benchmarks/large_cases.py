"""``modehop.sample`` with no settings, on eleven multimodal posteriors of 16 to 151 parameters.

    python large_cases.py [CASE ...] [--first-seed N] [--seeds K] [--whole] [--no-gradient]

A run is right when every region's weight is within 0.05, the log evidence within 0.2, and every
mean within 0.25 standard deviations. large/ has the models and their exact answers.
"""

import argparse
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from measure import add_run_options, chosen, median, timed_sample

# isort: split
import numpy as np
from large import CASES
from large.case import Case, Reference, with_gradient
from large.judging import judge
from verdicts import Run, report

MOST_WITHOUT_GRADIENT = 30  # parameters


@cache
def solved(name: str) -> tuple[Case, Reference]:
    case = CASES[name]()
    return case, case.exact()


def densities(case: Case, whole: bool, gradient: bool) -> tuple[Callable[..., Any], Any]:
    """The ``log_prob`` and ``log_prior`` that ``sample`` is given."""
    if whole and gradient:
        return case.value_and_grad, None
    if whole:
        return lambda x: case.log_prob(x) + case.log_prior(x), None
    if gradient:
        return with_gradient(case.log_prob), with_gradient(case.log_prior)
    return case.log_prob, case.log_prior


def run(options: argparse.Namespace, task: tuple[str, int]) -> Run:
    name, seed = task
    case, truth = solved(name)
    log_prob, log_prior = densities(case, options.whole, options.gradient)
    with np.errstate(all="ignore"):
        result, cost = timed_sample(
            log_prob,
            case.x0,
            log_prior=log_prior,
            grad=options.gradient or None,
            bounds=case.bounds,
            periodic=case.periodic,
            vectorized=True,
            max_evals=options.max_evals,
            rng=seed,
        )
    errors = judge(case, truth, result.draws.reshape(-1, len(case.x0)), result.log_evidence)
    details = (
        f"weight {errors.weight:.3f}, log Z {errors.log_evidence:+.3f}"
        f" (stated {result.log_evidence_error:.3f}), mean {errors.mean:.2f},"
        f" {len(result.modes)} modes, {result.stats.get('n_gradients', 0):,} gradients"
    )
    return Run(errors, details, result.warnings, cost)


def error_columns(runs: list[Run]) -> dict[str, str]:
    return {
        "Weight error": f"{median(run.errors.weight for run in runs):.3f}",
        "Log evidence error": f"{median(abs(run.errors.log_evidence) for run in runs):.3f}",
        "Mean error": f"{median(run.errors.mean for run in runs):.2f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE")
    add_run_options(parser)
    parser.add_argument("--max-evals", type=int)
    parser.add_argument("--whole", action="store_true", help="sum the prior into the density")
    parser.add_argument(
        "--no-gradient",
        dest="gradient",
        action="store_false",
        help=f"unless cases are named, runs those of up to {MOST_WITHOUT_GRADIENT} parameters",
    )
    options = parser.parse_args()
    names = chosen(parser, options.cases, CASES)
    if not options.gradient and not options.cases:
        names = [name for name in names if len(CASES[name]().x0) <= MOST_WITHOUT_GRADIENT]
    report(partial(run, options), names, options, error_columns)


if __name__ == "__main__":
    main()
