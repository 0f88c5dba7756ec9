"""``sample`` with gradients, beside NumPyro's NUTS.

python -m benchmarks.peers.with_gradients [logistic] [scaling] [nuts] [--seeds N]

``logistic`` needs scikit-learn, for the breast tumour data, and ``nuts`` needs NumPyro too.
"""

import argparse
import time
import tracemalloc
import warnings

import numpy as np
from arviz_stats.base import array_stats
from scipy import special

import modehop
from modehop._geometry import squares

from ..cases.skew_modes import SkewModes


class Logistic:
    def __init__(self, features, outcomes, prior_sd):
        self.design, self.precision = features.T * (1 - 2 * outcomes), prior_sd**-2
        self.starts = np.zeros((1, len(self.design)))

    def __call__(self, x):
        z = x @ self.design
        value = -np.logaddexp(0, z).sum(axis=1) - 0.5 * self.precision * squares(x)
        return value, -special.expit(z) @ self.design.T - self.precision * x

    def in_jax(self, x):
        from jax import numpy as jnp

        return -jnp.logaddexp(0, x @ self.design).sum() - 0.5 * self.precision * x @ x


def regressions():
    from sklearn.datasets import load_breast_cancer

    rng = np.random.default_rng(0)
    features = rng.normal(size=(1000, 100))
    outcomes = rng.random(1000) < special.expit(features @ rng.normal(0, 0.3, 100))
    features_2, benign = load_breast_cancer(return_X_y=True)
    standard = (features_2 - features_2.mean(axis=0)) / features_2.std(axis=0)
    return {
        "simulated, 100": Logistic(features, outcomes, 1),
        "breast tumours, 31": Logistic(np.c_[np.ones(len(benign)), standard], benign, 2.5),
    }


def run(model, seed, **options):
    return modehop.sample(model, model.starts, grad=True, vectorized=True, rng=seed, **options)


def per_thousand(draws, gradients):
    ess = array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk").min()
    return f"ESS {ess:,.0f} from {gradients:,} gradients: {1000 * ess / gradients:.1f} for 1,000"


def logistic(seeds):
    for name, model in regressions().items():
        for seed in seeds:
            result = run(model, seed)
            print(name, per_thousand(result.draws, result.stats["n_gradients"]), *result.warnings)


def by_nuts(model, seed, **options):
    """Four chains of NumPyro's usual 1,000 steps of warm-up and 1,000 draws."""
    import jax
    from numpyro.infer import MCMC, NUTS

    jax.config.update("jax_enable_x64", True)
    kernel = NUTS(potential_fn=lambda x: -model.in_jax(x), **options)
    mcmc = MCMC(
        kernel,
        num_warmup=1000,
        num_samples=1000,
        num_chains=4,
        chain_method="sequential",
        progress_bar=False,
    )
    starts = np.resize(model.starts, (4, model.starts.shape[1]))
    keys, counted = jax.random.split(jax.random.key(seed)), {"extra_fields": ["num_steps"]}
    mcmc.warmup(keys[0], init_params=starts, collect_warmup=True, **counted)
    gradients = int(mcmc.get_extra_fields()["num_steps"].sum())
    mcmc.run(keys[1], **counted)
    gradients += int(mcmc.get_extra_fields()["num_steps"].sum())
    return np.asarray(mcmc.get_samples(group_by_chain=True)), gradients


def nuts(seeds):
    for seed in seeds:
        for name, model in regressions().items():
            for dense in (False, True):
                shown = per_thousand(*by_nuts(model, seed, dense_mass=dense))
                print(f"NUTS, {name}, dense metric {dense}: {shown}")
        draws, gradients = by_nuts(SkewModes(), seed)
        shares = np.mean(draws[..., 0] < 0, axis=1)
        print(f"NUTS, two modes: weights {shares} by chain for 0.3, {gradients:,} gradients")


def scaling(seeds):
    for dim in (100, 1000):
        widths = np.geomspace(0.1, 10, dim)

        def model(x, widths=widths):
            return -0.5 * squares(x / widths), -x / widths**2

        model.starts = np.ones((1, dim))
        run(model, 0, draws=50)  # so that imports are not timed
        start, result = time.process_time(), run(model, seeds[0])
        seconds, gradients = time.process_time() - start, result.stats["n_gradients"]
        tracemalloc.start()
        run(model, seeds[0])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"{dim} dimensions: {gradients:,} gradients, each {1e6 * seconds / gradients:.1f} us "
            f"and {peak / gradients:,.0f} bytes of peak memory"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (logistic, scaling, nuts)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", modehop.ConvergenceWarning)
    with np.errstate(all="ignore"):
        for name in arguments.parts:
            parts[name](range(arguments.seeds))
