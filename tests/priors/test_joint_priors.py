"""Arrays, joint priors and constraints."""

import functools
import math

import numpy as np
import pytest
from models import assert_evidence, assert_mean, assert_same, gaussian, quietly
from scipy import stats

import modehop
from benchmarks.cases import joint_priors
from modehop._evaluation.evaluator import Evaluator
from modehop._priors import fitted
from modehop.priors import FromSamples, Ordered

each_case = pytest.mark.parametrize("name", joint_priors.MODELS)


@functools.cache
def built(name, seed, grad):
    case = joint_priors.case(name, seed, grad)
    return case, modehop.Target(**{"log_prob": case.log_prob, "vectorized": True, **case.options})


@each_case
def test_the_evidence_is_the_marginal_likelihood(name, seed):
    case, target = built(name, seed, False)
    result = modehop.sample(target, rng=seed)
    # A fit to 20,000 draws has its own noise, of about their count to the power of -1/2.
    error = math.hypot(result.log_evidence_error, 0.007 * name.startswith("from"))
    assert error < 0.05
    assert abs(result.log_evidence - case.reference.log_evidence) < 5 * error


@each_case
def test_gradients_pass_through_and_points_map_back(name, seed, rng):
    evaluator = Evaluator(built(name, seed, True)[1])
    points, step = evaluator.draw_prior(5, rng), 1e-6 * rng.normal(size=(5, evaluator.dim))
    _, gradients = evaluator.value_and_gradient(points)
    changes = (evaluator(points + step) - evaluator(points - step)) / 2
    np.testing.assert_allclose((gradients * step).sum(axis=1), changes, rtol=1e-3, atol=1e-9)
    user = evaluator.user_points(points)
    np.testing.assert_allclose(evaluator.user_points(evaluator.reachable_points(user)), user, 1e-4)


def test_the_densities_are_scipys(rng):
    flat = stats.multivariate_normal([1, 2], [[4, 2], [2, 1]], allow_singular=True)
    entries = {
        "a": stats.gamma([1, 2]),
        "fixed": 3,
        "flat": flat,
        "shares": stats.dirichlet([1, 2, 3]),
        "angle": (0, 6),
        "sorted": Ordered(stats.expon(), 2),
    }
    evaluator = Evaluator(modehop.Target(gaussian, prior=entries, periodic="angle"))
    x = evaluator.user_points(evaluator.draw_prior(20, rng))
    expected = (
        entries["a"].logpdf(x[:, :2]).sum(axis=1)
        + flat.logpdf(x[:, 3:5])
        + entries["shares"].logpdf(x[:, 5:8].T)
        + np.log(2 / 6)
        - x[:, 9:].sum(axis=1)
    )
    assert evaluator.dim == 9
    np.testing.assert_allclose(evaluator.mapped.log_density(x), expected)
    assert evaluator.mapped.stepped.tolist() == [name == "fixed" for name in evaluator.target.names]


def test_draws_follow_the_prior(rng):
    prior = {"s": stats.dirichlet([0.05, 2]), "u": Ordered((0, 1), 3), "a": (0, 1), "b": (0, 1)}
    target = modehop.Target(abs, prior=prior, pass_dict=True, constraint=lambda p: p["a"] > p["b"])
    evaluator = Evaluator(target)
    x = evaluator.user_points(evaluator.draw_prior(4000, rng))
    betas = [(0.05, 2), None, (1, 3), (2, 2), (3, 1), (2, 1), (1, 2)]
    for column, shapes in zip(x.T, betas, strict=True):
        assert shapes is None or stats.kstest(column, stats.beta(*shapes).cdf).pvalue > 1e-5


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_function_gets_arrays_of_the_right_shape(vectorized, rng):
    seen = {}
    prior = {
        "grid": stats.norm(np.zeros((2, 3))),
        "counts": stats.poisson([1, 5]),
        "one": stats.uniform([0]),
        "n": stats.randint(1, 4),
    }

    def log_prob(p):
        seen.update(p)
        return np.zeros(np.shape(p["n"]))

    target = modehop.Target(log_prob, prior=prior, pass_dict=True, vectorized=vectorized)
    Evaluator(target)(rng.normal(size=(4, 10)))
    rows = (4,) * vectorized
    assert [np.shape(one) for one in seen.values()] == [(*rows, 2, 3), (*rows, 2), (*rows, 1), rows]
    assert seen["counts"].dtype == np.int64 and (vectorized or type(seen["n"]) is int)
    assert target.names[5:] == ("grid[1,2]", "counts[0]", "counts[1]", "one[0]", "n")


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy 1.15")
def test_arrays_of_scipys_new_kind():
    entries = [stats.Normal(mu=[0, 5], sigma=2), stats.exp(stats.Normal(mu=[0, 1], sigma=1))]
    target = modehop.Target(gaussian, prior=[*entries, stats.Uniform(a=[0, 1], b=2)])
    user = Evaluator(target).user_points(np.array([1.0, 1, 1, 1, 0, 0]))
    np.testing.assert_allclose(user, [2, 7, np.e, np.e**2, 1, 1.5], 1e-5)


