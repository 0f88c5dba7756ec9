"""Time per step against the floor, NumPy, JAX and bare loops; leapfrog; threads; imports; growth.

python -m benchmarks.speed.steps [PART ...]
"""

import ctypes
import importlib.util
import subprocess
import sys

import numpy as np

import modehop

from ..command import run_parts
from ..reference import paths as numpy_paths
from ..reference import samplers as numpy_samplers
from .timing import excess, floor, marginal, race, sweeps

LEVELS = 16
BETAS = np.geomspace(1, 0.01, LEVELS)


def gaussian(x):
    return -0.5 * np.einsum("...i,...i->...", x, x)


def tempering(log_prob, dim, betas=BETAS, **options):
    target = modehop.Target(log_prob, dim, **options)
    return modehop.ParallelTempering(target, betas, move=modehop.moves.RandomWalk(dense=True))


def jax_tempering(factors, steps):
    """Even-odd tempering with a dense proposal, its noise drawn before the compiled loop."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    dim, level, betas = factors.shape[1], jnp.arange(LEVELS), jnp.asarray(BETAS)

    def sweep(state, item):
        (x, log_p), (step, log_u, log_v, index) = state, item
        log_q = -0.5 * ((x + step) ** 2).sum(axis=1)
        taken = log_u < betas * (log_q - log_p)
        x, log_p = jnp.where(taken[:, None], x + step, x), jnp.where(taken, log_q, log_p)
        other = jnp.clip(level + 1 - 2 * ((level + index) % 2), 0, LEVELS - 1)
        swap = log_v[jnp.minimum(level, other)] < (betas - betas[other]) * (log_p[other] - log_p)
        source = jnp.where(swap, other, level)
        return (x[source], log_p[source]), x[source[0]]

    @jax.jit
    def chain(key, factors):
        first, second = jax.random.split(key)
        moves = jnp.einsum("lij,slj->sli", factors, jax.random.normal(first, (steps, LEVELS, dim)))
        log_u, log_v = jnp.log(jax.random.uniform(second, (2, steps, LEVELS)))
        start = jnp.zeros((LEVELS, dim)), jnp.zeros(LEVELS)
        return jax.lax.scan(sweep, start, (moves, log_u, log_v, jnp.arange(steps)))[1]

    return lambda: chain(jax.random.key(0), factors).block_until_ready()


def compiled_step(dim, n):
    factors = 2.38 / np.sqrt(dim * BETAS)[:, None, None] * np.eye(dim)
    density, path = ctypes.cast(floor().gaussian, ctypes.c_void_p), numpy_paths.power(gaussian)
    start, rng = np.zeros((1, LEVELS, dim)), np.random.default_rng(0)
    times = marginal(
        (sweeps(tempering(floor().gaussian, dim), np.zeros(dim)), n),
        (lambda n: floor().steps(dim, LEVELS, n, density), n),
        (lambda n: numpy_samplers.parallel(path, start, BETAS, factors, n, rng), 400),
    )
    has_jax = importlib.util.find_spec("jax")
    by_jax = race(jax_tempering(factors, n // 5))[0] / (n // 5) if has_jax else np.nan
    return np.append(times, by_jax) * 1e9 / LEVELS


def compiled():
    print("dim   ns a step: modehop  floor  NumPy    JAX   x floor  NumPy / ours  JAX / ours")
    for dim, n in ((2, 80_000), (20, 25_000), (100, 6000)):
        ours, least, by_numpy, by_jax = compiled_step(dim, n)
        print(
            f"{dim:3} {ours:20.1f} {least:6.1f} {by_numpy:6.0f} {by_jax:6.0f} {ours / least:9.2f}"
            f" {by_numpy / ours:13.1f} {by_jax / ours:11.1f}"
        )


def python():
    def one_point(x):
        return -0.5 * (x @ x)

    def bare(function, x, calls):
        for _ in range(calls):
            function(x)

    point, rows = np.ones(10), np.ones((64, 10))
    ours = sweeps(tempering(one_point, 10), point)
    extra = excess(ours, lambda n: bare(one_point, point, LEVELS * n), 1500)
    print(f"one-point function: {1e9 * extra / LEVELS:.0f} ns a step above a bare loop")
    ours = sweeps(tempering(gaussian, 10, vectorized=True), point, chains=4)
    extra = excess(ours, lambda n: bare(gaussian, rows, n), 4000)
    print(f"vectorized function: {1e9 * extra / 64:.0f} ns a step above a bare loop")


def leapfrog():
    def both(x):
        return gaussian(x), -x

    for dim in (2, 20, 100):
        target, counts = modehop.Target(both, dim, vectorized=True, grad=True), {}
        sampler = modehop.ParallelTempering(target, BETAS, move=modehop.moves.Hamiltonian())

        def run(n, sampler=sampler, dim=dim, counts=counts):
            counts[n] = sweeps(sampler, np.zeros(dim), chains=4, warmup=0)(n).stats["n_gradients"]

        each = marginal((run, 50), repeats=10)[0] * 45 / (counts[50] - counts[5])
        print(f"dim {dim}: {1e6 * each:.1f} us for each gradient of a Hamiltonian move, 64 at once")


def threads():
    slow, cheap = tempering(floor().slow_gaussian, 10), tempering(floor().gaussian, 2)
    for chains in (1, 4):
        runs = (sweeps(slow, np.zeros(10), chains=chains, threads=n, warmup=0) for n in (1, 2))
        one, two = marginal(*((run, 600 // chains) for run in runs))
        print(f"slow density, {chains} chains: 2 threads are {one / two:.2f} times as fast as 1")
    for chains in (1, 4):
        runs = (sweeps(cheap, np.zeros(2), chains=chains, threads=n) for n in (1, None))
        one, default = marginal(*((run, 100_000 // chains) for run in runs))
        print(
            f"cheap density, {chains} chains: the default is {one / default:.2f} times as fast as 1"
        )


def imports():
    def importing(name):
        return lambda: subprocess.run([sys.executable, "-c", f"import {name}"], check=True)

    ours, base = race(importing("modehop"), importing("numpy"), repeats=9)
    print(f"import modehop: {ours - base:.3f} s above import numpy")


def growth():
    def cost(dim=10, levels=LEVELS, chains=1, n=20_000):
        sampler = tempering(floor().gaussian, dim, np.geomspace(1, 0.01, levels))
        return sweeps(sampler, np.zeros(dim), chains=chains, warmup=0), n

    pairs = {
        "levels, 16 to 160": marginal(cost(n=100_000), cost(levels=160)),
        "chains, 4 to 40": marginal(cost(chains=4), cost(chains=40, n=4000)),
        "dimension, 10 to 100": marginal(cost(n=100_000), cost(dim=100)),
        "dimension, 100 to 1,000": marginal(cost(dim=100), cost(dim=1000, n=1000), repeats=3),
        "draws, 100,000 to 1,000,000": race(*(lambda n=n: cost()[0](n) for n in (10**5, 10**6))),
    }
    for name, (small, large) in pairs.items():
        print(f"{name}: {large / small:.1f} times the cost")


if __name__ == "__main__":
    run_parts(__doc__, compiled, python, leapfrog, threads, imports, growth)
