"""What reweighting knows of the old prior's support, and a change of likelihood."""

import functools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from models import assert_evidence, assert_mean, gaussian, quietly, run
from results import exact
from scipy import stats

import modehop
from modehop.priors import Ordered

warns = functools.partial(pytest.warns, modehop.ConvergenceWarning)


def flat(x):
    return np.zeros(len(x))


def of_prior(rng, prior, tmp_path):
    """Exact draws of a prior with no data, read back from a file, as one mode."""
    target = modehop.Target(flat, prior=prior, vectorized=True)
    draws = target._prior.to_user(target._prior.draw(4000, rng))
    exact.Shape(flat, draws, model={"prior": prior}).result(rng, known=1).save(tmp_path / "run")
    return modehop.load(tmp_path / "run")


@pytest.fixture
def light(rng):
    """A mode of 1% at 3 and the rest at -3, both 40 widths from a bound."""
    model = {"prior": [(-5, 5)]}
    return exact.gaussians(rng, [[-3], [3]], 0.05, [0.99, 0.01], 12_000, model=model).result(rng)


@pytest.mark.parametrize("width", [2, 2.5, 3])
def test_a_light_mode_is_raised_by_its_plain_weights_and_is_not_called_cut(light, width):
    prior = stats.norm(3, width)
    plain = np.average(light["x0"] > 0, weights=prior.pdf(light["x0"]))
    result = light.reweighted(prior=[prior])
    assert np.mean(result["x0"] > 0) == pytest.approx(plain, abs=0.005)
    assert not result.warnings


def test_a_light_mode_that_a_bound_cuts_is_called_cut(rng):
    shape = exact.gaussians(
        rng, [[-3], [5]], 0.05, [0.99, 0.01], 40_000, model={"prior": [(-5, 5)]}
    )
    shape = replace(shape, draws=5 - abs(5 - shape.draws), peaks=())
    with warns(match="lets x0 pass 5"):
        shape.result(rng).reweighted(prior=[(-9, 9)])


GAPPED = stats.rv_histogram(([1, 0, 1], [0, 1, 2, 3]), density=False)()
EVEN = stats.rv_discrete(values=([0, 2, 4], [0.3, 0.4, 0.3]))
HALVES = stats.rv_discrete(values=([0, 0.5, 1], [0.3, 0.4, 0.3]))
PLANE = stats.multivariate_normal([0, 0], [[1, 1], [1, 1]], allow_singular=True)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (Ordered(stats.norm(), 2), stats.norm([0, 0]), r"lets a\[1\] fall below a\[0\]"),
        (Ordered((0, 1), 3), stats.dirichlet([1, 1, 1]), None),
        (stats.randint(0, 4), stats.randint(0, 9), "lets a pass 3"),
        (stats.randint(0, 2), HALVES, "lets a lie between the integers"),
        (EVEN, stats.randint(0, 5), "lets a be 1"),
        (GAPPED, (0, 3), "lets a be 1.5"),
        (2, stats.randint(0, 5), "lets a pass 2"),
        (stats.loguniform(1, 100), stats.loguniform(0.1, 100), "lets a pass 1"),
    ],
)
def test_a_prior_beyond_the_old_support_warns(old, new, words, rng, tmp_path):
    result = of_prior(rng, {"a": old, "b": (0, 1)}, tmp_path)
    with warns(match=words) if words else pytest.raises(ValueError, match="excludes every draw"):
        result.reweighted(prior={"b": (0, 1), "a": new})


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (stats.dirichlet([1, 1, 1]), stats.uniform(np.zeros(3), 1)),
        (stats.poisson(3), stats.gamma(3)),
        (0.5, (0, 1)),
        (PLANE, stats.norm([0, 0])),
    ],
)
def test_a_prior_with_a_dimension_more_is_refused(old, new, rng, tmp_path):
    result = of_prior(rng, {"a": old, "b": (0, 1)}, tmp_path)
    with pytest.raises(ValueError, match=r"lets a\S* vary freely"):
        result.reweighted(prior={"a": new, "b": (0, 1)})


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (Ordered(stats.norm(), 2), Ordered(stats.norm(0, 0.8), 2)),
        (Ordered((0, 2), 2), stats.uniform([0, 1], 1)),
        (stats.norm([0, 0]), Ordered(stats.norm(), 2)),
        (stats.dirichlet([1, 1, 1]), stats.dirichlet([2, 1, 2])),
        (stats.poisson(3), stats.binom(6, 0.4)),
        (stats.randint(0, 5), EVEN),
        (stats.randint(0, 3), 1),
        (GAPPED, GAPPED),
    ],
)
def test_a_prior_within_the_old_support_keeps_the_evidence_of_no_data(old, new, rng, tmp_path):
    result = of_prior(rng, {"a": old, "b": (0, 1)}, tmp_path).reweighted(prior=[new, (0, 1)])
    assert not result.warnings
    assert_evidence(result, 0)


def test_an_earlier_release_shows_its_order_and_its_shares_by_its_draws(rng, tmp_path):
    prior = {"a": Ordered((0, 1), 2), "s": stats.dirichlet([1, 1])}
    result = of_prior(rng, prior, tmp_path)
    result._report.support = None
    with warns(match="fall below"):
        result.reweighted(prior=prior | {"a": stats.uniform([0, 0])})
    with pytest.raises(ValueError, match="vary freely"):
        result.reweighted(prior=prior | {"s": stats.uniform([0, 0])})


