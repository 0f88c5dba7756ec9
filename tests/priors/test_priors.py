"""Priors by name, as distributions or as a transform."""

import pickle

import numpy as np
import pytest
from models import METHODS, SAMPLERS, assert_evidence, assert_mean, assert_same, gaussian, quietly
from scipy import integrate, special, stats

import modehop
from modehop._evaluation.evaluator import Evaluator
from modehop._priors.marginals import marginal_of

HAS_NEW_KIND = hasattr(stats, "Binomial")
FAMILIES = [
    stats.norm(3, 1e-9),
    stats.uniform(-2, 5),
    stats.loguniform(1e-8, 1e8),
    stats.loguniform(1, 10, loc=4),
    stats.beta(0.5, 0.5),
    stats.gamma(0.1),
    stats.cauchy(),
    stats.truncnorm(1, 4),
    stats.triang(0.3),
    stats.vonmises(2, loc=1),
    stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3]), density=True),
]


def bump(x, centre, width):
    return np.exp(-0.5 * ((x - centre) / width) ** 2)


def assert_right(result, log_evidence, means):
    assert not result.warnings
    assert_evidence(result, log_evidence)
    summary = result.summary()
    assert (abs(summary["mean"] - means) <= 5 * summary["mcse"]).all(), summary


def by_quadrature(prior, likelihood):
    """The log evidence and the mean."""
    mass, first = (
        integrate.quad(lambda u, k=k: likelihood(prior.ppf(u)) * prior.ppf(u) ** k, 0, 1)[0]
        for k in (0, 1)
    )
    return np.log(mass), first / mass


@pytest.mark.parametrize("distribution", FAMILIES)
def test_each_map_has_its_distributions_quantiles(distribution, rng):
    z = rng.uniform(-4.5, 4.5, 2000)
    marginal = marginal_of("prior", distribution)
    x = marginal.from_normal(z)
    np.testing.assert_allclose(special.ndtri(distribution.cdf(x)), z, atol=2e-5)
    np.testing.assert_allclose(marginal.to_normal(x), z, atol=2e-5)
    np.testing.assert_allclose(marginal.log_density(x), distribution.logpdf(x), atol=1e-9)


def test_both_tails_keep_their_digits():
    z = np.array([-30.0, -12, 12, 30])
    np.testing.assert_allclose(marginal_of("", stats.lognorm(1)).from_normal(z), np.exp(z))
    np.testing.assert_allclose(marginal_of("", stats.expon()).from_normal(z), -special.log_ndtr(-z))
    np.testing.assert_allclose(marginal_of("", (-1, 0)).from_normal(z[2:]), -special.ndtr(-z[2:]))


@pytest.mark.parametrize(
    "distribution",
    [
        stats.randint(1, 6),
        stats.poisson(40),
        stats.geom(1e-6),
        stats.zipf(4),
        stats.rv_discrete(values=([0.5, 2, 7], [0.2, 0.3, 0.5])),
    ],
)
def test_discrete_maps(distribution, rng):
    z, marginal = rng.uniform(-4, 4, 1000), marginal_of("prior", distribution)
    x = marginal.from_normal(z)
    np.testing.assert_array_equal(x, distribution.ppf(special.ndtr(z)))
    np.testing.assert_array_equal(marginal.from_normal(marginal.to_normal(x)), x)


@pytest.mark.skipif(not HAS_NEW_KIND, reason="needs a newer SciPy")
def test_distributions_of_the_new_kind():
    z = np.linspace(-4, 4, 30)
    for new, frozen in (
        (stats.Normal(), stats.norm()),
        (stats.Normal(mu=1, sigma=2), stats.norm(1, 2)),
        (stats.Uniform(a=1, b=3), stats.uniform(1, 2)),
        (stats.truncate(stats.Normal(), lb=1, ub=4), stats.truncnorm(1, 4)),
        (stats.Binomial(n=9, p=0.3), stats.binom(9, 0.3)),
    ):
        first, second = marginal_of("", new), marginal_of("", frozen)
        np.testing.assert_allclose(x := first.from_normal(z), second.from_normal(z))
        np.testing.assert_allclose(first.log_density(x), second.log_density(x))


