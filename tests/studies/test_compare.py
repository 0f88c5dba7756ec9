"""`compare`, on runs with known evidences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import modehop
from modehop._model.description import Description


def log_likelihood(x):
    return -0.5 * (x[:, 0] - 2) ** 2


@pytest.fixture(scope="module")
def run():
    return modehop.sample(log_likelihood, prior=[stats.norm()], vectorized=True, rng=1)


def altered(run, **changes):
    return modehop.Result(replace(run._report, **changes), run._columns)


def with_evidences(run, values, errors):
    return {
        f"m_{i}": altered(run, log_evidence=value, log_evidence_error=error)
        for i, (value, error) in enumerate(zip(values, errors, strict=True))
    }


def test_a_bayes_factor_is_right_within_its_error(run, seed):
    wide = modehop.sample(log_likelihood, prior=[stats.norm(0, 30)], vectorized=True, rng=seed)
    table = modehop.compare({"wide": wide, "narrow": run})
    exact = stats.norm.logpdf(2, scale=np.hypot([30, 1], 1))
    assert table.names == ("wide", "narrow")
    assert table["log_bayes_factor"] == pytest.approx(exact - exact[1], abs=5 * table["error"][0])
    assert table["probability"] == pytest.approx(
        special.softmax(exact), abs=5 * table["probability_error"][0]
    )
    assert repr(table).startswith("The most probable model is 'narrow'")


def test_the_errors_are_those_of_repeated_runs(run, rng):
    values = np.array([-9001, -9000, -9002.0])
    errors = np.array([0.03, 0.04, 0.1])
    table = modehop.compare(with_evidences(run, values, errors), {"m_2": 2, "m_0": 1, "m_1": 1})
    repeats = special.softmax(rng.normal(values, errors, (20_000, 3)) + np.log([1, 1, 2]), axis=1)
    assert table["probability"] == pytest.approx(repeats.mean(axis=0), abs=2e-3)
    assert table["probability_error"] == pytest.approx(repeats.std(axis=0), rel=0.03)
    assert table["error"] == pytest.approx([0.05, 0, np.hypot(0.04, 0.1)])


def test_a_lead_within_the_errors_is_said_to_be(run):
    assert "within two" in repr(modehop.compare(with_evidences(run, [0, 0.1], [0.1, 0.1])))
    assert "within two" not in repr(modehop.compare(with_evidences(run, [0, 1], [0.1, 0.1])))


def test_overwhelming_odds_stay_legible(run):
    table = modehop.compare(with_evidences(run, [-5000, -40, 0], [0.1] * 3))
    assert table["probability"] == pytest.approx([0, np.exp(-40), 1])
    assert "4.2e-18 +- 6e-19" in repr(table)
    assert max(map(len, table.to_latex().splitlines())) < 100


def test_every_form_carries_a_runs_warnings(run):
    table = modehop.compare({"a_1": run, "b": altered(run, warnings=["A <mode> is missing."])})
    assert table.warnings == {"a_1": (), "b": ("A <mode> is missing.",)}
    assert repr(table).startswith("DO NOT TRUST")
    assert "b: A &lt;mode&gt; is missing." in table._repr_html_()
    assert table.to_pandas().loc["b", "warnings"] == "A <mode> is missing."
    assert r"a\_1 &" in table.to_latex()
    assert r"b$^\dagger$ &" in table.to_latex()


def test_an_integral_over_bounds_is_not_taken_for_a_marginal_likelihood(run):
    boxed = modehop.sample(log_likelihood, bounds=[(-9, 9)], vectorized=True, rng=1)
    with pytest.warns(UserWarning, match="'boxed' may not be comparable"):
        table = modehop.compare({"boxed": boxed, "other": run})
    assert "volume" in table.warnings["boxed"][0]


def test_bad_input_names_its_cause(run):
    relative = Description(unnormalised=["mu has a flat prior"])
    for other, error, cause in [
        (altered(run, log_evidence=None), ValueError, "'b' has no evidence"),
        (modehop.Result(replace(run._report, stopped="max_time"), {}), ValueError, "max_time"),
        (altered(run, description=relative), ValueError, "only relative, as mu has a flat prior"),
        ("run.modehop", TypeError, "must be a Result"),
    ]:
        with pytest.raises(error, match=cause):
            modehop.compare({"a": run, "b": other})
    with pytest.raises(TypeError, match="must be a dict"):
        modehop.compare([run, run])
    with pytest.raises(ValueError, match="at least two"):
        modehop.compare({"a": run})
    for shares in ([1], [1, -1], [1, np.nan], {"a": 1, "c": 1}):
        with pytest.raises(ValueError, match="prior_probabilities must"):
            modehop.compare({"a": run, "b": run}, shares)
