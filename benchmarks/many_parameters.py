"""``modehop.sample`` with no gradient, on three shapes of 30 to 60 parameters.

    python many_parameters.py [CASE ...] [--first-seed N] [--seeds K]

Each is normalised, and a run is right if its log evidence is within 0.1 of zero. The bananas must
also have a least ESS of 400, and each spin's chance of being up must be within 0.05.
"""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

from measure import add_run_options, chosen, median, timed_sample

# isort: split
import numpy as np
from ladders import bananas
from numpy.typing import NDArray
from scipy import stats
from verdicts import Run, report

Array = NDArray[np.float64]
FIELDS, COUPLING = np.random.default_rng(0).normal(0, 0.5, 30), 0.8


class Errors(NamedTuple):
    log_evidence: float
    right: bool


def funnel(x: Array) -> Array:
    """Neal's."""
    v, k = x[:, 0], x.shape[1] - 1
    squares = v * v / 9 + (x[:, 1:] ** 2).sum(axis=1) * np.exp(-v)
    return -0.5 * (squares + k * v + (k + 1) * np.log(2 * np.pi)) - np.log(3)


def transfer(fields: Array) -> Array:
    """For each spin and its two values, the sum over all spins before it."""
    sums, links = [np.ones(2)], np.exp(COUPLING * np.array([[1, -1], [-1, 1]]))
    for field in fields[:-1]:
        sums.append(sums[-1] * np.exp([-field, field]) @ links)
    return np.array(sums)


SPIN_SUMS = transfer(FIELDS) * transfer(FIELDS[::-1])[::-1] * np.exp(np.outer(FIELDS, [-1, 1]))


def ising(x: Array) -> Array:
    spins = 2 * x - 1
    energy = spins @ FIELDS + COUPLING * (spins[:, 1:] * spins[:, :-1]).sum(axis=1)
    return energy - np.log(SPIN_SUMS[0].sum() / 2 ** len(FIELDS))


CASES: dict[str, tuple[Callable[[Array], Array], dict[str, Any]]] = {
    "bananas": (bananas, {"x0": np.full(60, 0.3), "max_evals": 1_500_000}),
    "funnel": (funnel, {"x0": np.full(30, 0.3)}),
    "ising": (ising, {"x0": None, "prior": [stats.bernoulli(0.5)] * len(FIELDS)}),
}


def run(task: tuple[str, int]) -> Run:
    name, seed = task
    result, cost = timed_sample(CASES[name][0], **CASES[name][1], vectorized=True, rng=seed)
    least, right = result.summary()["ess"].min(), abs(result.log_evidence) <= 0.1
    details = f"log Z {result.log_evidence:+.3f} (stated {result.log_evidence_error:.3f})"
    details += f", least ESS {least:.0f}"
    if name == "ising":
        worst = abs(result.draws.mean(axis=(0, 1)) - SPIN_SUMS[:, 1] / SPIN_SUMS[0].sum()).max()
        details, right = f"{details}, inclusion {worst:.3f}", right and worst <= 0.05
    right = right and (name != "bananas" or least >= 400)
    return Run(Errors(result.log_evidence, bool(right)), details, result.warnings, cost)


def error_columns(runs: list[Run]) -> dict[str, str]:
    return {"Log evidence error": f"{median(abs(run.errors.log_evidence) for run in runs):.3f}"}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE")
    add_run_options(parser)
    options = parser.parse_args()
    report(run, chosen(parser, options.cases, CASES), options, error_columns)


if __name__ == "__main__":
    main()
