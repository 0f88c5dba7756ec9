"""Whether ``calibrate`` and ``compare`` can be believed.

python -m benchmarks.checks.calibration rates     # how often a study fails, right or wrong
python -m benchmarks.checks.calibration losses    # how often a truth is called lost
python -m benchmarks.checks.calibration nested    # whether compare's probabilities come true
"""

import numpy as np
from scipy import special, stats

import modehop
from modehop._studies import lost
from modehop._studies.ranks import ranks_of
from modehop._studies.study import LEVEL
from modehop._studies.uniformity import Uniformity, adjusted

from ..cases.conjugates import (
    CORRELATED,
    DISCRETE,
    PERIODIC,
    Conjugate,
    aliased,
    deaf,
    scaled,
    sticky,
)
from ..command import run_parts

RUNS = 100  # in a study
CHAINS = 4
DRAWS = 1000  # in all, and fewer than a default run's
RIGHT = {
    "correlated": CORRELATED,
    "discrete": DISCRETE,
    "periodic": PERIODIC,
    "three modes": aliased(3),
    "correlated, ESS 110": sticky(CORRELATED),
    "discrete, ESS 110": sticky(DISCRETE),
    "periodic, ESS 110": sticky(PERIODIC),
}
WRONG = {
    "errors of half their size": scaled(CORRELATED, 0.5),
    "errors of twice their size": scaled(CORRELATED, 2),
    "the prior, correlated": deaf(CORRELATED),
    "the prior, discrete": deaf(DISCRETE),
    "the prior, periodic": deaf(PERIODIC),
    "one mode of three dropped": aliased(2),
}


def exact_runs(model: Conjugate, runs: int, rng: np.random.Generator):
    """Each run's truth and (chain, draw, column) draws. The last column is the log likelihood."""
    for truth in model.draw_prior(runs, rng):
        data = model.simulate(truth, rng)
        points = np.vstack([truth, model.sampler(data, DRAWS, rng)])
        points = np.column_stack([points, model.log_likelihood(points, data)])
        yield points[0], points[1:].reshape(CHAINS, DRAWS // CHAINS, -1)


def rates() -> None:
    """The share of studies whose ranks fail, each study with runs of its own."""
    rng = np.random.default_rng(1)
    uniformity = Uniformity(RUNS)
    for models, studies in ((RIGHT, 200), (WRONG, 50)):
        for name, model in models.items():
            period = np.append(model.period, 0)
            failed = 0
            for _ in range(studies):
                runs = exact_runs(model, RUNS, rng)
                ranks = np.array([ranks_of(truth, draws, period, rng) for truth, draws in runs])
                p_values = [uniformity.p_value(column) for column in ranks.T]
                failed += adjusted(p_values).min() <= LEVEL
            print(f"{name}: {failed} of {studies} studies fail", flush=True)


def losses(runs: int = 500) -> None:
    """The share of runs that are said to have lost their truth."""
    rng = np.random.default_rng(2)
    for name, model in (RIGHT | {"one mode of three dropped": aliased(2)}).items():
        prior_draws = model.draw_prior(512, rng)
        count = 0
        for truth, draws in exact_runs(model, runs, rng):
            above = lost.height_above(truth[-1], draws[..., -1])
            isolation = lost.isolation(truth[:-1], draws[..., :-1], prior_draws, model.period > 0)
            count += above > lost.LIMITS["above"] or isolation > lost.LIMITS["isolation"]
        print(f"{name}: {count} of {runs} truths lost", flush=True)


def nested(data_sets: int = 200) -> None:
    """A line against a parabola, on data drawn from either with equal chance."""
    rng = np.random.default_rng(3)
    powers = np.linspace(-1, 1, 12)[:, None] ** np.arange(3)
    noise = 0.4
    designs = {"line": powers[:, :2], "parabola": powers}

    def log_likelihood(x, design, data):
        return -0.5 * (((x @ design.T - data) / noise) ** 2).sum(axis=1)

    def fit(design, data):
        prior = [stats.norm()] * design.shape[1]
        return modehop.sample(
            log_likelihood, prior=prior, args=(design, data), vectorized=True, rng=rng
        )

    def exact_log_evidence(design, data):
        covariance = design @ design.T + noise**2 * np.eye(len(data))
        return stats.multivariate_normal.logpdf(data, cov=covariance)

    rows = []
    for _ in range(data_sets):
        is_curved = rng.random() < 0.5
        source = designs["parabola" if is_curved else "line"]
        data = rng.normal(source @ rng.normal(size=source.shape[1]), noise)
        table = modehop.compare({name: fit(design, data) for name, design in designs.items()})
        exact = [exact_log_evidence(design, data) for design in designs.values()]
        miss = np.diff(table["log_bayes_factor"] - exact)[0] / table["error"].max()
        warned = any(table.warnings.values())
        rows.append([is_curved, table["probability"][1], special.softmax(exact)[1], miss, warned])
    curved, stated, exact, misses, warned = np.array(rows).T
    bins = np.digitize(stated, [0.2, 0.4, 0.6, 0.9])
    for each in np.unique(bins):
        own = stated[bins == each]
        print(
            f"stated {own.min():.2f} to {own.max():.2f}: {len(own)} data sets, "
            f"{own.sum():.1f} +- {np.sqrt(own @ (1 - own)):.1f} parabolas expected, "
            f"{curved[bins == each].sum():.0f} found"
        )
    print(f"largest gap from the exact probability: {abs(stated - exact).max():.4f}")
    print(f"misses of the log Bayes factor, in its errors: rms {np.sqrt(np.mean(misses**2)):.2f},")
    print(f"{np.mean(abs(misses) < 2):.1%} within two. {warned.sum():.0f} comparisons warned")


if __name__ == "__main__":
    run_parts(__doc__, rates, losses, nested)
