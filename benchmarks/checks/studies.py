"""Run ``modehop.calibrate`` on families of injections.

python -m benchmarks.checks.studies transit microlens regimes --folder FOLDER

Each study has a checkpoint and a plot in the folder, so the same command goes on after a kill.
"""

import hashlib
import multiprocessing
import time
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

import modehop

from ..cases.case import Array
from ..cases.injections.families import FAMILIES
from ..cases.injections.family import Rows
from ..command import chosen, parser_for


def log_likelihood(x: Array, observed: Rows) -> Array:
    """A family's simulator hands back its data inside their likelihood."""
    return observed(x)


def study_of(name: str, **options: Any) -> modehop.Study:
    family = FAMILIES[name]
    return modehop.calibrate(
        family.observe,
        log_likelihood,
        prior=dict(family.prior),
        periodic=family.periodic,
        vectorized=True,
        **options,
    )


def main() -> None:
    parser = parser_for(__doc__)
    add = parser.add_argument
    add("names", nargs="*", help=", ".join(FAMILIES))
    add("--folder", type=Path, required=True)
    add("--runs", type=int, default=100)
    add("--seed", type=int, default=1)
    add("--max-evals", type=int)
    add("--processes", type=int, default=1)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    pooled = options.processes > 1
    with multiprocessing.Pool(options.processes) if pooled else nullcontext() as pool:
        for name in chosen(parser, options.names, FAMILIES):
            began = time.process_time()
            study = study_of(
                name,
                runs=options.runs,
                rng=options.seed,
                max_evals=options.max_evals,
                pool=pool,
                checkpoint=options.folder / name,
            )
            digest = hashlib.sha256(np.array(list(study.ranks.values())).tobytes()).hexdigest()
            seconds = time.process_time() - began
            print(f"{name}: ranks {digest[:12]}, {seconds:.0f} CPU s in this process\n\n{study}\n")
            study.plot().savefig(options.folder / f"{name}.png", dpi=80)


if __name__ == "__main__":
    main()
