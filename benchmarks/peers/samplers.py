"""Run other samplers on the gauntlet cases, or time them on a standard Gaussian.

    pip install ptemcee-for-orbitize==1.1.0 eryn==1.2.6 dynesty==3.2.0 nautilus-sampler==1.0.6 \\
        reddemcee==1.0 emcee==3.1.6 PTMCMCSampler==2.1.4 blackjax==1.7.1 jax==0.10.2 \\
        numpy==2.3.5 scipy==1.17.1
    export OMP_NUM_THREADS=1
    python -m benchmarks.peers.samplers score PEER [CASE ...] [--budget N] [--seeds SEED ...]
        [--seconds S]
    python -m benchmarks.peers.samplers overhead PEER [--dims D ...] [--budget N] [--repeats K]

Each run prints one JSON line. In ``score`` a peer gets the box as a uniform prior and starts
spread across it. ``--seconds`` is checked between steps, so add an outer ``timeout``.
Eryn 1.2.6 does not run on NumPy 2.4.
"""

from __future__ import annotations

import argparse
import importlib
import json
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from ..cases.case import Array, Case
from ..cases.gauntlet import CASES, box
from ..cases.judge import total_variation

TEMPERATURES = 16
ADAPTATION = {"adaptation_time": 10, "adaptation_lag": 1000}  # the defaults suit longer chains
TIMED = ["ptemcee", "ptemcee_scalar", "eryn", "emcee", "ptmcmc", "blackjax", "jax"]


@dataclass(frozen=True)
class Output:
    """Evidences are under the normalised uniform prior, as the peers define them."""

    draws: Array
    weights: Array | None = None
    log_evidence: float | None = None
    stepping_stone: float | None = None  # a second estimate from tempered chains
    finished: bool = True


class Counted:
    """A vectorised log density that counts the rows it is given."""

    def __init__(self, log_prob: Callable[[Array], Array]) -> None:
        self.log_prob, self.evaluations = log_prob, 0

    def __call__(self, x: Array) -> Array:
        self.evaluations += len(x)
        return self.log_prob(x)


def walkers(dim: int) -> int:
    return max(32, 2 * dim + 2)


def spread(bounds: Array, seed: int) -> Array:
    shape = (TEMPERATURES, walkers(len(bounds)), len(bounds))
    return np.random.default_rng(seed).uniform(*bounds.T, shape)


def tempered(
    step: Callable[[bool], tuple[Array, Array, Array]], count: Counted, budget: int
) -> Output:
    """Adapt on half of the budget and keep the other half.

    ``step(adapt)`` advances a sampler and returns its positions, log likelihoods and betas.
    """
    while count.evaluations < budget // 2:
        step(True)
    draws, log_likes = [], []
    while count.evaluations < budget:
        x, log_like, betas = step(False)
        draws.append(x[0].copy())
        log_likes.append(log_like.copy())
    log_like = np.concatenate(log_likes, axis=1)
    integral = -np.trapezoid(log_like.mean(axis=1), betas)  # the peers' default estimator
    stones = special.logsumexp(-np.diff(betas)[:, None] * log_like[1:], 1, 1 / log_like.shape[1])
    return Output(np.concatenate(draws), None, float(integral), float(stones.sum()))


def ptemcee_sampler(log_prob: Callable[[Array], Array], bounds: Array, seed: int) -> Any:
    """ptemcee has no vectorised mode, so a ``pool`` evaluates each batch in one call."""
    import ptemcee

    def batch(_: object, x: Array) -> zip:
        inside = ((x >= bounds[:, 0]) & (x <= bounds[:, 1])).all(axis=1)
        log_like = np.zeros(len(x))
        log_like[inside] = log_prob(x[inside])
        return zip(log_like.tolist(), np.where(inside, 0.0, -np.inf).tolist())

    dim = len(bounds)
    return ptemcee.Sampler(
        walkers(dim), dim, None, None, ntemps=TEMPERATURES, Tmax=np.inf,
        pool=SimpleNamespace(map=batch), random=np.random.RandomState(seed), **ADAPTATION,
    )  # fmt: skip