@pytest.mark.parametrize(
    ("prior", "centre", "width"),
    [
        (stats.norm(0, 2), 1, 0.5),
        (stats.beta(0.5, 0.5), 0.9, 0.3),
        (stats.truncnorm(1, 4), 0, 1),
        (stats.cauchy(), 6, 2),
    ],
    ids=["normal", "beta", "truncated", "heavy-tailed"],
)
def test_evidence_and_mean_under_one_distribution(seed, prior, centre, width):
    def log_likelihood(x):
        return gaussian((x - centre) / width)

    result = modehop.sample(log_likelihood, prior=[prior], vectorized=True, rng=seed)
    assert_right(result, *by_quadrature(prior, lambda x: bump(x, centre, width)))
    expected = log_likelihood(result.draws) + prior.logpdf(result.draws[..., 0])
    np.testing.assert_allclose(result.log_prob, expected, atol=1e-9)


def test_modes_eleven_decades_apart(seed):
    def log_likelihood(x):
        return np.logaddexp(gaussian((np.log10(x) + 6) / 0.1), gaussian((np.log10(x) - 5) / 0.1))

    prior = [stats.loguniform(1e-8, 1e8)]
    result = modehop.sample(log_likelihood, prior=prior, vectorized=True, rng=seed)
    mean = 0.5e5 * np.exp(0.5 * (0.1 * np.log(10)) ** 2)
    assert_right(result, np.log(2 * 0.1 * np.sqrt(2 * np.pi) / 16), mean)
    places = sorted(mode.location[0] for mode in result.modes)
    np.testing.assert_allclose(np.log10(places), [-6, 5], atol=0.05)


def test_discrete_periodic_and_fixed_parameters_by_name(seed):
    def log_likelihood(p):
        assert p["epoch"] == 3.2
        return np.log([1, 2, 3, 4, 5])[p["count"] - 1] + 2 * np.cos(p["phase"])

    prior = {"count": stats.randint(1, 6), "epoch": 3.2, "phase": (0, 2 * np.pi)}
    result = modehop.sample(
        log_likelihood, prior=prior, periodic=["phase"], pass_dict=True, rng=seed
    )
    assert not result.warnings and result.names == tuple(prior)
    assert_evidence(result, np.log(3 * special.i0(2)))
    assert (result["epoch"] == 3.2).all() and result.summary()["mean"][1] == 3.2
    assert_mean(result["count"], 55 / 15)
    assert_mean(np.exp(1j * result["phase"]).real, special.i1(2) / special.i0(2))
    with pytest.raises(KeyError, match=r"'counts' is not one of.*'count'"):
        result["counts"]


def test_a_discrete_parameter_may_be_certain(seed):
    result = modehop.sample(
        lambda x: gaussian((x - [2, 0]) / [0.01, 1]),
        prior=[stats.randint(1, 4), stats.norm()],
        vectorized=True,
        rng=seed,
    )
    assert_right(result, -np.log(3 * np.sqrt(2)), [2, 0])


@pytest.mark.parametrize("logarithmic", [False, True])
def test_a_posterior_twelve_prior_widths_out(seed, logarithmic):
    scale = np.log if logarithmic else np.asarray
    result = modehop.sample(
        lambda x: gaussian((scale(x) - 12) / 0.1),
        prior=[stats.lognorm(1) if logarithmic else stats.norm()],
        vectorized=True,
        rng=seed,
    )
    mean, variance = 12 / 1.01, 0.01 / 1.01
    evidence = 0.5 * np.log(variance) - 72 / 1.01
    assert_right(result, evidence, np.exp(mean + variance / 2) if logarithmic else mean)


def test_an_ordering_transform_that_works_in_place(seed):
    def ordered(u):
        assert ((u > 0) & (u < 1)).all()
        u[:, 1] = np.sqrt(u[:, 1])
        u[:, 0] *= u[:, 1]
        return 20 * u - 10

    result = modehop.sample(gaussian, prior_transform=ordered, dim=2, vectorized=True, rng=seed)
    assert_right(result, np.log(2 * np.pi / 400), np.array([-1, 1]) / np.sqrt(np.pi))


def test_a_posterior_beyond_the_digits_of_the_cube_is_warned_of(seed):
    with pytest.warns(modehop.ConvergenceWarning, match="end of the unit cube along far"):
        modehop.sample(
            lambda x: gaussian(x - 24),
            prior_transform=special.ndtri,
            names=["far"],
            vectorized=True,
            max_evals=20_000,
            rng=seed,
        )


def prior_draws(evaluator, count, rng):
    """From a stream of their own, as the inverse starts from the draws of the seed 0."""
    return evaluator.user_points(evaluator.draw_prior(count, rng.spawn(1)[0]))


