"""PyVBMC beside ``modehop.sample``, at ``300 * (dim + 2)`` evaluations of small posteriors.

    pip install numba pyvbmc
    python -m benchmarks.peers.with_pyvbmc [CASE ...] [--seed N]

PyVBMC needs a plausible box. It is given the reference's 5% to 95% quantiles, and starts at a
random point within them, so it is told roughly where the answer lies. ``sample`` starts cold.
PyVBMC stops once its fit is stable, and its draws come from that fit and not from the posterior.
"""

from .. import one_thread  # noqa: F401

# isort: split
import argparse
import time

import numpy as np

from ..cases import posteriordb
from ..cases.case import Array, Case
from ..cases.judge import errors_of, failures
from ..command import chosen
from ..lines import Line, verdict_of
from ..measure import measured
from ..tables import print_table

USUAL = ["earnings", "gp_regr", "hmm_example"]
DRAWS = 10_000


def by_pyvbmc(case: Case, seed: int) -> Line:
    """It refuses a bound on one side alone, so it gets the logs of positive parameters."""
    from pyvbmc import VBMC

    positive = (case.bounds == [0, np.inf]).all(axis=1)
    bounds = np.where(positive[:, None], [-np.inf, np.inf], case.bounds).T
    box = np.array(case.reference.quantiles)[[0, -1]]
    box[:, positive] = np.log(box[:, positive])

    def natural(u: Array) -> Array:
        x = np.array(u, ndmin=2)
        x[:, positive] = np.exp(x[:, positive])
        return x

    def log_density(u: Array) -> float:
        return case.log_prob(natural(u))[0] + u.ravel()[positive].sum()

    start = np.random.default_rng(seed).uniform(*box)[None]
    options = {"max_fun_evals": case.options["max_evals"], "display": "off"}
    began = time.process_time()
    vbmc = VBMC(log_density, start, *bounds[:, None], *box[:, None], options=options, seed=seed)
    fit, results = vbmc.optimize()
    seconds = time.process_time() - began
    errors = errors_of(case, natural(fit.sample(DRAWS)[0]))
    return {
        "verdict": verdict_of(right=not failures(case, errors), warned=not results["success_flag"]),
        "errors": errors,
        "evaluations": results["func_count"],
        "seconds": seconds,
    }


SAMPLERS = {"PyVBMC": by_pyvbmc, "modehop": measured}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", default=USUAL)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rows = []
    for name in chosen(parser, options.cases, posteriordb.SMALL):
        case = posteriordb.with_small_budget(name)
        for sampler, sample in SAMPLERS.items():
            run = sample(case, options.seed)
            print(f"{name:14} {sampler:8} {run['verdict']}", flush=True)
            rows.append(
                {
                    "Case": name,
                    "Sampler": sampler,
                    "Verdict": run["verdict"],
                    "Mean error": f"{run['errors']['mean']:.2f}",
                    "Width error": f"{run['errors']['width']:+.2f}",
                    "Evaluations": f"{run['evaluations']:,}",
                    "CPU seconds": f"{run['seconds']:.1f}",
                }
            )
    print()
    print_table(rows)


if __name__ == "__main__":
    main()
