"""NumPyro's NUTS and BlackJAX's tempered SMC beside ``sample``, on two large posteriors.

    pip install numpyro blackjax
    python -m benchmarks.peers.large [CASE ...] [--samplers NAME ...] [--seed N]
        [--gradients N] [--dense]

All get the model as cases/large/ has it, with no change of centring, and are judged alike.
The peers start from draws of the prior. NUTS gives no evidence, so that is not judged.
"""

from .. import one_thread  # noqa: F401

# isort: split
import argparse
import time
from dataclasses import dataclass

import jax
import numpy as np
from arviz_stats.base import array_stats
from jax import numpy as jnp

from ..cases import large
from ..cases.case import Array
from ..cases.judge import errors_of, failures
from ..cases.large.in_jax import MODELS, Model, translated
from ..cases.large.model import SolvedModel
from ..command import chosen
from ..measure import timed_sample
from ..tables import print_table

CHAINS, WARM_UP, BLOCK = 4, 1000, 20  # NUTS looks at its budget after each block of draws
PARTICLES, LEAPFROGS, TARGET_ESS, TARGET_ACCEPTANCE = 500, 10, 0.5, 0.7


@dataclass(frozen=True)
class Answer:
    draws: Array
    log_evidence: float | None
    gradients: int
    remarks: str


def by_nuts(case: SolvedModel, options: argparse.Namespace) -> Answer:
    """Each chain draws until the chains together have spent the budget, warm-up included."""
    from numpyro.infer import NUTS

    model = translated(case)
    kernel = NUTS(
        potential_fn=lambda u: -model.log_likelihood(u) - model.log_prior(u),
        dense_mass=options.dense,
    )

    def step(state, _):
        state = kernel.sample(state, (), {})
        return state, (state.z, state.num_steps, state.diverging)

    advance = jax.jit(lambda state: jax.lax.scan(step, state, length=BLOCK))
    keys = jax.random.split(jax.random.key(options.seed), CHAINS)
    starts = model.draw_prior(CHAINS, np.random.default_rng(options.seed))
    states = [kernel.init(key, WARM_UP, u) for key, u in zip(keys, starts, strict=True)]
    chains, gradients, divergent = [[] for _ in states], 0, 0
    while gradients < options.gradients or not chains[0]:
        for i, chain in enumerate(chains):
            states[i], (points, steps, diverging) = advance(states[i])
            gradients += int(steps.sum())
            if states[i].i > WARM_UP:
                chain.extend(model.natural(np.asarray(points)))
                divergent += int(diverging.sum())
    draws = np.array(chains)
    r_hat = array_stats.rhat(draws, chain_axis=0, draw_axis=1).max()
    remarks = f"{CHAINS} x {draws.shape[1]:,} draws, R-hat {r_hat:.2f}, {divergent} divergent"
    return Answer(draws.reshape(-1, draws.shape[-1]), None, gradients, remarks)


def temper(model: Model, moves: int, seed: int, dense: bool) -> tuple[Array, float, int]:
    """Draws, the log evidence, and the number of levels.

    At each level the metric is the particles' spread, and the step follows the last acceptance.
    """
    import blackjax
    from blackjax.smc import resampling

    kernel = blackjax.adaptive_tempered_smc.build_kernel(
        model.log_prior,
        model.log_likelihood,
        blackjax.hmc.build_kernel(),
        blackjax.hmc.init,
        resampling.systematic,
        TARGET_ESS,
    )

    @jax.jit
    def advance(key, state, steps):
        spread = jnp.cov(state.particles.T, aweights=state.weights)
        variances = jnp.diag(spread)
        metric = spread + 1e-3 * jnp.diag(variances) if dense else variances
        parameters = {
            "step_size": steps,
            "inverse_mass_matrix": metric[None],
            "num_integration_steps": np.array([LEAPFROGS]),
        }
        state, info = kernel(key, state, moves, parameters)
        return state, info.log_likelihood_increment, info.update_info.acceptance_rate.mean()

    rng, key = np.random.default_rng(seed), jax.random.key(seed)
    state = blackjax.adaptive_tempered_smc.init(model.draw_prior(PARTICLES, rng))
    log_evidence, step, levels = 0.0, 0.1, 0
    while state.tempering_param < 1:
        steps = step * np.exp(rng.uniform(-1, 1, PARTICLES))
        state, increment, acceptance = advance(jax.random.fold_in(key, levels), state, steps)
        log_evidence += float(increment)
        step *= np.exp(2 * (float(acceptance) - TARGET_ACCEPTANCE))
        levels += 1
    kept = resampling.systematic(jax.random.fold_in(key, levels), state.weights, PARTICLES)
    return model.natural(np.asarray(state.particles[kept])), log_evidence, levels


def by_smc(case: SolvedModel, options: argparse.Namespace) -> Answer:
    """A pilot, whose gradients are not counted, finds how many levels must share the budget."""
    model = translated(case)
    *_, levels = temper(model, 5, options.seed + 1, options.dense)
    moves = max(1, round(options.gradients / (levels * PARTICLES * LEAPFROGS)))
    draws, log_evidence, levels = temper(model, moves, options.seed, options.dense)
    gradients = levels * PARTICLES * (moves * LEAPFROGS + 1)
    return Answer(draws, log_evidence, gradients, f"{levels} levels of {moves} moves")


def by_modehop(case: SolvedModel, options: argparse.Namespace) -> Answer:
    """Every evaluation counts as a gradient, since the model computes both at once."""
    settings = {"max_evals": options.gradients, "rng": options.seed}
    result, cost = timed_sample(large.apart(case.key).arguments() | settings)
    remarks = "; ".join(warning[:60] for warning in result.warnings) or "no warning"
    draws = result.draws.reshape(-1, len(case.x0))
    return Answer(draws, result.log_evidence, cost["evaluations"], remarks)


SAMPLERS = {"nuts": by_nuts, "smc": by_smc, "modehop": by_modehop}


def row(case: SolvedModel, sampler: str, options: argparse.Namespace) -> dict[str, str]:
    judged = large.apart(case.key)
    began = time.process_time()
    answer = SAMPLERS[sampler](case, options)
    seconds = time.process_time() - began
    errors = errors_of(judged, answer.draws, answer.log_evidence)
    evidence = "none given" if answer.log_evidence is None else f"{errors['log_evidence']:+.2f}"
    return {
        "Case": case.key,
        "Sampler": sampler,
        "Verdict": "wrong" if failures(judged, errors) else "right",
        "Weight error": f"{errors['weight']:.3f}",
        "Log evidence error": evidence,
        "Mean error": f"{errors['mean']:.2f}",
        "Gradients": f"{answer.gradients:,}",
        "CPU seconds": f"{seconds:.0f}",
        "Remarks": answer.remarks,
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=list(SAMPLERS))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--gradients", type=int, default=1_200_000)
    parser.add_argument("--dense", action="store_true", help="give the peers dense metrics")
    options = parser.parse_args()
    rows = []
    for name in chosen(parser, options.cases, MODELS):
        case = large.MODELS[name]()
        for sampler in options.samplers:
            rows.append(row(case, sampler, options))
            print(*rows[-1].values(), sep=", ", flush=True)
    print()
    print_table(rows)


if __name__ == "__main__":
    main()