def eryn_sampler(log_prob: Callable[[Array], Array], bounds: Array, seed: int) -> Any:
    from eryn.ensemble import EnsembleSampler
    from eryn.prior import ProbDistContainer, uniform_dist

    np.random.seed(seed)  # Eryn uses the global generator
    dim = len(bounds)
    prior = ProbDistContainer({i: uniform_dist(*side) for i, side in enumerate(bounds)})
    ladder = {"ntemps": TEMPERATURES, "Tmax": np.inf, **ADAPTATION}
    return EnsembleSampler(
        walkers(dim), dim, log_prob, prior, tempering_kwargs=ladder, vectorize=True
    )


def run_ptemcee(case: Case, budget: int, seed: int, seconds: float) -> Output:
    count = Counted(case.log_prob)
    sampler = ptemcee_sampler(count, case.bounds, seed)
    sampler.run_mcmc(spread(case.bounds, seed), adapt=True, storechain=False)

    def step(adapt: bool) -> tuple[Array, Array, Array]:
        x, _, log_like, _ = sampler.run_mcmc(adapt=adapt, storechain=False)
        return x, log_like, sampler.betas

    return tempered(step, count, budget)


def run_eryn(case: Case, budget: int, seed: int, seconds: float) -> Output:
    count = Counted(case.log_prob)
    sampler = eryn_sampler(count, case.bounds, seed)
    states = sampler.sample(spread(case.bounds, seed)[:, :, None], iterations=None, store=False)

    def step(adapt: bool) -> tuple[Array, Array, Array]:
        sampler.temperature_control.adaptive = adapt
        state = next(states)
        return state.branches_coords["model_0"][:, :, 0], state.log_like, state.betas

    return tempered(step, count, budget)


def run_reddemcee(case: Case, budget: int, seed: int, seconds: float) -> Output:
    """Its own ladder with the hottest level moved to the prior; batched as ptemcee is."""
    import reddemcee

    np.random.seed(seed)  # its swaps use the global generator
    dim, count = len(case.x0), Counted(case.log_prob)

    def batch(_: object, items: Any) -> zip:
        x, beta = map(np.array, zip(*items))
        inside = ((x >= case.bounds[:, 0]) & (x <= case.bounds[:, 1])).all(axis=1)
        log_like = np.zeros(len(x))
        log_like[inside] = count(x[inside])
        return zip(np.where(inside, beta * log_like, -np.inf).tolist(), log_like.tolist())

    pool = SimpleNamespace(map=batch)
    sampler = reddemcee.PTSampler(walkers(dim), dim, None, None, ntemps=TEMPERATURES, pool=pool)
    sampler.betas[-1] = 0.0
    states = sampler.sample(
        spread(case.bounds, seed), nsweeps=10 * budget // (TEMPERATURES * walkers(dim))
    )

    def step(adapt: bool) -> tuple[Array, Array, Array]:
        sampler.select_adjustment("SAR" if adapt else "NONE")
        state = next(states)
        return (
            np.array([s.coords for s in state]),
            np.array([s.log_like for s in state]),
            state.betas,
        )

    return tempered(step, count, budget)


def run_dynesty(case: Case, budget: int, seed: int, seconds: float, **options: Any) -> Output:
    import dynesty

    deadline = time.perf_counter() + seconds
    dim, low, width = len(case.x0), case.bounds[:, 0], np.ptp(case.bounds, axis=1)
    count = Counted(case.log_prob)
    live = 1000 if dim < 10 else 250  # from 10-d on it random-walks, at 30+ calls a point
    sampler = dynesty.NestedSampler(
        lambda x: count(x[None])[0], lambda u: low + width * u, dim,
        rstate=np.random.default_rng(seed), **{"nlive": live, **options},
    )  # fmt: skip
    finished = True
    for _ in sampler.sample(dlogz=0.1, save_bounds=False):
        if count.evaluations >= budget or time.perf_counter() > deadline:
            finished = False
            break
    sampler.add_final_live(print_progress=False)
    result = sampler.results
    return Output(result.samples, result.importance_weights(), result.logz[-1], finished=finished)


