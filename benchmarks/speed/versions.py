"""The runs of steps.py, side by side with another checkout that has been built in place.

python -m benchmarks.speed.versions OTHER_CHECKOUT [WORD ...]
"""

import functools
import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from ..command import parser_for
from .steps import LEVELS, floor, gaussian, sweeps, tempering
from .timing import marginal, race

TURNS = 8


def one_point(x):
    return -0.5 * (x @ x)


def steps(log_prob, dim, n, levels=LEVELS, vectorized=False, repeats=3, **options):
    """``log_prob`` is a function, or the name of one in floor.c."""
    log_prob = getattr(floor(), log_prob) if isinstance(log_prob, str) else log_prob
    sampler = tempering(log_prob, dim, np.geomspace(1, 0.01, levels), vectorized=vectorized)
    return marginal((sweeps(sampler, np.zeros(dim), **options), n), repeats=repeats)[0]


def whole_run(n):
    run = sweeps(tempering(floor().gaussian, 10), np.zeros(10), warmup=0)
    return race(lambda: run(n), repeats=1)[0]


def importing():
    return race(lambda: subprocess.run([sys.executable, "-c", "import modehop"]), repeats=2)[0]


compiled = functools.partial(functools.partial, steps, "gaussian")
CASES = {
    "compiled, 2-d": compiled(2, 40_000),
    "compiled, 20-d": compiled(20, 15_000),
    "compiled, 100-d": compiled(100, 4000),
    "compiled, 1,000-d": compiled(1000, 500, repeats=1, warmup=0),
    "160 levels": compiled(10, 3000, levels=160, warmup=0),
    "40 chains": compiled(10, 1000, chains=40, warmup=0),
    "default threads": compiled(2, 15_000, chains=4, threads=None),
    "two threads": functools.partial(steps, "slow_gaussian", 10, 300, threads=2, warmup=0),
    "one-point function": functools.partial(steps, one_point, 10, 2000),
    "vectorized function": functools.partial(steps, gaussian, 10, 3000, vectorized=True, chains=4),
    "a whole run, with its checks": functools.partial(whole_run, 100_000),
    "import": importing,
}


def worker_in(checkout):
    """The process starts at its first task, and takes the path with it."""
    source = str(Path(checkout, "src").resolve())
    os.environ["PYTHONPATH"] = source
    sys.path.insert(0, source)
    worker = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    worker.submit(int).result()
    return worker


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("checkout")
    parser.add_argument("words", nargs="*", help="only the runs whose names hold these")
    options = parser.parse_args()
    with worker_in(Path(__file__).parents[2]) as ours, worker_in(options.checkout) as theirs:
        for name, case in CASES.items():
            if all(word in name for word in options.words):
                turns = [
                    [one.submit(case).result() for one in (ours, theirs)] for _ in range(TURNS)
                ]
                now, then = np.median(turns, axis=0)
                print(f"{name}: {now / then:.2f} times the other's time", flush=True)