def test_a_transform_is_inverted_for_starts(rng):
    def transform(u):
        return [10 ** (16 * u[0] - 8), u[1] * u[2], np.floor(3 * u[3]), special.ndtri(u[2])]

    evaluator = Evaluator(modehop.Target(gaussian, 4, prior_transform=transform))
    points = prior_draws(evaluator, 30, rng)
    found = evaluator.user_points(evaluator.working_points("x0", points))
    np.testing.assert_allclose(found, points, rtol=1e-6)
    with pytest.raises(ValueError, match=r"x0 = .* is not a point that the prior can give"):
        evaluator.working_points("x0", np.array([[1, 2, 0, 0.0]]))


def assert_inverted(transform, rng):
    evaluator = Evaluator(modehop.Target(gaussian, 3, prior_transform=transform, vectorized=True))
    points = prior_draws(evaluator, 20, rng)
    found = evaluator.user_points(evaluator.working_points("x0", points))
    np.testing.assert_allclose(found, points, rtol=1e-8)


@pytest.mark.parametrize("values", [4096, 10**6, 10**9])
def test_a_start_may_be_one_of_very_many_integers(rng, values):
    def transform(u):
        first = np.floor(values * u[:, 2])
        return np.column_stack([first, 1 + u[:, 0] ** 2, first - np.floor(9999 * u[:, 1])])

    assert_inverted(transform, rng)


@pytest.mark.xfail(raises=ValueError, strict=True, reason="Newton's steps undo the bisection")
def test_such_an_integer_may_share_its_coordinate_with_a_real_number(rng):
    def transform(u):
        return np.column_stack([u[:, 2], u[:, 0] * u[:, 1], np.floor(9999 * u[:, 1])])

    assert_inverted(transform, rng)


PRIOR = {"a": stats.gamma(2), "fixed": 7, "b": (-3, 5)}


def named(p):
    return -0.5 * (p["a"] - 1) ** 2 - 0.5 * p["b"] ** 2, p["a"] * p["fixed"]


class Pickling:
    def map(self, function, tasks):
        return [function(pickle.loads(pickle.dumps(task))) for task in tasks]


def run_named(method, prior=PRIOR, **options):
    target = modehop.Target(named, prior=prior, pass_dict=True, vectorized=True)
    options = {"rng": 0, "draws": 100, **options}
    if method == "sample":
        return quietly(modehop.sample, target, max_evals=8000, **options)
    sampler = modehop.HAT(target, modes=[1, 7, 0]) if method == "hat" else SAMPLERS[method](target)
    return quietly(sampler.run, warmup=200, **options)


@pytest.mark.parametrize("method", METHODS[1:])
def test_the_classes_take_a_prior_and_need_no_start(seed, method):
    result = run_named(method, draws=300, chains=24, rng=seed)
    assert_mean(result["a"], by_quadrature(PRIOR["a"], lambda a: bump(a, 1, 1))[1])
    np.testing.assert_allclose(result.blobs, 7 * result["a"])
    assert all(mode.location[1] == 7 for mode in result.modes)


def test_a_move_of_your_own_sees_your_coordinates(seed):
    def neighbour(state, beta, rng):
        return state + rng.choice([-1, 1]), 0.0

    target = modehop.Target(lambda x: np.log(x[0]), prior=[stats.randint(1, 4)])
    sampler = modehop.ParallelTempering(target, [1, 0.3], move=modehop.moves.Proposal(neighbour))
    result = quietly(sampler.run, 1, draws=1000, warmup=10, rng=seed)
    assert_mean(result.draws[..., 0], 14 / 6)


def test_a_given_covariance_is_refused_with_a_fixed_parameter():
    target, walk = modehop.Target(gaussian, prior=[(0, 1), 2]), modehop.moves.RandomWalk(1.0)
    with pytest.raises(ValueError, match="leave covariance out"):
        modehop.ParallelTempering(target, move=walk).run()


def test_a_compiled_likelihood_under_a_prior(seed):
    compiled = modehop.targets.StandardGaussian(9).log_prob
    result = modehop.sample(compiled, prior=[stats.norm(2, 1)] + [1] * 8, threads=2, rng=seed)
    assert_right(result, compiled([0] + [1] * 8) - 1 - 0.5 * np.log(2), [1] * 9)


@pytest.mark.parametrize("method", ["sample", "parallel"])
def test_pools_and_checkpoints_change_nothing(method, tmp_path):
    whole, path = run_named(method), tmp_path / "run"
    assert_same(run_named(method, pool=Pickling()), whole)
    run_named(method, checkpoint=path, draws=40)
    np.testing.assert_array_equal(run_named(method, checkpoint=path).draws, whole.draws)
    np.testing.assert_array_equal(modehop.load(path)["b"], whole["b"])
    with pytest.raises(ValueError, match="another run: prior was"):
        run_named(method, PRIOR | {"a": stats.gamma(2.1)}, checkpoint=path)


