"""ModehopSampler, against pyPESTO itself."""

# ruff: noqa: E402

import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from models import assert_evidence, assert_mean, assert_weights, quietly
from scipy import integrate, stats

pypesto = pytest.importorskip("pypesto")
pytest.importorskip("pypesto.optimize")
pytest.importorskip("pypesto.sample")

from pypesto.objective import (
    AggregatedObjective,
    NegLogParameterPriors,
    NegLogPriors,
    get_parameter_prior_dict,
)

import modehop
from benchmarks.checks import two_rates
from modehop._evaluation.evaluator import Evaluator
from modehop._integrations.pypesto_target import Densities, target_of
from modehop.pypesto import ModehopSampler

pytestmark = [
    pytest.mark.integration,
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
]
DATUM = stats.norm(0.8, 0.5)  # the likelihood of one parameter


def neg_log_likelihood(x):
    return 2 * (x[-1] - 0.8) ** 2 + 0.5 * math.log(math.pi / 2)


def slope(x):
    return np.append(np.zeros(len(x) - 1), 4 * (x[-1] - 0.8))


def priors(kind, parameters, scale="lin"):
    return NegLogParameterPriors([get_parameter_prior_dict(1, kind, parameters, scale)])


def problem_of(objective, x_priors=None, bounds=(0.1, 2)):
    """Its first parameter is fixed."""
    return pypesto.Problem(
        objective,
        lb=[0, bounds[0]],
        ub=[9, bounds[1]],
        x_names=["fixed", "free"],
        x_fixed_indices=[0],
        x_fixed_vals=[5],
        x_priors_defs=x_priors,
    )


def summed(prior, function=neg_log_likelihood, grad=None):
    return AggregatedObjective([pypesto.Objective(function, grad), prior])


def run(problem, seed, n=1000, x0=None, **options):
    sampler = ModehopSampler(rng=seed, **options)
    return pypesto.sample.sample(problem, n, sampler=sampler, x0=x0).sample_result.modehop


def log_evidence(density, lower=0.1, upper=2):
    weighted = integrate.quad(lambda x: density(x) * DATUM.pdf(x), lower, upper)[0]
    return math.log(weighted / integrate.quad(density, lower, upper)[0])


def test_two_exchangeable_rates_and_pypestos_own_tools(seed, tmp_path):
    import matplotlib.pyplot as plt
    import pypesto.visualize

    problem, (truth, share) = two_rates.by_hand(), two_rates.answer()
    problem.set_x_guesses([[-0.4, 0.4, two_rates.NOISE]])
    found = pypesto.optimize.minimize(
        problem, n_starts=1, progress_bar=False, optimizer=pypesto.optimize.ScipyOptimizer("Powell")
    )
    path = str(tmp_path / "run.h5")
    found = pypesto.sample.sample(
        problem, 2001, ModehopSampler(rng=seed), None, found, filename=path
    )
    samples = found.sample_result
    assert_evidence(samples.modehop, truth)
    assert_weights(samples.modehop, [share, 1 - share])
    assert samples.trace_x.shape == (1, 2001, 2) and samples.modehop.names == ("k1", "k2")
    assert not samples.modehop.stats["evidence_is_relative"]
    last = samples.trace_x[0, -1]
    assert samples.trace_neglogpost[0, -1] == pytest.approx(problem.objective(last))
    assert samples.trace_neglogprior[0, -1] == pytest.approx(problem.x_priors(last))

    assert pypesto.sample.geweke_test(found) == 0
    assert pypesto.sample.effective_sample_size(found) > 100
    assert (pypesto.sample.calculate_ci_mcmc_sample(found)[1] > 0).all()
    pypesto.visualize.sampling_parameter_traces(found, stepsize=20)
    plt.close("all")
    assert (pypesto.store.read_result(path).sample_result.trace_x == samples.trace_x).all()
    assert pickle.loads(pickle.dumps(samples)).modehop.n_evals == samples.modehop.n_evals


def test_a_petab_problem(seed):
    """Briefly, as a simulation takes 1 ms. `benchmarks.checks.two_rates --petab` runs it all."""
    pytest.importorskip("roadrunner")
    peaks = [np.log10(two_rates.TRUE_RATES), np.log10(two_rates.TRUE_RATES[::-1])]
    result = quietly(run, two_rates.from_petab(), seed, None, peaks, max_evals=2000)
    assert_evidence(result, two_rates.answer()[0], largest_error=0.1)
    assert len(result.modes) == 2 and not result.stats["evidence_is_relative"]


