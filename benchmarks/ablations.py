"""``modehop.sample`` with one explorer, or one feature of the fit, switched off.

    python ablations.py [PART ...] [--first-seed N] [--seeds K] [--data FOLDER]

Each part is run with and without, on the cases that are meant to need it.
"""

import argparse
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import hidden_mass
import large
import large_cases
import measure
import numpy as np
import real_cases
from gauntlet import CASES
from real.runner import run
from scores import Task, score

from modehop._sample.atlas import funnel_fit, marginals
from modehop._sample.explore import stiffness
from modehop._sample.explore.table import EXPLORERS
from modehop._sample.mixture import fit, learner, pilot
from modehop._sample.mixture.transport import Transport

Switch = Callable[[], AbstractContextManager[Any]]
BUDGET = 300_000  # of a gauntlet case or a mixture


def explorer(name: str) -> Switch:
    return partial(mock.patch.dict, EXPLORERS, {name: EXPLORERS[name]._replace(shares=(0,) * 4)})


def replaced(owner: object, name: str, value: object) -> Switch:
    return partial(mock.patch.object, owner, name, value)


def absent(name: str) -> Switch:
    """An attribute of every learner, which then stays None."""
    nothing = property(lambda self: None, lambda self, value: None)
    return replaced(learner.Learner, name, nothing)


# A number is the seed of a random mixture.
PARTS: dict[str, tuple[Switch, list[str | int]]] = {
    "population": (explorer("population"), ["sensors", "shells_5d"]),
    "symmetries": (explorer("symmetries"), ["galaxies"]),
    "chains": (explorer("chains"), ["clinics"]),
    "outskirts": (explorer("outskirts"), ["far_out"]),
    "outliers": (explorer("outliers"), ["spike_within"]),
    "valleys": (explorer("valleys"), [340, 350]),
    "scans": (explorer("scans"), ["eprv3_1_2p"]),
    "echoes": (explorer("echoes"), ["broken_symmetry"]),
    "unfolding": (replaced(Transport, "unfolded", lambda self, _: self), ["eight_schools"]),
    "shears": (replaced(Transport, "sheared", lambda self, *_: self), ["eight_schools"]),
    "sheet": (replaced(stiffness, "suspected", lambda _: False), ["k2_24_1p"]),
    "marginals": (absent("marginals"), ["rugged_6d"]),
    "tails": (replaced(pilot, "TAILS_SHARE", 0), ["curved_tail"]),
    "funnels": (replaced(funnel_fit, "MOST_DRIVERS", 0), ["state_space"]),
    "wells": (replaced(marginals, "fitted", lambda _: None), ["spins"]),
    "merging": (
        replaced(fit, "coarsened", lambda mixture, _: (mixture, np.arange(len(mixture)))),
        ["k2_24_1p", "gj504"],
    ),
}


def share_found(case: hidden_mass.Hiding, seed: int) -> str:
    settings = {"x0": None, "vectorized": True, "rng": seed} | case.settings
    result, cost = measure.timed_sample(case.log_prob, **settings)
    share = case.is_hidden(result.draws.reshape(-1, result.draws.shape[2])).mean()
    verdict = "warned" if result.warnings else "quiet"
    return f"{verdict:16} share {share:.3f} for {case.share}, {cost.evaluations:,} evaluations"


def outcome(folder: Path | None, task: tuple[str | None, str | int, int]) -> str:
    part, case, seed = task
    with PARTS[part][0]() if part else nullcontext():
        if case in hidden_mass.CASES:
            return share_found(hidden_mass.CASES[case], seed)
        if case in large.CASES:
            settings = argparse.Namespace(whole=False, gradient=True, max_evals=None)
            return str(large_cases.run(settings, (case, seed)))
        if isinstance(case, str) and case not in CASES:
            return str(run(real_cases.cases(folder)[case](), seed))
        found = score(Task(case, seed, BUDGET))
    return (
        f"{'warned' if found.warned else 'quiet':16} weight {found.weight_error:.3f},"
        f" log Z {found.evidence_error:.3f}, own {found.cost.own_microseconds:.1f} µs"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART")
    measure.add_run_options(parser)
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    parser.add_argument("--cases", nargs="+", help="instead of each part's own")
    parser.add_argument("--only-without", action="store_true")
    args = parser.parse_args()
    given = [int(case) if case.isdigit() else case for case in args.cases or []]
    tasks = dict.fromkeys(
        (switch, case, seed)
        for part in measure.chosen(parser, args.parts, PARTS)
        for case in given or PARTS[part][1]
        for seed in range(args.first_seed, args.first_seed + args.seeds)
        for switch in (None, part)[args.only_without :]
    )
    for (part, case, seed), line in measure.as_finished(
        partial(outcome, args.data), tasks, args.processes
    ):
        print(f"{f'no {part}' if part else 'whole':14} {case:14} {seed} {line}", flush=True)


if __name__ == "__main__":
    main()
