"""Batch sizes, and models from PyMC and NumPyro beside their own NUTS.

    python -m benchmarks.checks.adapters batches
    python -m benchmarks.checks.adapters pymc numpyro --models signs --nuts

Times are CPU seconds, a compiler's included. Each first run includes compiling.
"""

import argparse
import os
import warnings

import numpy as np

import modehop

from . import other_models


def clock():
    return sum(os.times()[:4])


def batches(options):
    import jax

    jax.config.update("jax_enable_x64", True)
    for seed in options.seeds:
        results = []
        for size in (256, None):
            shapes, start = [], clock()

            @jax.jit
            def log_prob(x, shapes=shapes):
                shapes.append(x.shape)
                return -((x[:, 0] ** 2 - 4) ** 2) - (x[:, 1] - x[:, 0]) ** 2

            results.append(
                modehop.sample(log_prob, [1, 1], vectorized=True, batch_size=size, rng=seed)
            )
            print(f"batch_size={size}: {len(shapes)} compilations, {clock() - start:.1f} s")
        print("the same draws:", np.array_equal(results[0].draws, results[1].draws), flush=True)


def loo(result):
    import arviz

    found = arviz.loo(result.to_arviz())
    return found.elpd if hasattr(found, "elpd") else found.elpd_loo


def nuts(package, model, seed):
    """The slope, as (chain, draw), from four chains of the package's usual length, in turn."""
    if package == "pymc":
        import pymc

        trace = pymc.sample(model=model(), chains=4, cores=1, random_seed=seed, progressbar=False)
        return trace.posterior["slope"].values
    import jax
    from numpyro.infer import MCMC, NUTS

    run = MCMC(NUTS(model), num_warmup=1000, num_samples=1000, num_chains=4, progress_bar=False)
    run.run(jax.random.PRNGKey(seed))
    return np.asarray(run.get_samples(group_by_chain=True)["slope"])


def models(package, options):
    for name in options.models:
        in_pymc, in_numpyro, answer = other_models.MODELS[name]
        model, answer, start = in_pymc if package == "pymc" else in_numpyro, answer(), clock()
        target = modehop.from_pymc(model()) if package == "pymc" else modehop.from_numpyro(model)
        print(
            f"{name} in {package}: {answer['log_evidence']:.3f}, {np.round(answer['weights'], 3)}"
        )
        for seed in options.seeds:
            result = modehop.sample(target, rng=seed)
            seconds, weights = clock() - start, np.round([mode.weight for mode in result.modes], 3)
            print(
                f"  {result.log_evidence:.3f} +- {result.log_evidence_error:.3f}, {weights},",
                f"{result.n_evals:,} evaluations, {seconds:.1f} s",
                f"loo {loo(result):.2f}" if name == "schools" else "",
                *result.warnings,
                flush=True,
            )
            start = clock()
        for seed in options.seeds if options.nuts and name == "signs" else ():
            start, shares = clock(), (nuts(package, model, seed) > 0).mean(axis=1)
            print(f"  NUTS: each chain's share above 0 is {shares}, {clock() - start:.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["batches", "pymc", "numpyro"])
    parser.add_argument("--models", nargs="+", default=list(other_models.MODELS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[101, 102, 103])
    parser.add_argument("--nuts", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in options.parts:
        if part in ("pymc", "numpyro"):
            models(part, options)
        else:
            batches(options)
