"""Side-by-side timing. Contenders take turns, so that a busy moment hits them all."""

import ctypes
import functools
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

import modehop

FLOOR_FLAGS = "-O3 -march=native -fassociative-math -fno-signed-zeros -fno-trapping-math"


def seconds(run):
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", modehop.ConvergenceWarning)
        run()
    return time.perf_counter() - start


def race(*runs, repeats=30):
    """The least time that each function took. Many short turns beat a few long ones for noise."""
    return np.min([[seconds(run) for run in runs] for _ in range(repeats)], axis=0)


def marginal(*runs, repeats=30):
    """Seconds for each unit of work, without set-up: each run is (function of n, n)."""
    sized = [functools.partial(run, size) for run, n in runs for size in (n, max(1, n // 10))]
    # The closing checks cost up to 30 ms, and more when mixing is poor, so they would not cancel.
    with mock.patch.object(modehop.Result, "warnings", ()):
        times = race(*sized, repeats=repeats)
    return (times[::2] - times[1::2]) / [n - max(1, n // 10) for _, n in runs]


def excess(run, base, n, repeats=100):
    """Seconds by which a unit of work outlasts the base's, as the median over turns.

    A difference of two least times would be swamped by one lucky turn.
    """
    turns = [marginal((run, n), (base, n), repeats=1) for _ in range(repeats)]
    return np.median([ours - theirs for ours, theirs in turns])


@functools.cache
def floor():
    """floor.c, built with the flags in its header."""
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("floor.c"), f"{folder}/floor.so"
        command = ["cc", *FLOOR_FLAGS.split(), "-shared", "-fPIC", source, "-o", built, "-lm"]
        subprocess.run(command, check=True)
        library = ctypes.CDLL(built)
    for density in (library.gaussian, library.slow_gaussian):
        density.restype = ctypes.c_double
        density.argtypes = [ctypes.c_int, ctypes.POINTER(ctypes.c_double), ctypes.c_void_p]
    library.steps.argtypes = [ctypes.c_int, ctypes.c_int, ctypes.c_long, ctypes.c_void_p]
    return library


def sweeps(sampler, x0, **options):
    """A function that makes n sweeps after a short warm-up, on one chain and one thread."""
    options = {"chains": 1, "threads": 1, "warmup": 60, "rng": 0, **options}
    return lambda n: sampler.run(x0, draws=n, **options)