def test_results_keep_the_shapes(seed, tmp_path):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    prior = {"a": stats.loguniform(1, 99), "w": stats.dirichlet([9, 9]), "m": stats.norm([[0, 5]])}
    first = modehop.sample(lambda x: 0.0, prior=prior, rng=seed)
    first.with_derived(lambda p: {"sum": p["w"] + p["m"][:, :, 0]}).save(tmp_path / "saved")
    result = modehop.load(tmp_path / "saved")
    assert result["m"].shape == (*result.log_prob.shape, 1, 2) and result["sum"].ndim == 3
    assert result.modes[0]["m"].shape[1:] == (1, 2)
    np.testing.assert_array_equal(result["m"][..., 0, 1], result["m[0,1]"])
    assert result.summary().names[:4] == ("a", "w[0]", "w[1]", "m[0,0]")
    assert result._report.logarithmic.tolist() == [True] + [False] * 4
    figure = result.plot_corner(["m"], truths={"m": [[0, 5]]})
    assert figure.axes[-1].get_xlabel() == "m[0,1]"
    assert 5 in [line.get_xdata()[0] for line in figure.axes[-1].lines]
    pyplot.close(figure)
    moved = quietly(result.reweighted, prior=[*(prior | {"w": stats.dirichlet([10, 9])}).values()])
    assert_mean(moved["w"][..., 0], 10 / 19)
    assert_evidence(moved, 0)


def test_the_evidences_error_includes_the_constraints(seed):
    options = {"prior": [(0, 1)], "vectorized": True, "rng": seed, "max_evals": 3000}
    with pytest.warns(modehop.ConvergenceWarning, match="constraint leaves only 2e-05"):
        result = modehop.sample(lambda x: 0 * x[:, 0], constraint=lambda x: x < 2e-5, **options)
    assert result.log_evidence_error > 0.05
    with pytest.raises(ValueError, match="would drop this result's constraint"):
        result.reweighted(prior=[(0, 2)])


def test_an_array_can_be_periodic():
    prior = {"phases": stats.uniform(np.zeros(2), 6), "x": (0, 1)}
    assert Evaluator(modehop.Target(abs, prior=prior, periodic="phases")).period.tolist() == [
        1,
        1,
        0,
    ]


def above(x):
    return x[0] > x[1]


@pytest.mark.parametrize(
    ("stated", "log_evidence"),
    [
        ({"prior_transform": lambda u: 20 * u - 10, "dim": 2}, math.log(2 * math.pi / 400)),
        ({"bounds": [(-10, 10)] * 2}, math.log(math.pi)),
        ({"bounds": [(-10, 10)] * 2, "log_prior": gaussian}, math.log(math.pi / 2)),
    ],
)
def test_a_constraint_cuts_any_prior(stated, log_evidence, seed):
    calls = []

    def log_prob(x):
        calls.append(above(x))
        return gaussian(x)

    result = modehop.sample(log_prob, constraint=above, rng=seed, **stated)
    assert all(calls) and len(calls) == result.n_evals
    assert_evidence(result, log_evidence)
    expected = gaussian(result.draws) * (1 + ("log_prior" in stated))
    np.testing.assert_allclose(result.log_prob, expected, atol=1e-9)


def test_a_walk_in_the_users_coordinates_keeps_to_the_constraint(seed):
    target = modehop.Target(gaussian, prior=[stats.norm(np.zeros(2))], constraint=above)
    move = modehop.moves.RandomWalk(covariance=np.eye(2))
    result = quietly(modehop.ParallelTempering(target, [1], move=move).run, draws=50, rng=seed)
    assert above(result.draws.T).all()
    expected = 2 * gaussian(result.draws) - math.log(math.pi)
    np.testing.assert_allclose(result.log_prob, expected, atol=5 * 0.005)