def run_nautilus(case: Case, budget: int, seed: int, seconds: float, **options: int) -> Output:
    import nautilus

    dim, low, width = len(case.x0), case.bounds[:, 0], np.ptp(case.bounds, axis=1)
    sampler = nautilus.Sampler(
        lambda u: low + width * u[..., :dim], case.log_prob,
        n_dim=max(dim, 2), vectorized=True, seed=seed, **options,  # it refuses one dimension
    )  # fmt: skip
    finished = sampler.run(n_like_max=budget, timeout=seconds, discard_exploration=True)
    draws, log_weights, _ = sampler.posterior()
    return Output(draws, np.exp(log_weights), sampler.log_z, finished=bool(finished))


PEERS: dict[str, Callable[[Case, int, int, float], Output]] = {
    "ptemcee": run_ptemcee,
    "eryn": run_eryn,
    "reddemcee": run_reddemcee,
    "dynesty": run_dynesty,
    "dynesty_rwalk": partial(run_dynesty, sample="rwalk", nlive=400),  # for when ellipsoids stall
    "nautilus": run_nautilus,
    "nautilus_light": partial(run_nautilus, n_live=1000, n_networks=1),  # less network training
}


def score(peer: str, case: Case, budget: int, seed: int, seconds: float) -> dict[str, Any]:
    importlib.import_module("eryn.ensemble" if peer == "eryn" else peer.split("_")[0])
    count = Counted(case.log_prob)
    start = time.process_time()
    run = PEERS[peer](replace(case, log_prob=count), budget, seed, seconds)
    elapsed = time.process_time() - start
    truth = case.reference.log_evidence - np.log(np.ptp(case.bounds, axis=1)).sum()
    stopped = "unfinished at budget" if count.evaluations >= budget else "time-out"
    return {
        "status": "finished" if run.finished else stopped,
        "weight_error": total_variation(case, run.draws, run.weights),
        "evidence_error": None if run.log_evidence is None else abs(run.log_evidence - truth),
        "stepping_stone_error": None
        if run.stepping_stone is None
        else abs(run.stepping_stone - truth),
        "evaluations": count.evaluations,
        "cpu_seconds": elapsed,
    }


def jax_tempering(dim: int, steps: int, use_blackjax: bool) -> Callable[[], object]:
    """Compiled random-walk tempering in float64 with even-odd swaps; keeps the cold chain.

    Without BlackJAX the move is written by hand, with its random numbers drawn before the loop.
    """
    import blackjax.mcmc.random_walk as walk
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    betas, rung = jnp.geomspace(1, 0.01, TEMPERATURES), jnp.arange(TEMPERATURES)
    kernel = walk.build_additive_step()

    def blackjax_move(key: Any, x: Any, log_p: Any, beta: Any) -> Any:
        proposal = walk.normal(2.38 / jnp.sqrt(dim * beta))
        state, _ = kernel(
            key, walk.RWState(x, beta * log_p), lambda y: -0.5 * beta * y @ y, proposal
        )
        return state.position, state.logdensity / beta

    def plain_move(noise: Any, x: Any, log_p: Any, beta: Any) -> Any:
        y = x + 2.38 / jnp.sqrt(dim * beta) * noise[0]
        log_q = -0.5 * (y * y).sum()
        accept = noise[1] < beta * (log_q - log_p)
        return jnp.where(accept, y, x), jnp.where(accept, log_q, log_p)

    def sweep(state: Any, item: Any) -> Any:
        noise, log_u, step = item
        x, log_p = jax.vmap(blackjax_move if use_blackjax else plain_move)(noise, *state, betas)
        other = jnp.clip(rung + 1 - 2 * ((rung + step) % 2), 0, TEMPERATURES - 1)
        swap = log_u[jnp.minimum(rung, other)] < (betas - betas[other]) * (log_p[other] - log_p)
        source = jnp.where(swap, other, rung)
        return (x[source], log_p[source]), x[source[0]]

    @jax.jit
    def chain(key: Any) -> Any:
        shape, (first, second) = (steps, TEMPERATURES), jax.random.split(key)
        log_u = jnp.log(jax.random.uniform(first, (2, *shape)))
        if use_blackjax:
            noise = jax.random.split(second, shape)
        else:
            noise = jax.random.normal(second, (*shape, dim)), log_u[1]
        start = jnp.zeros((TEMPERATURES, dim)), jnp.zeros(TEMPERATURES)
        return jax.lax.scan(sweep, start, (noise, log_u[0], jnp.arange(steps)))[1]

    key = jax.random.key(0)
    compiled = chain.lower(key).compile()
    return lambda: compiled(key).block_until_ready()


