"""Folded copies, single modes, derived quantities and changes of prior."""

import pickle

import numpy as np
import pytest
from models import assert_evidence, assert_mean, run, two_modes
from results import exact
from scipy import stats

import modehop
from modehop._engine.symmetry import Group

PLANETS = ["period1", "mass1", "period2", "mass2", "period3", "mass3"]
SOLUTIONS = np.array([[10, 3, 20, 1, 40, 2], [10, 3, 20, 1, 5, 2]])


@pytest.fixture
def planets(rng):
    group, model = exact.permutations(3, 2), {"prior": dict.fromkeys(PLANETS, (0, 50))}
    return exact.relabelled(rng, SOLUTIONS, [0.7, 0.3], group, model=model).result(rng)


def test_folding_gives_the_solutions_with_shared_parts_under_one_name(planets, tmp_path):
    before = planets.draws.copy()
    planets.save(tmp_path / "run")
    planets.folded().save(tmp_path / "folded")
    loaded = modehop.load(tmp_path / "run").folded(), modehop.load(tmp_path / "folded")
    for folded in planets.folded(), *loaded:
        assert [mode.copies for mode in folded.modes] == [6, 6] and not folded.warnings
        np.testing.assert_allclose([mode.location for mode in folded.modes], SOLUTIONS, atol=0.1)
        assert_mean(folded["period3"] > 30, 0.7)
        assert folded["period1"].std() < 0.11 and folded.folded() is folded
    assert [mode.copies for mode in planets.modes] == [1] * 12
    np.testing.assert_array_equal(planets.draws, before)


def test_the_report_leads_with_the_solutions_and_what_parts_them(planets):
    text = repr(planets)
    assert "12 modes are relabelled or mirrored copies of 2 solutions" in text
    assert "solution weight copies period3 0" in " ".join(text.split())
    for report in text, planets._repr_html_():
        assert "The solutions differ most in period3." in report
    row = next(line for line in text.splitlines() if line.startswith("period1"))
    assert float(row.split()[1]) == pytest.approx(10, abs=0.02)


def test_the_report_finds_the_parameters_that_differ_among_many(rng):
    means = 9 * np.array([np.zeros(12), np.eye(12)[7], np.eye(12)[10]])
    assert "The modes differ most in x7 and x10." in repr(exact.gaussians(rng, means).result(rng))


def test_a_mirror_in_logs_and_a_half_turn_are_folded(rng):
    def log_prob(x):
        side = np.sign(np.log(x[:, 0]))
        return -50 * (abs(np.log(x[:, 0])) - 2) ** 2 + 20 * side * np.cos(x[:, 1])

    side = rng.choice([-1, 1], 4000)
    turned = rng.vonmises(0, 20, 4000) + np.pi * (side < 0)
    draws = np.c_[np.exp(side * rng.normal(2, 0.1, 4000)), turned % (2 * np.pi)]
    group = Group(
        np.array([[0, 1]] * 2), np.array([[1.0, 1], [-1, 1]]), np.array([[0, 0], [0, 0.5]])
    )
    model = {"prior": [stats.loguniform(0.01, 100), (0, 2 * np.pi)], "periodic": [1]}
    folded = exact.Shape(log_prob, draws, model=model, group=group).result(rng).folded()
    assert [mode.copies for mode in folded.modes] == [2]
    np.testing.assert_allclose(log_prob(folded.draws.reshape(-1, 2)), log_prob(draws), atol=1e-6)
    assert (folded["x0"] > 1).all() and (abs(folded["x1"] - np.pi) <= np.pi).all()


def test_a_mode_is_a_result_of_its_own(planets):
    folded = planets.folded().with_derived(lambda p: {"twice": 2 * p["period3"]})
    light = folded.modes[1]
    np.testing.assert_array_equal(light["twice"], 2 * light.draws[:, 4])
    summary = light.summary(quantiles=[0.5])
    assert abs(summary["mean"][-1] - 10) < 5 * summary["mcse"][-1] < 0.05
    assert light.log_evidence == pytest.approx(folded.log_evidence + np.log(light.weight))


def test_derived_quantities_follow_the_fold_or_say_why_not(planets, tmp_path):
    derived = planets.with_derived(
        lambda p: {"first": p["period1"], "total": p["mass1"] + p["mass2"] + p["mass3"]}
    )
    np.testing.assert_array_equal(derived.folded()["first"], planets.folded()["period1"])
    derived.save(tmp_path / "run")
    for stored in modehop.load(tmp_path / "run"), pickle.loads(pickle.dumps(derived)):
        np.testing.assert_array_equal(stored.folded()["total"], derived["total"])
        with pytest.raises(KeyError, match="'first' differs between the copies"):
            stored.folded()["first"]


def test_a_derived_array_has_a_row_for_each_element(planets):
    derived = planets.with_derived(lambda p: {"pair": np.stack([p["mass1"], p["mass2"]], -1)})
    assert derived["pair"].shape == (2, 2500, 2) and derived.draws is planets.draws
    np.testing.assert_array_equal(derived["pair[1]"], planets["mass2"])
    assert derived.summary().names == (*PLANETS, "pair[0]", "pair[1]")
    with pytest.raises(KeyError, match="'pair' is not one of"):
        planets["pair"]


