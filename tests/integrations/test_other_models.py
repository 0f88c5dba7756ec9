"""from_pymc and from_numpyro, against the packages themselves."""

import functools
import math
import pickle
import warnings

import numpy as np
import pytest
from models import assert_evidence, assert_mean, assert_same, quietly
from scipy import special, stats

import modehop
from benchmarks.checks import other_models
from modehop._evaluation.evaluator import Evaluator

pytestmark = [
    pytest.mark.integration,
    # Those of PyMC, NumPyro and ArviZ about each other's versions.
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
]


@functools.cache
def target_of(package, name):
    in_pymc, in_numpyro, _ = other_models.MODELS[name]
    return modehop.from_pymc(in_pymc()) if package == "pymc" else modehop.from_numpyro(in_numpyro)


@functools.cache
def result_of(package, name, seed):
    return modehop.sample(target_of(package, name), rng=seed)


@pytest.mark.parametrize("name", other_models.MODELS)
def test_the_evidence_and_the_weights(package, name, seed):
    result, answer = result_of(package, name, seed), other_models.MODELS[name][2]()
    assert_evidence(result, answer["log_evidence"])
    assert "relative" not in str(result) and not result.stats["evidence_is_relative"]
    for mode, weight in zip(result.modes, answer["weights"], strict=True):
        assert abs(mode.weight - weight) <= 5 * mode.weight_error
    if "tau" in answer:
        assert_mean(result["tau"], answer["tau"])


def test_a_mixtures_labellings_fold(package, seed):
    [solution] = result_of(package, "mixture", seed).folded().modes
    assert solution.copies == 6 and solution["centres"].std(axis=0).max() < 0.5
    np.testing.assert_allclose(solution["shares"].sum(axis=1), 1)


def test_deterministics_fold_and_odd_axes_reach_arviz(pm, seed):
    pandas = pytest.importorskip("pandas")
    coords = {"day": pandas.date_range("2020", periods=2), "part": [("a", 1), ("b", 2)]}
    with pm.Model(coords=coords):
        root = pm.Normal("root")
        pm.Deterministic("cube", root**3)
        means = root**2 * np.ones(2)
        pm.MvNormal("y", means, 0.1 * np.eye(2), observed=np.full((2, 2), 4), dims=("day", "part"))
        folded = modehop.sample(modehop.from_pymc(), rng=seed).folded()
    assert folded.modes[0].copies == 2
    np.testing.assert_allclose(folded["cube"], folded["root"] ** 3)
    terms = folded.to_arviz()["log_likelihood"]["y"]
    assert terms.dims == ("chain", "draw", "day") and terms["day"].dtype.kind == "M"


def test_results_are_in_the_models_own_terms(package, seed, tmp_path):
    result = result_of(package, "schools", seed)
    mu, tau, theta = result["mu"][..., None], result["tau"][..., None], result["theta"]
    pointwise = stats.norm(theta, other_models.ERRORS).logpdf(other_models.EFFECTS)
    priors = stats.norm(0, 5).logpdf(mu) + stats.halfcauchy(0, 5).logpdf(tau)
    total = priors[..., 0] + (stats.norm(mu, tau).logpdf(theta) + pointwise).sum(axis=2)
    np.testing.assert_allclose(result.log_prob, total, atol=1e-5)
    np.testing.assert_allclose(result.log_likelihood, pointwise.sum(axis=2), atol=1e-5)
    np.testing.assert_allclose(result.to_arviz()["log_likelihood"]["y"], pointwise, atol=1e-5)

    result.to_getdist(tmp_path / "run")
    assert {"mu N N", "tau 0 N"} <= {*(tmp_path / "run.ranges").read_text().splitlines()}

    result.save(tmp_path / "saved")
    for one in (result, modehop.load(tmp_path / "saved"), pickle.loads(pickle.dumps(result))):
        np.testing.assert_allclose(one["gain"], theta - mu, atol=1e-9)
        tree = one.to_arviz()
        assert tree["posterior"]["gain"].dims == ("chain", "draw", "school")
        assert tree["observed_data"]["y"].values.tolist() == other_models.EFFECTS.tolist()
        labels = tree["posterior"]["school"].values.tolist()
        assert labels == list("ABCDEFGH" if package == "pymc" else range(8))


def test_loo(package, seed):
    arviz = pytest.importorskip("arviz")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a Pareto shape near 0.7, as under NUTS
        found = arviz.loo(result_of(package, "schools", seed).to_arviz())
    # Runs with an ESS of 1,000 differ by about 0.06.
    assert abs((found.elpd if hasattr(found, "elpd") else found.elpd_loo) + 30.7) < 0.3


