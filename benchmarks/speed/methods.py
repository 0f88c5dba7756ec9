"""What the mode-aware methods, the user's kernels, pools and long runs cost.

python -m benchmarks.speed.methods [PART ...]
"""

import functools
import multiprocessing
import signal
import threading
import time
import tracemalloc

import numpy as np
from scipy import special

import modehop
from modehop import paths, targets
from modehop._core import kernels

from ..command import run_parts
from ..reference import paths as numpy_paths
from ..reference import samplers as numpy_samplers
from .timing import marginal, race, seconds, sweeps

RNG = np.random.default_rng(0)
SKEWED = targets.SkewNormals()
SKEWED_MODES = np.outer(SKEWED.locations, np.ones(5))
NEEDLES = targets.needles([-20, 0, 20], [0.01] * 3, 20)
PAIR = targets.needles([-15, 15], [1, 3], 5)


def numpy_skewed(x):
    z = (x[..., None, :] - SKEWED_MODES) / SKEWED.scales[:, None]
    terms = (special.log_ndtr(2 * z) - 0.5 * z * z).sum(axis=-1) - 5 * np.log(SKEWED.scales)
    return np.logaddexp.reduce(terms, axis=-1)


def numpy_round(target, sds):
    def log_prob(x):
        squares = ((x[..., None, :] - target.means) ** 2).sum(axis=-1) / np.square(sds)
        return np.logaddexp.reduce(-0.5 * squares - target.dim * np.log(sds), axis=-1)

    return log_prob


def setting(chains, start, betas, width):
    """The reference's start, ladder and walk."""
    factors = 2.38 * width / np.sqrt(len(start) * betas)[:, None, None] * np.eye(len(start))
    return np.tile(start, (chains, len(betas), 1)), betas, factors


def against_plain():
    betas, x0 = 0.31 ** np.arange(8), SKEWED_MODES[0]
    plain = modehop.ParallelTempering(SKEWED, betas, moves_per_swap=5)
    hat = modehop.HAT(SKEWED, betas, modes=SKEWED_MODES, moves_per_swap=5)
    times = marginal(
        *((sweeps(sampler, x0, warmup=500), 5000) for sampler in (hat, plain)), repeats=15
    )
    print(f"HAT sweep, skew normals: {times[0] / times[1]:.2f} times a plain one")
    betas, x0 = 0.002 ** np.arange(4), NEEDLES.means[0]
    plain = modehop.ParallelTempering(NEEDLES, betas, swap="adjacent", moves_per_swap=3)
    swap = modehop.swaps.Rescaled(centres=NEEDLES.means, pairs="adjacent")
    quanta = modehop.QuanTA(NEEDLES, betas, swap=swap, moves_per_swap=3)
    times = marginal(
        *((sweeps(sampler, x0, chains=100), 300) for sampler in (quanta, plain)), repeats=15
    )
    print(f"QuanTA sweep, 20-d needles: {times[0] / times[1]:.2f} times a plain one")


def against_numpy():
    def compare(name, ours, n, theirs, m):
        mine, other = marginal((ours, n), (theirs, m), repeats=7)
        print(f"{name}: {other / mine:.1f} times as fast as NumPy")

    def parallel(path, *arguments, **options):
        return lambda n: numpy_samplers.parallel(path, *arguments, n, RNG, **options)

    betas, x0 = 0.31 ** np.arange(8), SKEWED_MODES[0]
    path = numpy_paths.hat(
        numpy_skewed, SKEWED_MODES, SKEWED.scales[:, None, None] ** 2 * np.eye(5)
    )
    ours = sweeps(modehop.HAT(SKEWED, betas, modes=SKEWED_MODES, moves_per_swap=5), x0)
    compare("HAT", ours, 4000, parallel(path, *setting(1, x0, betas, 1), moves=5), 100)

    betas, x0 = 0.002 ** np.arange(4), NEEDLES.means[0]
    swap = modehop.swaps.Rescaled(centres=NEEDLES.means)
    ours = sweeps(modehop.QuanTA(NEEDLES, betas, swap=swap, moves_per_swap=3), x0, chains=100)
    path = numpy_paths.power(numpy_round(NEEDLES, [0.01] * 3))
    theirs = parallel(path, *setting(100, x0, betas, 0.01), moves=3, centres=NEEDLES.means)
    compare("QuanTA, 100 chains", ours, 300, theirs, 50)

    betas, x0, log_prob = 0.35 ** np.arange(7), PAIR.means[0], numpy_round(PAIR, [1, 3])
    starts, _, factors = fixed = setting(4, x0, betas, 1)
    ours = sweeps(modehop.ParallelTempering(PAIR, betas, path=paths.NewtonHAT()), x0, chains=4)
    compare(
        "Newton HAT", ours, 1000, parallel(numpy_paths.newton_hat(log_prob, 5, 0.01), *fixed), 100
    )

    path = numpy_paths.wsgm(
        log_prob, PAIR.weights, PAIR.means, np.multiply.outer([1, 9], np.eye(5))
    )
    sampler = modehop.SimulatedTempering(PAIR, betas, path=paths.WSGM(), log_constants=np.zeros(7))
    ours = sweeps(sampler, x0, chains=4)
    fixed = starts[:, 0], betas, factors

    def simulated(n):  # with exact constants, one step in seven visits the target level
        numpy_samplers.simulated(path, *fixed, np.zeros(7), 7 * n, RNG)

    def transitions(n):
        numpy_samplers.transitions(numpy_paths.power(log_prob), *fixed, n, RNG)

    compare("WSGM simulated tempering", ours, 5000, simulated, 50)
    ours = sweeps(modehop.TemperedTransitions(PAIR, betas), x0, chains=4)
    compare("tempered transitions", ours, 5000, transitions, 100)


