"""The benchmarks' known answers hold."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import two_planets
from scipy import integrate, linalg, special, stats

from benchmarks.cases import gauntlet, random_mixtures, textbook
from benchmarks.cases.real import data, models

ROOT = Path(__file__).parents[1]


def output_of(script, *arguments):
    command = [sys.executable, ROOT / script, *map(str, arguments)]
    run = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert run.returncode == 0, run.stderr
    return run.stdout


@pytest.mark.parametrize("name", gauntlet.CASES)
def test_a_random_box_holds_the_extent_and_the_start(name, seed):
    own, case = gauntlet.CASES[name](), gauntlet.boxed_case(name, seed)
    low, high = case.bounds.T
    assert ((low < case.x0) & (case.x0 < high)).all()
    assert np.isfinite(case.log_prob(case.x0[None]))
    assert np.array_equal(case.bounds, own.bounds) == (own.extent is None)
    if own.extent is not None:
        assert ((low <= own.extent[:, 0]) & (own.extent[:, 1] <= high)).all()


@pytest.mark.parametrize(
    "case",
    [gauntlet.CASES[name]() for name in ("needles_1d", "unequal_1d", "gauss_laplace_1d")]
    + [gauntlet.rugged(1)]
    + [random_mixtures.random_case(seed, dim=1)[0] for seed in range(10)],
)
def test_the_extent_holds_the_mass(case):
    x = np.linspace(*case.extent[0], 400_001)
    density = np.exp(case.log_prob(x[:, None]) - case.reference.log_evidence)
    assert integrate.trapezoid(density, x) == pytest.approx(1, abs=1e-4)


def test_random_boxes_are_often_lopsided_to_either_side():
    boxes = np.array([gauntlet.boxed_case("unequal_10d", seed).bounds for seed in range(100)])
    centres = boxes.mean(axis=2)
    assert (centres < -20).all(axis=1).sum() >= 5
    assert (centres > 20).all(axis=1).sum() >= 5


def test_missing_data_say_where_they_come_from(tmp_path):
    with pytest.raises(data.MissingData, match="pip install --no-deps absent"):
        data.shipped("absent", "absent/data.csv")
    with pytest.raises(data.MissingData, match="--data .* mrna.txt"):
        data.columns("mrna", tmp_path)
    (tmp_path / "mrna.txt").write_text("1 2\n3 4\n")
    assert data.columns("mrna", tmp_path).tolist() == [[1, 3], [2, 4]]


def test_a_transform_draws_from_its_prior(rng):
    case = models.eight_schools()
    draws = case.from_cube(rng.random((200_000, 10)))
    ratios = np.exp(case.log_prob(draws) - case.reference.log_evidence)
    assert stats.sem(ratios) < 0.01
    assert abs(ratios.mean() - 1) < 5 * stats.sem(ratios)


@pytest.mark.parametrize("name", ["arma", "kriging"])
def test_quadrature_agrees_with_sampling_the_prior(name, rng):
    model = textbook.MODELS[name]()
    truth, n = model.reference(refinement=0.5), 20_000
    nodes = rng.uniform(*model.box.T, (n, len(model.box)))
    _, means, variances = model.integrate_coefficients(nodes)
    proposal = stats.t(4, means, np.sqrt(variances))
    coefficients = proposal.rvs(random_state=rng)
    x = np.hstack([nodes, coefficients])
    log_proposal = proposal.logpdf(coefficients).sum(axis=1) - np.log(np.ptp(model.box, 1)).sum()
    log_weights = model.log_prob(x) + model.log_prior(x) - log_proposal
    weights = special.softmax(log_weights)
    error = np.sqrt(weights @ weights)  # of the log evidence, and of a mean in units of its sd
    assert error < 0.15
    assert abs(special.logsumexp(log_weights) - np.log(n) - truth.log_evidence) < 5 * error
    assert (abs(weights @ x - truth.means) / truth.sds).max() < 5 * error


def test_the_series_has_the_likelihood_of_its_covariance_matrix():
    model, (ar, ma, shock) = textbook.arma(), (0.7, -2.5, 0.4)
    series = model.regression(np.zeros((1, 3))).response[0]
    first = (1 + ar * ma) * (ar + ma) / (1 - ar**2)
    lags = np.append((1 + 2 * ar * ma + ma**2) / (1 - ar**2), first * ar ** np.arange(79))
    expected = stats.multivariate_normal(cov=shock**2 * linalg.toeplitz(lags)).logpdf(series - 2)
    assert model.log_prob(np.array([[ar, ma, np.log(shock), 2]]))[0] == pytest.approx(expected)


def test_keplers_equation_is_solved():
    mean, e = np.linspace(-3.14, 3.14, 2000), np.linspace(0, 0.99, 34)[:, None]
    anomaly = two_planets.eccentric_anomaly(mean + 4 * np.pi, e)
    assert abs(anomaly - e * np.sin(anomaly) - mean).max() < 1e-8


def test_the_tutorial_quotes_its_example():
    page = (ROOT / "docs/two-planets.md").read_text("utf-8")
    excerpts = re.findall(r"^```py\n(.*?)^```", page, re.M | re.S)
    assert excerpts
    example = (ROOT / "examples/two_planets.py").read_text("utf-8")
    for line in "".join(excerpts).splitlines():
        assert line.strip() in example


@pytest.mark.integration
def test_the_example_has_the_posterior_of_the_benchmark(rng, tmp_path):
    pytest.importorskip("numba")
    from benchmarks.cases.real import orbits

    time, velocity, error = rng.uniform(-50, 50, 20), rng.normal(0, 5, 20), rng.uniform(1, 2, 20)
    np.savetxt(tmp_path / "k2_24.txt", np.column_stack([time, velocity, error]))
    case = orbits.keplerian("k2_24", 2, [10], tmp_path)
    priors = {
        name: stats.uniform(prior[0], prior[1] - prior[0]) if isinstance(prior, tuple) else prior
        for name, prior in two_planets.PRIOR.items()
    }
    p = {name: prior.rvs(100, random_state=rng) for name, prior in priors.items()}
    x = np.column_stack([np.log(v) if "period" in name else v for name, v in p.items()])
    log_likelihood = two_planets.log_likelihood(p, time - time.mean(), velocity, error)
    log_prior = sum(prior.logpdf(p[name]) for name, prior in priors.items()) + x[:, 0] + x[:, 5]
    assert log_likelihood == pytest.approx(case.log_prob(x), rel=1e-6)
    assert log_prior == pytest.approx(case.log_prior(x), abs=1e-4)


@pytest.mark.integration
def test_two_planets_example(tmp_path):
    try:
        data.k2_24()
    except data.MissingData as reason:
        pytest.skip(str(reason))
    output = output_of("examples/two_planets.py", "--max-evals", 20_000, "--plots", tmp_path)
    assert "log evidence" in output
    assert {path.name for path in tmp_path.iterdir()} == {
        path.name for path in ROOT.glob("docs/two-planets-*.png")
    }
