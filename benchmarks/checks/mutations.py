"""Break each kernel in a copy of the project, and see that its invariance test fails.

python -m benchmarks.checks.mutations [WORD ...]
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from ..command import parser_for

# The fault, the module, its right and wrong text, and the test that must notice.
MUTATIONS = [
    ("no reassignment check", "rescale", "offset) != home", "offset) < 0", "test_swap[quanta]"),
    ("no linear Jacobian", "rescale", "return dim * log(ratio)", "return 0", "test_swap[quantar]"),
    (
        "no polynomial Jacobian",
        "rescale",
        "+= log(ratio) + (ratio - 1) * growth",
        "+= 0",
        "test_swap[quantar_polynomial]",
    ),
    (
        "no Hastings ratio for a rule",
        "swaps",
        "hastings + swap_ratio",
        "swap_ratio",
        "test_swap_rule",
    ),
    (
        "swap ratio halved",
        "swaps",
        "return (cold.beta",
        "return 0.5 * (cold.beta",
        "test_swap[equi_energy]",
    ),
    (
        "no Hastings ratio for a modal draw",
        "moves",
        "+= modal_return(run, worker, slot, row, proposed)",
        "-= slot.hastings",
        "test_move[mode_draw]",
    ),
    (
        "no Hastings ratio for a modal walk",
        "moves",
        "+= modal_return(run, worker, slot, row, proposed)",
        "-= slot.hastings",
        "test_move[mode_walk]",
    ),
    (
        "acceptance at the wrong level",
        "moves",
        ">= -log_ratio",
        ">= -0.8 * log_ratio",
        "test_move[dense]",
    ),
    (
        "HAT without its heights",
        "paths",
        "total + (1 - beta) * heights[hot]",
        "total",
        "test_path[hat]",
    ),
    (
        "Newton HAT without its anchor",
        "paths",
        "row[ANCHOR], total - row[ANCHOR]",
        "0, total",
        "test_path[newton]",
    ),
    (
        "transitions always accepted",
        "schemes",
        ">= -chain.log_ratio",
        ">= 0",
        "test_scheme[Likelihood()-TemperedTransitions]",
    ),
    (
        "changes of level always accepted",
        "schemes",
        "stream) >= -log_ratio",
        "stream) >= 0",
        "test_scheme[Likelihood()-SimulatedTempering]",
    ),
    (
        "independence proposals always accepted",
        "mixtures",
        ">= weights[held] - weights[i + 1]",
        ">= 0",
        "sample/test_sample_kernels.py::test_the_chain_and_its_evidence",
    ),
    (
        "no Hastings ratio for a snooker update",
        "moves/_differential.py",
        "+= corrections",
        "+= 0",
        "test_snooker_update",
    ),
    (
        "a bounce that loses speed",
        "moves/_leapfrog.py",
        "-= 2 * (momenta",
        "-= 1.5 * (momenta",
        "test_hamiltonian_within_bounds",
    ),
]

if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("words", nargs="*", help="only the faults whose names hold these")
    words = parser.parse_args().words
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "modehop")
        shutil.copytree(Path(__file__).parents[2], copy, ignore=shutil.ignore_patterns(".*"))
        options = {
            "cwd": copy,
            "env": {**os.environ, "PYTHONPATH": "src"},
            "capture_output": True,
            "text": True,
        }
        for fault, module, right, wrong, test in MUTATIONS:
            if not all(word in fault for word in words):
                continue
            source = copy / "src/modehop" / (module if "/" in module else f"_core/{module}.pyx")
            text = source.read_text()
            assert text.count(right) == 1, fault
            source.write_text(text.replace(right, wrong))
            subprocess.run([sys.executable, "setup.py", "build_ext", "-i"], check=True, **options)
            place = test if "::" in test else f"engine/test_invariance.py::{test}"
            run = subprocess.run(
                [sys.executable, "-m", "pytest", f"tests/{place}"],
                **options,
            )
            caught = run.returncode and "not invariant: recorded number" in run.stdout
            print(f"{fault}: {'caught' if caught else 'MISSED'}", flush=True)
            source.write_text(text)