def kmeans():
    from sklearn.cluster import KMeans

    points, weights = RNG.standard_normal((100_000, 10)), RNG.random(100_000)
    lloyd = KMeans(20, init=points[:20], n_init=1, max_iter=30, tol=0, algorithm="lloyd")
    ours, theirs = race(
        lambda: kernels.kmeans(points, weights, points[:20], 30, kernels.max_threads()),
        lambda: lloyd.fit(points, sample_weight=weights),
        repeats=10,
    )
    print(f"k-means: {theirs / ours:.2f} times as fast as scikit-learn's Lloyd")


def own_kernel():
    def kernel(state, beta, rng):
        return state

    def energy(state):
        return 0.0

    def bare(n):
        for _ in range(1024 * n):
            energy(kernel(0.0, 1.0, None))

    target, betas = modehop.EnergyTarget(energy, copy=float), np.geomspace(1, 0.1, 513)
    sampler = modehop.TemperedTransitions(target, betas, move=modehop.moves.Kernel(kernel))
    ours, loop = marginal((sweeps(sampler, 0.0, warmup=0), 100), (bare, 100))
    print(f"tempered transitions add {1e9 * (ours - loop) / 1024:.0f} ns to a kernel call")


def ten_milliseconds(x):
    end = time.process_time() + 0.01
    while time.process_time() < end:
        pass
    return np.logaddexp(-(x - 3) @ (x - 3), -(x + 3) @ (x + 3))


def pool():
    sampler = modehop.ParallelTempering(modehop.Target(ten_milliseconds, 2), [1, 0.3, 0.1, 0.03])
    run = functools.partial(sampler.run, [1, 1], draws=30, warmup=30, rng=0)
    with multiprocessing.Pool(2) as workers:
        serial, pooled = (seconds(functools.partial(run, pool=p)) for p in (None, workers))
    print(f"ParallelTempering: a pool of 2 is {serial / pooled:.2f} times as fast as serial")


def interrupt():
    sampler, pressed = modehop.ParallelTempering(SKEWED, 0.5 ** np.arange(16)), []

    def press():
        pressed.append(time.perf_counter())
        signal.raise_signal(signal.SIGINT)

    delays = []
    for wait in RNG.uniform(0.5, 1, 5):
        threading.Timer(wait, press).start()
        sampler.run(SKEWED_MODES[0], draws=10**6, thin=10)
        delays.append(time.perf_counter() - pressed[-1])
    print(f"Ctrl-C in a compiled loop: the result comes back in {np.median(delays):.2f} s")


def long_runs():
    run = sweeps(
        modehop.ParallelTempering(targets.StandardGaussian(10), 0.5 ** np.arange(8)), np.zeros(10)
    )
    short, long = race(lambda: run(100_000), lambda: run(1_000_000), repeats=5)
    peaks = []
    for draws in (100_000, 1_000_000):
        tracemalloc.start()
        run(draws)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    print(f"ten times the draws: {long / short:.1f} times the time")
    print(f"  memory grows by {np.diff(peaks)[0] / (900_000 * 11 * 8):.2f} times the added draws")


if __name__ == "__main__":
    run_parts(__doc__, against_plain, against_numpy, kmeans, own_kernel, pool, interrupt, long_runs)
