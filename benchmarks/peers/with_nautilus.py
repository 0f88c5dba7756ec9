"""nautilus beside ``sample`` on four injections, both asked for the same effective size.

python -m benchmarks.peers.with_nautilus [modehop] [nautilus] [--number N]

It needs `pip install nautilus-sampler`.
"""

from .. import one_thread  # noqa: F401

# isort: split
import time
import warnings

import numpy as np

import modehop

from ..cases.case import Array, Case
from ..cases.injections import injection
from ..command import chosen, parser_for
from ..tables import print_table

FAMILIES = "microlens", "film", "regimes", "transit"
EFFECTIVE_SIZE = 2000
LIVE_POINTS, NETWORKS = 1000, 1  # lighter than its defaults, so that it can finish
TIME_LIMIT = 420  # seconds

Outcome = tuple[int, float, float, bool]  # evaluations, log evidence, best likelihood, finished


def with_modehop(case: Case, seed: int) -> Outcome:
    result = modehop.sample(**case.arguments(), ess=EFFECTIVE_SIZE, rng=seed, progress=False)
    return result.n_evals, result.log_evidence, result.log_likelihood.max(), not result.warnings


def with_nautilus(case: Case, seed: int) -> Outcome:
    import nautilus

    priors = case.options["prior"]

    def from_cube(cube: Array) -> Array:
        return np.column_stack([prior.ppf(cube[:, i]) for i, prior in enumerate(priors.values())])

    angles = [list(priors).index(name) for name in case.periodic or ()]
    sampler = nautilus.Sampler(
        from_cube,
        case.log_prob,
        n_dim=len(priors),
        n_live=LIVE_POINTS,
        n_networks=NETWORKS,
        periodic=np.array(angles) if angles else None,
        vectorized=True,
        seed=seed,
    )
    finished = sampler.run(n_eff=EFFECTIVE_SIZE, timeout=TIME_LIMIT, discard_exploration=True)
    return sampler.n_like, sampler.log_z, max(map(np.max, sampler.log_l)), bool(finished)


if __name__ == "__main__":
    samplers = {"modehop": with_modehop, "nautilus": with_nautilus}
    parser = parser_for(__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--number", type=int, default=200)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for name in chosen(parser, given.names, samplers):
        for family in FAMILIES:
            case = injection(family, given.number)
            began = time.process_time()
            evaluations, log_evidence, best, finished = samplers[name](case, given.number)
            at_truth = case.log_prob(case.reference.draw[None])[0]
            row = {"sampler": name, "case": family, "finished and quiet": finished}
            row["evaluations"] = evaluations
            row["log evidence"] = f"{log_evidence:.2f}"
            row["best above the truth"] = f"{best - at_truth:.1f}"
            row["CPU seconds"] = round(time.process_time() - began)
            rows.append(row)
    print_table(rows)