def test_a_checkpoint_knows_its_joint_prior_and_its_constraint(tmp_path):
    def run(alpha=1, constraint=above, draws=40, checkpoint=tmp_path / "run"):
        target = modehop.Target(
            gaussian, prior=[stats.dirichlet([1, alpha])], constraint=constraint
        )
        sampler = modehop.ParallelTempering(target, [1])
        return quietly(sampler.run, warmup=20, draws=draws, rng=0, checkpoint=checkpoint)

    run(draws=20)
    assert_same(run(), run(checkpoint=None))
    for change in ({"alpha": 2}, {"constraint": None}, {"constraint": lambda x: x[0] > 0.4}):
        with pytest.raises(ValueError, match="another run"):
            run(**change)


DRAWS = np.random.default_rng(0).normal(size=(200, 2))


@pytest.mark.parametrize(
    ("entry", "options", "message"),
    [
        (stats.norm([0, 0], [1, -1]), {}, r"mass\[1\] has parameters"),
        (stats.norm([0, 0], [1, 1, 1]), {}, "mass has parameters whose shapes disagree"),
        (stats.norm(np.zeros(0)), {}, "mass has no elements"),
        (stats.dirichlet, {}, "mass is not frozen"),
        (stats.wishart(3, np.eye(2)), {}, "mass is a wishart"),
        (stats.dirichlet([1, 1]), {"periodic": "mass"}, r"mass\[0\] has a joint prior"),
        (stats.norm([0, 0]), {"dim": 1}, "2 entries, but dim is 1"),
        (Ordered(stats.poisson(3), 2), {}, "mass needs a continuous"),
        (Ordered(stats.norm([0, 1]), 2), {}, "mass needs a continuous distribution of one"),
        (Ordered((0, 1), 0), {}, "size of the prior of mass"),
        (FromSamples(np.append(DRAWS, np.nan)), {}, "mass needs finite draws.*400 has NaN"),
        (FromSamples(DRAWS.T), {}, r"mass needs many draws.*\(2, 200\)"),
        (FromSamples(DRAWS.round()), {}, "mass needs at least 40 different values"),
        (FromSamples(DRAWS @ [[1, 0, 1], [0, 1, 1]]), {}, "mass has a column that follows"),
        ((0, 1), {"constraint": lambda x: x[:, 0] > 2, "vectorized": True}, "nothing.* of mass"),
        ((0, 1), {"constraint": lambda x: x[0] - 0.5}, "constraint must return True or False"),
        (stats.norm([0, 0]), {"constraint": lambda x: x > 0}, r"one truth value.*\(2,\)"),
        ((0, 1), {"constraint": True}, "constraint must be a function"),
    ],
)
def test_a_bad_entry_is_refused_by_name(entry, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        modehop.Target(gaussian, prior={"mass": entry}, **options)


def test_a_bad_start_or_gradient_is_refused_by_name():
    prior = {"x": stats.norm([0, 0])}
    with pytest.raises(ValueError, match=r"x0 = \[0.0, 1.0\] does not meet the constraint"):
        modehop.sample(gaussian, [0, 1], prior=prior, constraint=above)
    with pytest.raises(ValueError, match="not a point that the prior can give"):
        modehop.sample(gaussian, [1, 0], prior=[Ordered((0, 1), 2)])
    with pytest.raises(ValueError, match=r"grad returned shape \(3,\) for x; expected \(2,\)"):
        modehop.sample(lambda x: (0.0, {"x": np.ones(3)}), prior=prior, grad=True)


@pytest.mark.parametrize("order", ["last", "first", "sorted", "by walker"])
def test_from_samples_keeps_a_light_mode_in_any_order(order, rng, monkeypatch):
    light = stats.multivariate_normal([4, 0], 0.04)
    draws = np.vstack([rng.normal(size=(2910, 2)), light.rvs(90, rng)])
    if order == "first":
        draws = draws[::-1]
    elif order == "sorted":
        draws = draws[draws[:, 0].argsort()]
    elif order == "by walker":  # thinning by two would skip the walker that has it
        monkeypatch.setattr(fitted, "MOST_DRAWS", 2000)
        draws = draws.reshape(2, -1, 2).swapaxes(0, 1).reshape(-1, 2)
    prior = fitted.Fitted("a", draws)
    points = light.rvs(500, rng)
    # Its weight and shape rest on 60 draws or more, which lose 0.05 and err by 0.1.
    assert abs(np.mean(prior.log_density(points) - light.logpdf(points)) - np.log(0.03)) < 0.5


def test_an_absurd_size_of_ordered_is_refused():
    with pytest.raises(ValueError, match="size of the prior of x0 must be at most 100,000"):
        modehop.Target(gaussian, prior=[Ordered((0, 1), 10**9)])