@pytest.mark.parametrize(
    ("allows", "words"),
    [
        (lambda x: (x[:, 0] > 0) & (abs(x) < 9).all(axis=1), "lets x0 pass"),
        (lambda x: (x[:, 0] > x[:, 1]) & (abs(x) < 9).all(axis=1), "which the old one forbade"),
        (lambda x: (abs(x) < 9).all(axis=1), None),
    ],
)
def test_the_walls_of_a_log_prior_are_known(allows, words):
    model = {"log_prior": lambda x: np.where(allows(x), 0, -np.inf), "vectorized": True}
    result = run("sample", gaussian, model, draws=2000, max_evals=None)
    assert not result.reweighted(prior=[(0.5, 9), (-9, 0.5)]).warnings
    if words:
        with warns(match=words):
            result.reweighted(prior=[(-20, 20)] * 2)
    else:
        assert_evidence(result.reweighted(prior=[(-20, 20)] * 2), np.log(2 * np.pi / 1600))


def test_a_mode_that_one_reweighting_dropped_is_missed_by_the_next(light, tmp_path):
    for first in [(-5, 0)], [stats.norm(-3, 1)]:
        light.reweighted(prior=first).save(tmp_path / "run")
        dropped = modehop.load(tmp_path / "run")
        assert not dropped.reweighted(prior=[(-4, -1)]).warnings
        with warns(match="an earlier reweighting left out"):
            dropped.reweighted(prior=[stats.norm(3, 3)])


@pytest.fixture
def mirrored(rng):
    model = {"prior": {"a": (-5, 5)}}
    return exact.relabelled(rng, [[2]], [1], exact.mirror(1), model=model).result(rng)


def test_a_ratio_on_a_folded_result_is_judged_at_every_copy(mirrored):
    new = stats.norm(2, 1)
    with pytest.warns(UserWarning, match="treats the copies of a mode differently"):
        result = mirrored.folded().reweighted(lambda p: new.logpdf(p["a"]) + np.log(10))
    assert_evidence(result, np.log(5 * stats.norm(2, np.hypot(1, 0.1)).pdf([-2, 2]).sum()))
    named = mirrored.folded().with_derived(lambda p: {"size": p["a"]})
    result = named.reweighted(lambda p: 5 * (p["size"] - 2))
    assert [mode.copies for mode in result.modes] == [2]
    assert_mean(result["size"], 2.05)


def test_a_ratio_that_cannot_be_judged_at_every_copy_warns(mirrored, tmp_path):
    folded = mirrored.folded()
    folded.save(tmp_path / "run")
    with warns(match="judged at one copy"):
        folded.reweighted(-folded["a"])
    with warns(match="judged at one copy"):
        modehop.load(tmp_path / "run").reweighted(lambda p: -p["a"])


def cheap(p, shift, *, scale):
    return -0.5 * ((p["a"] - shift) / scale) ** 2 + 0 * p["n"]


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_new_likelihood_is_called_as_the_old_was_and_once_at_each_draw(vectorized, seed):
    result = quietly(
        modehop.sample,
        cheap,
        prior={"a": stats.norm(), "n": stats.randint(0, 2)},
        pass_dict=True,
        vectorized=vectorized,
        args=(1,),
        kwargs={"scale": 1},
        max_evals=8000,
        rng=seed,
    )
    seen = []

    def dearer(p, shift, *, scale):
        assert np.asarray(p["n"]).dtype.kind == "i"
        seen.extend(np.ravel(p["a"]))
        return cheap(p, shift + 0.5, scale=0.8 * scale)

    new = result.reweighted(log_likelihood=dearer)
    distinct = len(np.unique(np.concatenate(result.draws), axis=0))
    assert len(seen) == distinct == new.n_evals - result.n_evals
    assert_evidence(new, stats.norm(0, np.hypot(1, 0.8)).logpdf(1.5) + np.log(0.8 * 2.506628))
    assert_mean(new["a"], 1.5 / 1.64)
    np.testing.assert_allclose(new.log_likelihood, -0.5 * ((new["a"] - 1.5) / 0.8) ** 2)
    np.testing.assert_allclose(
        new.log_prob - new.log_likelihood, stats.norm.logpdf(new["a"]) - np.log(2)
    )
    assert new.best_fit.point[0] == pytest.approx(1.5, abs=0.02)
    with ThreadPoolExecutor(2) as pool:
        pooled = result.reweighted(log_likelihood=dearer, pool=pool)
    np.testing.assert_array_equal(pooled.draws, new.draws)


@pytest.mark.parametrize(
    "model", [{}, {"prior_transform": lambda u: 20 * u - 10}, {"prior": [(-10, 10)]}]
)
def test_a_new_likelihood_of_a_saved_result(model, rng, tmp_path):
    exact.pair(rng, 0, 1, model=model).result(rng).save(tmp_path / "run")
    result = modehop.load(tmp_path / "run").reweighted(log_likelihood=lambda x: -(x[:, 0] ** 2))
    assert_evidence(result, -0.5 * np.log(2))
    assert_mean(result["x0"] ** 2, 0.5)
    assert np.ptp(result.log_prob + result["x0"] ** 2) < 1e-9


def test_a_bad_likelihood(light):
    with pytest.raises(TypeError, match="log_likelihood must be a function"):
        light.reweighted(log_likelihood=light.log_prob)
    with pytest.raises(TypeError, match="pool is for log_likelihood"):
        light.reweighted(prior=[(-5, 5)], pool=object())
    with pytest.raises(ValueError, match="-inf or NaN at every draw"):
        light.reweighted(log_likelihood=lambda x: flat(x) - np.inf)
    with pytest.warns(RuntimeWarning, match="log_likelihood was NaN"):
        light.reweighted(
            log_likelihood=lambda x: np.where(x[:, 0] > 0, np.nan, -200 * (x[:, 0] + 3) ** 2)
        )
    with warns(match="cannot support this change of likelihood"):
        light.reweighted(log_likelihood=lambda x: -200 * (x[:, 0] + 2.7) ** 2)
