"""How well ``sample`` fills a pool or a vectorized call, and how much memory it takes.

python -m benchmarks.speed.pools [ideal] [real] [rows] [memory] [multiprocessing] [dask]
mpiexec -n 3 python -m mpi4py.futures -m benchmarks.speed.pools mpi
"""

import heapq
import multiprocessing
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

import modehop

from ..cases import real
from ..command import named

DIM, EVALUATIONS, SECONDS = 10, 150_000, 0.06
REAL_SECONDS, REAL_EVALUATIONS = 0.005, 20_000


def two_modes(x):
    left, right = ((x + 4) ** 2).sum(axis=-1), ((x - 4) ** 2).sum(axis=-1)
    return np.logaddexp(np.log(0.3) - 0.5 * left, np.log(0.7) - 0.5 * right)


def slow(x):
    time.sleep(REAL_SECONDS)
    return two_modes(x)


TWO_MODES = {"log_prob": two_modes, "x0": np.ones(DIM), "bounds": [(-10, 10)] * DIM}


class IdealPool:
    """Hands each task to the first worker that is free, and counts waves of evaluations."""

    def __init__(self, size):
        self.size, self.waves = size, 0

    def map(self, function, tasks):
        answers, busy = [function(task) for task in tasks], [0] * self.size
        sizes = [len(answer[0]) for answer in answers if answer is not None]
        for size in sizes:
            heapq.heapreplace(busy, busy[0] + size)
        self.waves += max(busy)
        return answers


def ideal_speed_up(workers, model, evaluations=EVALUATIONS):
    """The run sees a clock that the waves advance, so it batches as it would for a slow model."""
    pool, clock = IdealPool(workers), time.perf_counter
    with mock.patch("time.perf_counter", lambda: clock() + SECONDS * pool.waves):
        result = modehop.sample(**model, max_evals=evaluations, pool=pool, rng=0)
    return result.n_evals / pool.waves


def ideal(name="two modes", model=TWO_MODES):
    for workers in (64, 256):
        print(f"{name}, {workers} workers: {ideal_speed_up(workers, model):.1f} times")


def ideal_on_real_cases():
    for name in ("sensors", "eight_schools"):
        ideal(name, real.CASES[name](None).arguments())


def rows_in_calls(max_evals):
    sizes = []

    def counting(x):
        sizes.append(len(x))
        return two_modes(x)

    modehop.sample(
        **{**TWO_MODES, "log_prob": counting}, vectorized=True, max_evals=max_evals, rng=0
    )
    return np.array(sizes)


def rows():
    for max_evals in (EVALUATIONS, None):
        sizes = rows_in_calls(max_evals)
        print(
            f"max_evals {max_evals}: a median of {np.median(sizes):.0f} rows in {len(sizes):,} "
            f"calls; {sizes[sizes >= 128].sum() / sizes.sum():.0%} of rows in calls of 128 or more"
        )


def memory():
    gaussian = modehop.Target(lambda x: -0.5 * (x * x).sum(axis=1), DIM, vectorized=True)
    ladder = modehop.ParallelTempering(gaussian, [1, 0.5])
    runs = {
        "sample": lambda **options: modehop.sample(gaussian, np.ones(DIM), **options),
        "ParallelTempering": lambda **options: ladder.run(np.ones(DIM), chains=32, **options),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, run in runs.items():
            run(max_evals=30_000)  # so that imports are not counted
            for checkpoint in (None, Path(folder, name)):
                tracemalloc.start()
                result = run(max_evals=3_000_000, rng=0, checkpoint=checkpoint)
                peak = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
                kept = sum(column.nbytes for column in result._columns.values())
                print(
                    f"{name}, {'with' if checkpoint else 'no'} checkpoint: "
                    f"{peak / kept:.2f} times the {kept / 1e6:.0f} MB kept"
                )


def on_real_pool(name, pool):
    def timed(**options):
        start = time.perf_counter()
        result = modehop.sample(slow, [1, 1], rng=0, **{"max_evals": REAL_EVALUATIONS, **options})
        return time.perf_counter() - start, result.draws

    timed(pool=pool, max_evals=300)  # so that the workers have started
    (serial, expected), (pooled, draws) = timed(), timed(pool=pool)
    same = draws.size > 0 and np.array_equal(draws, expected)
    print(f"{name}: {serial / pooled:.2f} times; the serial run's draws: {same}")


def on_processes():
    with multiprocessing.Pool(2) as pool:
        on_real_pool("multiprocessing", pool)


def on_dask():
    from distributed import Client

    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as pool:
        on_real_pool("Dask", pool)


def on_mpi():
    from mpi4py.futures import MPIPoolExecutor

    with MPIPoolExecutor() as pool:
        on_real_pool("MPI", pool)


if __name__ == "__main__":
    warnings.simplefilter("ignore", modehop.ConvergenceWarning)
    parts = {"ideal": ideal, "real": ideal_on_real_cases, "rows": rows, "memory": memory}
    parts |= {"multiprocessing": on_processes, "dask": on_dask}
    usual = list(parts)
    parts["mpi"] = on_mpi
    for name in named(__doc__, parts, usual):
        parts[name]()