def test_pymc_predicts_from_a_result(pm, seed):
    tree = result_of("pymc", "schools", seed).to_arviz()
    few = tree["posterior"].isel(draw=slice(None, None, 20))
    few = few.to_dataset() if hasattr(few, "to_dataset") else few
    with other_models.schools_in_pymc():
        drawn = pm.sample_posterior_predictive(few, random_seed=seed, progressbar=False)
    misses = (drawn["posterior_predictive"]["y"] - few["theta"]).values / other_models.ERRORS
    assert stats.kstest(misses.ravel(), "norm").pvalue > 1e-5


def test_a_checkpoint_resumes_and_a_result_can_be_a_start(package, seed, tmp_path):
    run = functools.partial(quietly, modehop.sample, target_of(package, "mixture"), rng=seed)
    first = run(draws=100, checkpoint=tmp_path / "run")
    assert_same(run(draws=100, checkpoint=tmp_path / "run"), first)
    longer = run(draws=2000, checkpoint=tmp_path / "run")
    assert longer["shares"].shape == (4, 2000, 3) and longer.n_evals > first.n_evals
    assert len(run(longer, draws=500).modes) == 6
    with pytest.raises(ValueError, match="not a point that the prior can give"):
        run([0.5, 0.5, 0.5, 0, 1, 2])
    with pytest.raises(ValueError, match="another run"):
        modehop.sample(target_of(package, "schools"), rng=seed, checkpoint=tmp_path / "run")


def assert_prior_is_normalised_and_drawn_from(target, rng):
    """For exact draws and any density q, the mean of q / prior is 1. Here q is a narrow normal."""
    evaluator = Evaluator(target)
    fit, points = np.split(evaluator.draw_prior(6000, rng), [1000])
    narrow = stats.multivariate_normal(fit.mean(axis=0), 0.6 * np.cov(fit.T))
    ratios = np.exp(narrow.logpdf(points) - evaluator.prior(points))
    assert abs(ratios.mean() - 1) < 5 * stats.sem(ratios) < 0.25
    points, step = points[:5], 1e-6 * rng.normal(size=(5, evaluator.dim))
    changes = (evaluator(points + step) - evaluator(points - step)) / 2
    slopes = (evaluator.value_and_gradient(points)[1] * step).sum(axis=1)
    np.testing.assert_allclose(slopes, changes, rtol=1e-4, atol=1e-11)
    assert evaluator.period.sum() == 1 and target._period[0] == 2 * math.pi


def test_pymcs_transforms(pm, rng):
    with pm.Model():
        angle = pm.VonMises("angle", 0, 8)
        pm.Dirichlet("shares", np.full((2, 3), 4.0))
        end = pm.Gamma("end", pm.Poisson("count", 3, observed=9), 1)
        pm.Normal("y", pm.Uniform("within", 0, end) + angle, observed=1)
        assert_prior_is_normalised_and_drawn_from(modehop.from_pymc(), rng)


def test_pymcs_named_axes_and_zero_sums(pm, rng):
    dims = pytest.importorskip("pymc.dims")
    with pm.Model(coords={"k": [1, 2]}):
        pm.VonMises("angle", 0, 8)
        pm.ZeroSumNormal("contrasts", shape=3)
        dims.Deterministic("twice", 2 * dims.HalfNormal("named", dims="k"))
        assert_prior_is_normalised_and_drawn_from(modehop.from_pymc(), rng)


def test_pymc_goes_point_by_point_where_it_cannot_batch(pm, rng):
    with pm.Model():
        x = pm.Normal("x", shape=3)
        pm.Potential("positives", x[x > 0].sum())
        evaluator, points = Evaluator(modehop.from_pymc()), rng.normal(size=(20, 3))
    np.testing.assert_allclose(evaluator.parts(points)[1], points.clip(0).sum(axis=1))


def test_numpyros_transforms(numpyro, rng):
    from numpyro import distributions as d

    def model(count, *, y):
        angle = numpyro.sample("angle", d.VonMises(0.0, 8.0))
        with numpyro.plate("rows", 2):
            numpyro.sample("shares", d.Dirichlet(np.full(3, 4.0)))
        end = numpyro.sample("end", d.Gamma(numpyro.sample("count", d.Poisson(3), obs=count), 1))
        numpyro.sample("y", d.Normal(numpyro.sample("within", d.Uniform(0, end)) + angle), obs=y)

    assert_prior_is_normalised_and_drawn_from(modehop.from_numpyro(model, 9.0, y=1.0), rng)


def assert_relative(target, names, log_evidence, seed):
    result = modehop.sample(target, rng=seed)
    assert_evidence(result, log_evidence)
    [line] = [" ".join(part.split()) for part in str(result).split("\n\n") if "relative" in part]
    assert result.stats["evidence_is_relative"] and all(f" {name} " in line for name in names)


