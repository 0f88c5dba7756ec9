"""What a run gives when it is stopped by the clock, or asked for an effective sample size.

python -m benchmarks.checks.stopping [deadlines] [sizes] [--clock evaluations] [--first-seed N]

deadlines  Stops 20 injections at a third of their time, with a checkpoint and without, and sets
           each beside a run whose max_evals is the evaluations that it made, to two digits.
sizes      Asks ten injections for an effective size of 10,000.
"""

import tempfile
import time
import warnings
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

import modehop

from ..cases.injections import injection
from ..cases.judge import errors_of, failures
from ..command import chosen, parser_for
from ..tables import print_table

CHEAP = "transit", "microlens", "film", "regimes", "decays", "tones", "chirp"
TIMED = [*CHEAP, "planets", "factors", *CHEAP, *CHEAP[:4]]
SIZED = [*CHEAP, *CHEAP[:3]]
WANTED = 10_000
SECONDS_AN_EVALUATION = 1e-3


class Clock:
    """Stands in for the wall clock, so that a busy machine changes nothing."""

    def __init__(self, kind):
        self.kind = kind
        self.evaluations = 0

    def __call__(self):
        if self.kind == "cpu":
            return time.process_time()
        return self.evaluations * SECONDS_AN_EVALUATION

    @contextmanager
    def timing(self, case):
        """The case, whose evaluations move this clock."""

        def log_prob(x):
            self.evaluations += len(x)
            return case.log_prob(x)

        with mock.patch("time.monotonic", self), mock.patch("time.perf_counter", self):
            yield replace(case, log_prob=log_prob)


def timed(case, clock, **options):
    """A result, and the seconds that it took on the clock."""
    with clock.timing(case) as counted:
        began = clock()
        result = modehop.sample(**counted.arguments(), progress=False, **options)
        return result, clock() - began


def least_ess(result):
    return float(np.nanmin(result.summary()["ess"])) if result.draws.shape[1] > 8 else 0.0


def stopped(case, seed, clock, limit, budgeted, **options):
    """The figures of a run under this max_time. ``budgeted`` keeps the ESS of each max_evals."""
    result, seconds = timed(case, clock, rng=seed, max_time=limit, **options)
    budget = int(float(f"{result.n_evals:.2g}"))
    if budget not in budgeted:
        budgeted[budget] = least_ess(modehop.sample(**case.arguments(), rng=seed, max_evals=budget))
    return {
        "evaluations": result.n_evals,
        "ESS": round(least_ess(result)),
        "with max_evals": round(budgeted[budget]),
        "late": round(seconds / limit - 1, 3),
        "right": not failures(case, errors_of(case, result.draws)),
        "warned": bool(result.warnings),
    }


def deadlines(first_seed, clock):
    tables = {"no checkpoint": [], "a checkpoint": []}
    for seed, name in enumerate(TIMED, first_seed):
        case = injection(name, seed)
        limit = timed(case, clock, rng=seed)[1] / 3
        budgeted = {}
        with tempfile.TemporaryDirectory() as folder:
            for rows, path in zip(tables.values(), (None, Path(folder, "run")), strict=True):
                figures = stopped(case, seed, clock, limit, budgeted, checkpoint=path)
                rows.append({"case": name} | figures)
    for kind, rows in tables.items():
        print_table(rows)
        fair = sum(2 * row["ESS"] >= row["with max_evals"] for row in rows)
        silent = sum(not (row["right"] or row["warned"]) for row in rows)
        latest = max(row["late"] for row in rows)
        print(f"With {kind}: {fair} have half the ESS, {silent} are wrong in silence, and")
        print(f"the latest is late by {latest:.1%}.\n")


def sizes(first_seed, clock):
    rows = []
    for seed, name in enumerate(SIZED, first_seed):
        result = modehop.sample(**injection(name, seed).arguments(), rng=seed, ess=WANTED)
        size = least_ess(result)
        rows.append(
            {
                "case": name,
                "ESS": round(size),
                "evaluations": result.n_evals,
                "for each effective draw": round(result.n_evals / size),
                "warned": bool(result.warnings),
            }
        )
    print_table(rows)


if __name__ == "__main__":
    parts = {"deadlines": deadlines, "sizes": sizes}
    parser = parser_for(__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--clock", choices=["evaluations", "cpu"], default="evaluations")
    parser.add_argument("--first-seed", type=int, default=100)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in chosen(parser, given.names, parts):
        parts[name](given.first_seed, Clock(given.clock))