def test_an_earlier_result_gives_the_starts(seed):
    def needles(x):
        return np.logaddexp(gaussian((x - 3) / 1e-4), gaussian(x + 3) - 2 * np.log(1e4))

    options = {"vectorized": True, "rng": seed, "max_evals": 30_000}
    earlier = quietly(modehop.sample, needles, [[3, 3], [-3, -3]], **options)
    result = quietly(modehop.sample, needles, earlier, prior=[(-9, 9)] * 2, **options)
    assert_mean(result.draws[..., 0] > 0, 0.5)
    with pytest.raises(ValueError, match="wholly outside"):
        modehop.sample(needles, earlier, bounds=[(20, 30)] * 2)


def test_an_exception_gives_the_point_in_your_coordinates():
    with pytest.raises(ZeroDivisionError) as caught:
        modehop.sample(lambda x: 1 / 0, [1500, 7], prior=[(1000, 2000), 7])
    assert "[1500.0, 7.0]" in caught.value.__notes__[0]
    with pytest.raises(ZeroDivisionError) as caught:
        modehop.sample(gaussian, [1], log_prior=lambda x: 1 / 0)
    assert caught.value.__notes__[0].startswith("log_prior")


def test_draws_that_span_decades_get_a_log_axis():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    target = modehop.Target(lambda x: 0.0, prior=[stats.loguniform(1e-8, 1), (0, 1)])
    result = quietly(modehop.ParallelTempering(target, [1]).run, draws=300, rng=0)
    assert [axes.get_yscale() for axes in result.plot().axes[:2]] == ["log", "linear"]
    assert [axes.get_xscale() for axes in result.plot_corner().axes[2:]] == ["log", "linear"]
    pyplot.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": {"mass": stats.norm}}, "mass is not frozen"),
        ({"prior": {"mass": stats.gamma}}, "mass is not frozen"),
        ({"prior": {"mass": stats.norm(0, -1)}}, "mass has parameters"),
        ({"prior": {"mass": (2, 1)}}, "mass is an empty range"),
        ({"prior": {"mass": (1, 1)}}, "mass is an empty range.*fix"),
        ({"prior": {"mass": (0, np.inf)}}, "mass must have finite ends"),
        ({"prior": {"mass": "wide"}}, "mass must be a SciPy distribution"),
        ({"prior": (0, 1)}, "fixes every parameter"),
        ({"prior": stats.norm()}, "prior must be a dict or a list"),
        ({"prior": {"mass": (0, 1)}, "periodic": ["phase"]}, "'phase', which is not one of"),
        ({"prior": {"mass": stats.norm()}, "periodic": "mass"}, "mass is periodic"),
        ({"prior": {"mass": (0, 1)}, "x0": [2]}, r"mass of x0 = \[2.0\] is outside"),
        ({"prior": [(0, 1)], "bounds": [(0, 1)]}, "prior and bounds cannot both"),
        ({"prior": [(0, 1)], "pass_dict": True}, "pass_dict needs names"),
        ({"prior_transform": abs}, "dim must be given"),
        ({"prior_transform": lambda u: u[:1], "dim": 2}, r"prior_transform.*\(1,\).*\(2,\)"),
        ({"prior_transform": lambda u: u * np.nan, "names": ["mass"]}, "NaN for mass"),
        ({"prior_transform": lambda u: None, "dim": 1}, "prior_transform must return"),
        ({"bounds": {"mass": (0, 1)}}, "bounds.*prior="),
        ({"x0": {"mass": 1}}, "x0.*prior="),
        ({"x0": [1], "log_prior": [stats.norm()]}, "log_prior.*prior="),
        ({"bounds": [(0, None)]}, "x0 is needed"),
        ({"bounds": [(0, 1), (2, 2)]}, r"bounds\[1\] are equal.*prior="),
        ({}, "x0 is needed"),
    ],
)
def test_a_bad_prior_is_refused_by_name(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        modehop.sample(gaussian, **options)


@pytest.mark.parametrize("width", [0.04, 0.2, 4])
def test_a_start_at_a_gps_time_is_found_in_a_transform(width):
    gps = 1126259642.4
    target = modehop.Target(lambda x: 0.0, 2, prior_transform=lambda u: [u[0], gps + width * u[1]])
    starts = np.array([[0.3, gps + 0.65 * width], [0.7, gps + 0.115 * width]])
    found = target._prior.to_user(target._prior.to_working(starts))
    assert abs(found - starts).max() < 2e-4 * width