@pytest.mark.parametrize(
    ("kind", "parameters", "scale", "distribution"),
    [
        ("normal", [-3, 0.5], "lin", stats.norm(-3, 0.5)),
        ("parameterScaleLaplace", [0.5, 1], "log10", stats.laplace(0.5, 1)),
        ("logNormal", [0.3, 0.6], "lin", stats.lognorm(0.6, scale=math.exp(0.3))),
        ("uniform", [0.5, 7], "lin", stats.uniform(0.5, 6.5)),
    ],
)
def test_a_prior_is_normalised_within_the_bounds(kind, parameters, scale, distribution):
    target = target_of(
        Densities(problem_of(summed(priors(kind, parameters, scale))), None), False, False
    )
    evaluator, scores = Evaluator(target), np.array([[-2.0], [0.3], [2.5]])
    x = evaluator.user_points(scores)[:, 0]
    mass = distribution.sf(0.1) - distribution.sf(2)
    np.testing.assert_allclose(
        (distribution.sf(x) - distribution.sf(2)) / mass, stats.norm.sf(scores[:, 0]), rtol=1e-4
    )
    np.testing.assert_allclose(
        target._prior.log_density(x[:, None]), distribution.logpdf(x) - math.log(mass)
    )
    np.testing.assert_allclose(evaluator.parts(scores)[1], DATUM.logpdf(x))


def test_priors_that_may_not_be_in_the_objective(seed):
    prior, truth = priors("normal", [0, 1]), log_evidence(stats.norm.pdf)
    apart = problem_of(pypesto.Objective(neg_log_likelihood), NegLogPriors([prior]))
    assert_evidence(run(apart, seed, objective_type="negloglike"), truth)

    def posterior(x):
        return neg_log_likelihood(x) + prior.neg_log_density(x)

    within = problem_of(pypesto.Objective(posterior), priors("normal", [0, 1]))
    with pytest.warns(UserWarning, match="may or may not include them"):
        result = run(within, seed)
    assert_evidence(result, truth)
    assert result.stats["evidence_is_relative"]
    with pytest.raises(ValueError, match="but the objective includes priors"):
        run(problem_of(summed(prior)), seed, objective_type="negloglike")


def test_what_cannot_be_normalised_is_relative(seed):
    result = run(problem_of(summed(priors("normal", [0, 20], "log10"), grad=slope)), seed)
    grid = np.linspace(0.1, 2, 2000)
    assert_mean(
        result["free"], np.average(grid, weights=DATUM.pdf(grid) * stats.norm(0, 20).pdf(10**grid))
    )
    assert "without a Jacobian" in " ".join(str(result).split()) and result.stats["n_gradients"]

    unbounded = problem_of(pypesto.Objective(neg_log_likelihood), bounds=(-np.inf, np.inf))
    result = run(unbounded, seed, x0=[0.0])
    assert_evidence(result, 0)
    assert result.stats["evidence_is_relative"]


def test_a_failed_simulation_has_no_density(seed):
    def fragile(x):
        if x[1] > 1.5:
            raise RuntimeError("too much work")
        return np.nan if x[1] > 1.2 else np.inf if x[1] > 1 else neg_log_likelihood(x)

    result = run(problem_of(pypesto.Objective(fragile)), seed)
    assert_evidence(result, math.log((DATUM.cdf(1) - DATUM.cdf(0.1)) / 1.9))
    assert result["free"].max() <= 1 and result.stats["n_nan"]
    with pytest.raises(ValueError, match="too much work"):
        run(problem_of(pypesto.Objective(fragile), bounds=(2, 3)), seed)
    with pytest.raises(IndexError):
        run(problem_of(pypesto.Objective(lambda x: x[7])), seed)


def test_the_starts_are_used(seed):
    def needle(x):
        return 0.5 * ((x[1] - 2) / 1e-5) ** 2 if x[1] > 2 - 1e-4 else np.inf

    result = run(problem_of(pypesto.Objective(needle)), seed, x0=[None, [5, np.nan], [5, 2]])
    assert_mean((2 - result["free"]) / 1e-5, math.sqrt(2 / math.pi))


def test_the_gradient_a_pool_and_a_second_call(seed):
    problem = problem_of(summed(priors("normal", [0, 1]), grad=slope))
    with ThreadPoolExecutor(1) as pool:
        sampler = ModehopSampler({"rng": seed, "pool": pool})
        sampler.initialize(problem, None)
        sampler.sample(1000)
        sampler.sample(500)
    assert sampler.get_samples().trace_x.shape == (1, 1500, 1)
    assert sampler.result.stats["n_gradients"]
    assert_evidence(sampler.result, log_evidence(stats.norm.pdf))
    with pytest.raises(ValueError, match="beta must be 1"):
        sampler.sample(10, beta=0.5)
    with pytest.raises(TypeError, match="bounds is not one of the options"):
        ModehopSampler(bounds=[(0, 1)])


def test_it_is_imported_on_first_use():
    code = "import sys, modehop; assert 'pypesto' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert modehop.__getattr__("pypesto").ModehopSampler is ModehopSampler