def test_pymcs_unnormalised_priors_are_named(pm, seed):
    with pm.Model():
        ordered = pm.distributions.transforms.ordered
        rising = pm.Normal("rising", shape=3, transform=ordered, initval=[-1, 0, 1])
        pm.Potential("tilt", rising.sum())
        assert_relative(modehop.from_pymc(), ["rising", "tilt"], 1.5 - math.log(6), seed)
    with pm.Model():
        pm.Normal("y", pm.Flat("level"), observed=300)
        assert_relative(modehop.from_pymc(), ["level"], 0, seed)


def test_numpyros_unnormalised_priors_are_named(numpyro, seed):
    from numpyro import distributions as d

    def model():
        level = numpyro.sample("level", d.ImproperUniform(d.constraints.positive, (), ()))
        numpyro.factor("decay", -2 * level)

    assert_relative(modehop.from_numpyro(model), ["level", "decay"], -math.log(2), seed)


def test_pymc_without_a_gradient_and_with_later_data(pm, seed):
    import pytensor.tensor as pt
    from pytensor.compile.ops import FromFunctionOp

    black_box = FromFunctionOp(lambda x: np.array(special.erf(x)), [pt.dscalar], [pt.dscalar], None)
    with pm.Model():
        pm.Normal("y", black_box(pm.Normal("x", 0, 0.5**0.5)), pm.Data("width", 0.1), observed=0)
        target = modehop.from_pymc()
        pm.set_data({"width": 50})
    result = modehop.sample(target, rng=seed)
    assert "n_gradients" not in result.stats
    assert_evidence(result, -math.log(2))  # as erf(x) is uniform


def test_pymc_refusals_name_the_variable(pm):
    with pm.Model(), pytest.raises(ValueError, match="discrete variables.*: count"):
        pm.Poisson("count", 3)
        modehop.from_pymc()
    with pm.Model(), pytest.raises(ValueError, match="density of y is random"):
        data = pm.Minibatch(np.arange(9.0), batch_size=3)
        pm.Normal("y", pm.Normal("x"), observed=data, total_size=9)
        modehop.from_pymc()
    with pytest.raises(ValueError, match="no variable to sample"):
        modehop.from_pymc(pm.Model())
    with pytest.raises(TypeError, match="must be a pymc.Model"):
        modehop.from_pymc(print)


def test_numpyro_refusals_name_the_site(numpyro):
    def subsampled():
        with numpyro.plate("rows", 9, subsample_size=3):
            numpyro.sample("x", numpyro.distributions.Normal())

    with pytest.raises(ValueError, match="discrete variables.*: count"):
        modehop.from_numpyro(lambda: numpyro.sample("count", numpyro.distributions.Poisson(3)))
    with pytest.raises(ValueError, match="plate rows is subsampled"):
        modehop.from_numpyro(subsampled)
    with pytest.raises(ValueError, match="no variable to sample"):
        modehop.from_numpyro(lambda: None)


def test_the_same_data_serve_nuts_in_single_precision(numpyro):
    import jax

    data = np.linspace(0, 1, 4)

    def model():
        x = numpyro.sample("x", numpyro.distributions.Normal())
        numpyro.sample("y", numpyro.distributions.Normal(x * data), obs=data)

    def nuts():
        kernel = numpyro.infer.NUTS(model)
        run = numpyro.infer.MCMC(kernel, num_warmup=2, num_samples=2, progress_bar=False)
        run.run(jax.random.PRNGKey(0))
        return run

    before, evaluator = nuts(), Evaluator(modehop.from_numpyro(model))
    [value] = evaluator.parts(np.array([[1 / 3]]))[1]
    assert value == pytest.approx(stats.norm(data / 3).logpdf(data).sum(), rel=1e-13)
    assert nuts().get_samples()["x"].tolist() == before.get_samples()["x"].tolist()


def test_jax_compiles_at_most_nine_times(seed):
    jax, shapes = pytest.importorskip("jax"), []

    @jax.jit
    def log_prob(x):
        shapes.append(x.shape)
        return -((x[:, 0] ** 2 - 4) ** 2) - x[:, 1] ** 2

    result = modehop.sample(log_prob, [1, 1], vectorized=True, batch_size=256, rng=seed)
    assert len(result.modes) == 2 and len(shapes) <= 9 and max(shapes) == (256, 2)


def test_a_run_with_no_draws_explains_its_missing_deterministic():
    numpyro = pytest.importorskip("numpyro")

    def model():
        numpyro.deterministic("twice", 2 * numpyro.sample("mu", numpyro.distributions.Normal()))

    with pytest.warns(modehop.ConvergenceWarning):
        result = modehop.sample(modehop.from_numpyro(model), max_time=0)
    with pytest.raises(KeyError, match="with no draws"):
        result["twice"]