@pytest.mark.parametrize(
    ("function", "error", "words"),
    [
        (lambda p: p["mass1"], TypeError, "must return a dict"),
        (lambda p: {"mass1": p["mass2"]}, ValueError, "'mass1' is a parameter already"),
        (lambda p: {"m": p["mass1"].ravel()}, ValueError, r"'m' has shape \(5000,\)"),
        (lambda p: {"m": "heavy"}, TypeError, "'m' must be an array of real numbers"),
        (lambda p: p["mass1"].sort(), ValueError, "read-only"),
    ],
)
def test_a_bad_derivation(planets, function, error, words):
    with pytest.raises(error, match=words):
        planets.with_derived(function)


def test_the_numbers_in_dict_blobs_have_names(tmp_path):
    result = run("parallel", lambda x: (two_modes(x), {"sum": x.sum(), "twice": 2 * x, "tag": "a"}))
    result.save(tmp_path / "run")
    for each in result, modehop.load(tmp_path / "run"):
        np.testing.assert_array_equal(each["twice"], 2 * result.draws)
        assert each.summary().names == ("x0", "x1", "sum", "twice[0]", "twice[1]")
        assert each.blobs[0, 0]["tag"] == "a" and each.names == ("x0", "x1")


@pytest.fixture
def pair(rng):
    """Unit Gaussians at a = -4 and 4, under a flat prior. Its log evidence is stated as 0."""
    model = {"prior": {"a": (-20, 20), "b": (-20, 20)}}
    return exact.gaussians(rng, [[-4, 0], [4, 0]], n=20_000, model=model).result(rng)


@pytest.mark.parametrize("way", ["prior", "array", "function"])
def test_a_new_prior_gives_the_exact_weights_and_evidence(pair, way, tmp_path):
    new = stats.norm(2, 3)
    pair.save(tmp_path / "run")
    result = modehop.load(tmp_path / "run").reweighted(
        **{
            "prior": {"prior": {"b": (-20, 20), "a": new}},
            "array": {"log_ratio": new.logpdf(pair["a"]) + np.log(40)},
            "function": {"log_ratio": lambda p: new.logpdf(p["a"]) + np.log(40)},
        }[way]
    )
    masses = 20 * stats.norm(2, np.sqrt(10)).pdf([4, -4])
    assert_evidence(result, np.log(masses.sum()))
    heavy = result.modes[0]
    assert abs(heavy.weight - masses[0] / masses.sum()) < 5 * heavy.weight_error < 0.03
    assert_mean(result["a"], masses @ [3.8, -3.4] / masses.sum())
    priors = new.logpdf(result["a"]) - np.log(40)
    np.testing.assert_allclose(result.log_prob - result.log_likelihood, priors)
    assert result.n_evals == pair.n_evals and not result.warnings


def test_a_prior_that_cuts_a_mode_off(pair):
    result = pair.reweighted(prior=[(0, 20), (-20, 20)])
    assert result["a"].min() > 0 and result.modes[0].weight > 0.999
    assert_evidence(result, 0)


def test_weights_with_a_tail_lean_the_right_way(pair):
    result = pair.reweighted(lambda p: p["b"] - 0.5)
    assert 0 != result.stats["pareto_shape"] < 0.7
    assert_mean(result["b"], 1)


def test_a_change_that_the_draws_cannot_support_warns(pair):
    with pytest.warns(modehop.ConvergenceWarning, match="cannot support this change of prior"):
        result = pair.reweighted(prior=[(-20, 20), stats.norm(6, 0.5)])
    assert repr(result).startswith("DO NOT TRUST")


def test_widening_a_prior_warns_only_if_it_had_cut_the_posterior(rng, pair):
    assert_evidence(pair.reweighted(prior=[(-40, 40), (-20, 20)]), np.log(0.5))
    result = exact.independent(rng, stats.halfnorm(), 1, model={"prior": [(0, 9)]}).result(rng)
    with pytest.warns(modehop.ConvergenceWarning, match="lets x0 pass 0"):
        result.reweighted(prior=[(-9, 9)])


def test_a_prior_that_breaks_the_symmetry_ends_the_folding(planets):
    alike = dict.fromkeys(PLANETS, (0, 45))
    assert [mode.copies for mode in planets.folded().reweighted(prior=alike).modes] == [6, 6]
    result = planets.folded().reweighted(prior=alike | {"period1": (0, 15)})
    assert {mode.copies for mode in result.folded().modes} == {1}
    assert_evidence(result, np.log((0.7 / 3 + 0.3 * 2 / 3) * 3 * (50 / 45) ** 6))


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({}, TypeError, "either log_ratio or prior"),
        ({"prior": {"a": (0, 1)}}, ValueError, r"lacks \['b'\]"),
        ({"prior": [(0, 1)]}, ValueError, "an entry for each of"),
        ({"prior": [(15, 20), (0, 1)]}, ValueError, "excludes every draw"),
        ({"log_ratio": np.zeros(3)}, ValueError, r"must have shape \(chain, draw\)"),
        ({"log_ratio": {"a": (0, 1)}}, TypeError, "a new prior goes in prior="),
        ({"log_ratio": lambda p: np.nan * p["a"]}, ValueError, "NaN"),
    ],
)
def test_a_bad_change_of_prior(pair, arguments, error, words):
    with pytest.raises(error, match=words):
        pair.reweighted(**arguments)


def test_a_new_prior_needs_the_old_one(rng):
    with pytest.raises(ValueError, match="a prior_transform has none"):
        exact.sorted_transform(rng, n=200).result(rng).reweighted(prior=[(0, 10)] * 4)
    with pytest.raises(ValueError, match="this result has none"):
        exact.pair(rng, 0, 1).result(rng).reweighted(prior=[(0, 10)])