def overhead(peer: str, dim: int, budget: int) -> dict[str, float]:
    """CPU time of a whole run on a standard Gaussian, without imports, set-up or compilation."""
    count = Counted(lambda x: -0.5 * np.einsum("ij,ij->i", x, x))
    wide, start = box(-1e6, 1e6, dim), spread(box(-1, 1, dim), 0)
    steps = budget // (TEMPERATURES * walkers(dim))

    def scalar(x: Array) -> float:
        count.evaluations += 1
        return -0.5 * (x @ x)

    def timed(run: Callable[..., object], *args: Any, **options: Any) -> dict[str, float]:
        before = time.process_time()
        run(*args, **options)
        ns = 1e9 * (time.process_time() - before) / count.evaluations
        return {"evaluations": count.evaluations, "ns_per_evaluation": ns}

    if peer == "ptemcee":
        return timed(ptemcee_sampler(count, wide, 0).run_mcmc, start, steps, adapt=True)
    if peer == "ptemcee_scalar":
        import ptemcee

        sampler = ptemcee.Sampler(walkers(dim), dim, scalar, lambda x: 0.0, TEMPERATURES, np.inf)
        return timed(sampler.run_mcmc, start, steps, adapt=True)
    if peer == "eryn":
        return timed(eryn_sampler(count, wide, 0).run_mcmc, start[:, :, None], steps)
    if peer == "emcee":
        import emcee

        sampler = emcee.EnsembleSampler(walkers(dim), dim, count, vectorize=True)
        return timed(sampler.run_mcmc, start[0], budget // walkers(dim))
    if peer == "ptmcmc":  # one temperature: it needs one MPI process for each
        from PTMCMCSampler.PTMCMCSampler import PTSampler

        with tempfile.TemporaryDirectory() as out:
            sampler = PTSampler(
                dim, scalar, lambda x: 0.0, np.eye(dim), outDir=out, verbose=False, seed=0
            )
            return timed(sampler.sample, start[0, 0], budget)
    count.evaluations = budget // TEMPERATURES * TEMPERATURES
    return timed(jax_tempering(dim, budget // TEMPERATURES, peer == "blackjax"))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    commands = parser.add_subparsers(dest="command", required=True)
    scoring, timing = commands.add_parser("score"), commands.add_parser("overhead")
    scoring.add_argument("peer", choices=list(PEERS))
    scoring.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE")
    scoring.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    scoring.add_argument(
        "--seconds", type=float, default=45, help="wall limit for the nested samplers"
    )
    timing.add_argument("peer", choices=TIMED)
    timing.add_argument("--dims", type=int, nargs="+", default=[2, 20, 100])
    timing.add_argument("--repeats", type=int, default=3)
    for command in (scoring, timing):
        command.add_argument("--budget", type=int, default=300_000)
    args = parser.parse_args()

    def report(**fields: Any) -> None:
        print(json.dumps({"peer": args.peer, "budget": args.budget, **fields}), flush=True)

    if args.command == "score":
        for name in args.cases:
            case = CASES[name]()
            for seed in args.seeds:
                report(
                    case=name, seed=seed, **score(args.peer, case, args.budget, seed, args.seconds)
                )
    else:
        for dim in args.dims:
            for _ in range(args.repeats):
                report(dim=dim, **overhead(args.peer, dim, args.budget))


if __name__ == "__main__":
    main()
