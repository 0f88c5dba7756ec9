"""Kill or stop jobs at random moments. Each checkpoint must open, and resume to the same draws.

python -m benchmarks.checks.kills [JOBS]
"""

import multiprocessing
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import modehop

from ..command import parser_for

MOST_BREAKS = 3  # of one job, each a kill, a max_time, or both


def log_prob(x):
    return np.logaddexp(-0.5 * (x - 4) @ (x - 4), -0.5 * (x + 4) @ (x + 4)), x[0]


def funnel(x):
    """Hard enough that ``sample`` needs several rounds."""
    return -(x[0] ** 2) / 18 - x[0] - 0.5 * (x[1:] @ x[1:]) * np.exp(-x[0]), x[0]


def value_and_gradient(x):
    left, right = -0.5 * ((x + 4) ** 2).sum(axis=1), -0.5 * ((x - 4) ** 2).sum(axis=1)
    total = np.logaddexp(left, right)
    return total, 4 - x - 8 * np.exp(left - total)[:, None]


def run(method, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", modehop.ConvergenceWarning)
        if method == "sample":
            return modehop.sample(log_prob, [1, 1], max_evals=15_000, rng=0, **options)
        if method == "sample, in rounds":
            return modehop.sample(funnel, [1, 1, 1], max_evals=60_000, rng=0, **options)
        if method == "sample, with gradients":
            options |= {"grad": True, "vectorized": True, "draws": 300}
            return modehop.sample(value_and_gradient, np.ones(30), rng=0, **options)
        sampler = getattr(modehop, method)(modehop.Target(log_prob, 2), [1, 0.3, 0.1])
        return sampler.run([1, 1], draws=500, warmup=300, rng=0, **options)


def victim(method, path, started, max_time):
    started.set()
    # It spends much of its time saving.
    run(method, checkpoint=path, checkpoint_every=0.005, max_time=max_time)


def broken_off(method, path, seconds, rng):
    """Run a job until a kill or its max_time, which come within these seconds."""
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    kill, stop = [(True, False), (False, True), (True, True)][rng.integers(3)]
    max_time = seconds * rng.random() if stop else None
    started = context.Event()
    job = context.Process(target=victim, args=(method, path, started, max_time))
    job.start()
    started.wait(60)
    if kill:
        time.sleep((max_time or seconds) * rng.random())
        job.kill()
    job.join()
    assert job.exitcode == 0 or (kill and job.exitcode != 1), "the job crashed"
    if path.exists():
        modehop.load(path)


def survive(method, jobs, folder, rng):
    """How many of this many jobs, each broken off a few times, end as an unbroken one does."""
    whole, path, outcomes = run(method), Path(folder, "run"), []
    start, _ = time.perf_counter(), run(method, checkpoint=path, checkpoint_every=0.005)
    seconds = time.perf_counter() - start
    for _ in range(jobs):
        path.unlink(missing_ok=True)
        breaks = rng.integers(1, MOST_BREAKS + 1)
        for _ in range(breaks):
            broken_off(method, path, seconds / breaks, rng)
        resumed = run(method, checkpoint=path)
        outcomes.append(
            np.array_equal(resumed.draws, whole.draws)
            and np.array_equal(resumed.blobs, whole.blobs)
            and resumed.n_evals == whole.n_evals
            and os.listdir(folder) == ["run"]
        )
    return sum(outcomes)


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("total", type=int, nargs="?", default=200)
    total = parser.parse_args().total
    others = ["ParallelTempering", "HAT", "QuanTA", "SimulatedTempering", "TemperedTransitions"]
    percentages = {"sample": 20, "sample, in rounds": 20, "sample, with gradients": 10}
    for method, percentage in (percentages | dict.fromkeys(others, 10)).items():
        jobs = total * percentage // 100
        with tempfile.TemporaryDirectory() as folder:
            print(
                f"{method}: {survive(method, jobs, folder, np.random.default_rng())} of {jobs}",
                flush=True,
            )
