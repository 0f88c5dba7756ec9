"""Through bilby's entry point."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import modehop
from modehop._sample import messages, policy
from modehop._sample.status import Doubt, Kind

bilby = pytest.importorskip("bilby")
pytestmark = [
    pytest.mark.integration,
    pytest.mark.filterwarnings(
        "ignore::modehop.ConvergenceWarning", "ignore:.*use of fork:DeprecationWarning"
    ),
]
WEIGHTS, CENTRES = np.array([0.3, 0.7]), np.array([-4, 4])


class Likelihood(bilby.Likelihood):
    """Of a function of the parameters, which bilby passes in only from 2.7 on."""

    def __init__(self, function):
        super().__init__(*[{}] * (tuple(map(int, bilby.__version__.split(".")[:2])) < (2, 7)))
        self.function = function

    def log_likelihood(self, parameters=None):
        return self.function(parameters or self.parameters)


class TwoModes(Likelihood):
    calls, limit = 0, np.inf

    def __init__(self):
        super().__init__(self.of)

    def of(self, parameters):
        self.calls += 1
        if self.calls > self.limit:
            raise RuntimeError("out of time")
        terms = np.log(WEIGHTS) - 0.5 * ((parameters["x"] - CENTRES) / 0.5) ** 2
        return np.logaddexp(*terms) + parameters["kappa"] * np.cos(parameters["angle"])

    def noise_log_likelihood(self):
        return -7.0


def with_twice(sample):
    return {**sample, "twice": 2 * sample["x"]}


def run(folder, prior, likelihood=None, constraint=None, **options):
    angle = bilby.prior.Uniform(0, 2 * np.pi, boundary="periodic")
    priors = bilby.prior.PriorDict(
        {"x": prior, "angle": angle, "kappa": 8.0, **({"twice": constraint} if constraint else {})},
        conversion_function=with_twice,
    )
    options = {"max_evals": 20_000, "seed": 0, "save": False, **options}
    return bilby.run_sampler(
        likelihood or TwoModes(), priors, sampler="modehop", outdir=str(folder), **options
    )


@pytest.mark.parametrize(
    ("prior", "constraint", "densities"),
    [
        (bilby.prior.Uniform(-10, 10), None, np.full(2, 1 / 20)),
        (bilby.prior.Gaussian(-1, 3), None, stats.norm(-1, np.hypot(3, 0.5)).pdf(CENTRES)),
        (bilby.prior.Uniform(-10, 30), bilby.prior.Constraint(-20, 20), np.full(2, 1 / 20)),
    ],
    ids=["uniform", "gaussian", "constrained"],
)
def test_weights_and_evidence(tmp_path, seed, prior, constraint, densities):
    result = run(tmp_path, prior, constraint=constraint, seed=seed, save=True)
    masses = WEIGHTS * densities * np.sqrt(2 * np.pi) * 0.5 * special.i0(8)
    error = np.hypot(result.log_evidence_err, 0.01 if constraint else 0)  # bilby's own estimate
    assert abs(result.log_evidence - np.log(masses.sum())) < 5 * error < 0.1
    share = np.mean(result.posterior["x"] > 0)
    assert abs(share - masses[1] / masses.sum()) < 5 * np.sqrt(0.5 / len(result.posterior))
    assert len(result.meta_data["modehop"]["weights"]) == 2


def test_seed_pool_and_resume_give_one_answer(tmp_path):
    prior, options = bilby.prior.Uniform(-10, 10), {"max_evals": 3000}
    whole = run(tmp_path / "a", prior, **options).posterior
    assert run(tmp_path / "b", prior, npool=2, **options).posterior.equals(whole)
    likelihood = TwoModes()
    likelihood.limit = 2000
    with pytest.raises(RuntimeError, match="out of time"):
        run(tmp_path / "c", prior, likelihood, **options)
    assert modehop.load(tmp_path / "c" / "label_checkpoint.modehop").warnings
    likelihood.calls = 0
    assert run(tmp_path / "c", prior, likelihood, **options).posterior.equals(whole)
    assert not run(tmp_path / "c", prior, resume=False, seed=1, **options).posterior.equals(whole)


def fit(folder, function, priors, **options):
    options = {"max_evals": 8000, "seed": 0, "save": False, "soft_init": True, **options}
    return bilby.run_sampler(
        Likelihood(function), priors, sampler="modehop", outdir=str(folder), **options
    )


def assert_means(result, **means):
    for name, mean in means.items():
        values = result.posterior[name]
        assert abs(values.mean() - mean) < 5 * values.std() * np.sqrt(2 / len(values)), name


def bowl(parameters):
    return -(parameters["x"] ** 2)


def test_a_joint_prior_listed_out_of_order_and_with_bounds(tmp_path, seed):
    joint = bilby.core.prior.MultivariateGaussianDist(
        ["x", "y"], mus=[0, 20], covs=np.array([[1, 0.5], [0.5, 1]]), bounds=[(0, 99), (-99, 99)]
    )
    x, y = (bilby.core.prior.MultivariateGaussian(joint, name) for name in "xy")
    priors = {"y": y, "between": bilby.prior.Uniform(6, 8), "x": x}
    result = fit(tmp_path, lambda _: 0.0, priors, seed=seed)
    assert_means(result, x=np.sqrt(2 / np.pi), y=20 + np.sqrt(0.5 / np.pi), between=7)


def below_x(reference_params, x):
    return {**reference_params, "maximum": x}


def test_a_conditional_prior(tmp_path, seed):
    y = bilby.core.prior.ConditionalUniform(condition_func=below_x, minimum=0, maximum=1)
    priors = bilby.core.prior.ConditionalPriorDict({"y": y, "x": bilby.prior.Uniform(2, 4)})
    assert_means(fit(tmp_path, lambda _: 0.0, priors, seed=seed), x=3, y=1.5)


def test_a_prior_that_rescales_at_random_is_refused(tmp_path):
    joint = bilby.core.prior.MultivariateGaussianDist(
        ["x", "y"], nmodes=2, mus=[[-5, -5], [5, 5]], covs=[np.eye(2)] * 2, weights=[1, 1]
    )
    priors = {name: bilby.core.prior.MultivariateGaussian(joint, name) for name in "xy"}
    with pytest.raises(ValueError, match="the prior of x: it is a mixture"):
        fit(tmp_path, bowl, priors)


def test_no_warning_asks_for_a_gradient(tmp_path, monkeypatch):
    doubt = Doubt(Kind.DRAW, messages.NEEDLES)
    monkeypatch.setattr(policy, "doubts", lambda _: [doubt])
    with pytest.warns(modehop.ConvergenceWarning, match="add starts to x0.$"):
        result = run(tmp_path, bilby.prior.Uniform(-10, 10), seed=1)
    assert "gradient" not in " ".join(result.meta_data["modehop"]["warnings"])


def test_a_posterior_beyond_the_cube_is_warned_of(tmp_path):
    result = fit(tmp_path, lambda p: -50 * (p["x"] + 10) ** 2, {"x": bilby.prior.Gaussian(0, 1)})
    assert "end of the unit cube along x" in " ".join(result.meta_data["modehop"]["warnings"])


def test_a_location_is_a_mode_of_the_posterior(tmp_path):
    result = fit(tmp_path, lambda p: -((p["x"] - 30) ** 2) / 800, {"x": bilby.prior.Gaussian(0, 1)})
    assert result.meta_data["modehop"]["locations"][0] == pytest.approx([0.075], abs=0.05)


def test_the_empty_files_and_fresh_seeds_of_bilby_pipe(tmp_path):
    kind = bilby.core.sampler.get_sampler_class("modehop")
    for name in kind.get_expected_outputs(tmp_path, "label")[0]:
        Path(name).touch()
    first, again = (
        fit(tmp_path, bowl, {"x": bilby.prior.Uniform(-5, 5)}, seed=seed).posterior
        for seed in (1, 2)
    )
    assert first.equals(again)


def test_a_checkpoint_of_the_first_release_resumes(tmp_path):
    path = tmp_path / "label_checkpoint.modehop"
    shutil.copy(Path(__file__).parents[1] / "data" / "format1_bilby.modehop", path)
    saved = modehop.load(path).draws
    result = fit(tmp_path, bowl, {"x": bilby.prior.Uniform(-4, 6)}, max_evals=20_000, draws=600)
    assert_means(result, x=0)
    resumed = modehop.load(path)
    kept = resumed.stats.get("earlier_draws", resumed.draws)
    np.testing.assert_array_equal(kept[:, : saved.shape[1]], saved)


def is_elsewhere(parameters):
    return float(os.getpid() != parameters["parent"])


@pytest.mark.parametrize("alias", ["npool", "nthreads", "queue_size", "n_pool"])
def test_npool_and_its_aliases(tmp_path, alias):
    priors = {"x": bilby.prior.Uniform(-5, 5), "parent": float(os.getpid())}
    result = fit(tmp_path, is_elsewhere, priors, draws=30, **{alias: 2})
    assert result.log_likelihood_evaluations == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:the run has gone back")
def test_a_saved_result_is_returned_only_if_no_more_is_asked(tmp_path):
    first, more, again = (
        run(tmp_path, bilby.prior.Uniform(-10, 10), max_evals=n, save="json")
        for n in (3000, 6000, 5000)
    )
    assert first.num_likelihood_evaluations <= 3000 < more.num_likelihood_evaluations
    assert again.num_likelihood_evaluations == more.num_likelihood_evaluations


def test_ess_labels_and_information_gain(tmp_path, seed):
    prior, constraint = bilby.prior.Uniform(-10, 30), bilby.prior.Constraint(-20, 20)
    result = run(
        tmp_path, prior, None, constraint, ess=5000, max_evals=None, seed=seed, save="json"
    )
    assert 5000 <= len(result.posterior) < 15_000
    saved = bilby.read_in_result(outdir=tmp_path, label="label")
    labels = np.asarray(saved.meta_data["modehop"]["labels"])
    assert np.mean((labels == 0) == (result.posterior["x"] > 0)) > 0.999
    of_x = np.log(20) - stats.norm(0, 0.5).entropy() - stats.entropy(WEIGHTS)
    of_angle = np.log(2 * np.pi) - stats.vonmises(8).entropy()
    assert result.information_gain == pytest.approx(of_x + of_angle, abs=0.1)


def test_max_time_gives_an_answer_and_the_next_call_goes_on(tmp_path, monkeypatch):
    """On this clock an evaluation takes a second."""
    prior, likelihood = bilby.prior.Uniform(-10, 10), TwoModes()
    options = {"max_evals": 5000, "soft_init": True}
    whole = run(tmp_path / "whole", prior, **options)
    monkeypatch.setattr(time, "monotonic", lambda: float(likelihood.calls))
    stopped = run(tmp_path, prior, likelihood, max_time=3000, save="json", **options)
    assert stopped.meta_data["modehop"]["out_of_time"] and len(stopped.posterior) >= 100
    assert stopped.sampling_time == pytest.approx(3000, rel=0.05)
    resumed = run(tmp_path, prior, likelihood, save="json", **options)
    np.testing.assert_array_equal(resumed.samples, whole.samples)
    assert resumed.sampling_time == pytest.approx(likelihood.calls, rel=0.05)


GPS = 1126259642.4


def needle(parameters):
    """Too narrow to be found without a start."""
    offsets = (parameters["x"] - 1.5) / 1e-4, (parameters["time"] - GPS - 0.03) / 1e-4
    return np.logaddexp(30 - 0.5 * np.sum(np.square(offsets)), 0)


def test_starts_are_matched_by_name(tmp_path, seed):
    priors = {"x": bilby.prior.Uniform(-5, 5), "time": bilby.prior.Uniform(GPS - 0.1, GPS + 0.1)}
    start = {"time": GPS + 0.03, "unsampled": 0.0, "x": 1.5}
    first, again = (
        fit(tmp_path, needle, priors, x0=x0, max_evals=3000, seed=seed) for x0 in (start, [start])
    )
    assert abs(first.posterior["x"] - 1.5).median() < 1e-3
    np.testing.assert_array_equal(again.samples, first.samples)
    with pytest.raises(ValueError, match="x0 must give every sampled parameter, but lacks time"):
        fit(tmp_path, needle, priors, x0={"x": 1.5})


class OneAtATime(bilby.prior.Uniform):
    def rescale(self, val):
        return super().rescale(val if val > 0 else 0.0)


@pytest.mark.parametrize(
    ("larger", "batched"), [(np.maximum, True), (max, False), (lambda *xy: np.max(xy), False)]
)
def test_what_needs_single_numbers_is_called_row_by_row(rng, larger, batched):
    from modehop._integrations.bilby_priors import Priors

    priors = bilby.prior.PriorDict(
        {"x": bilby.prior.Uniform(0, 2), "y": OneAtATime(0, 2), "z": bilby.prior.Constraint(0, 1)},
        conversion_function=lambda p: {**p, "z": larger(p["x"], p["y"])},
    )
    prior, units = Priors(priors, ["x", "y"], [], constrained=True), rng.random((50, 2))
    assert prior.batched == {"x"} and prior.batched_constraints == batched
    np.testing.assert_allclose(prior.transform(units), 2 * units)
    np.testing.assert_array_equal(prior.allows(2 * units), units.max(axis=1) < 0.5)


SLOW_JOB = """
import time, bilby, test_bilby
def slow(parameters):
    time.sleep(0.01)
    return test_bilby.bowl(parameters)
if __name__ == "__main__":
    test_bilby.fit(".", slow, {"x": bilby.prior.Uniform(-5, 5)}, npool=4, exit_code=77)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="no process groups")
def test_a_signal_to_the_whole_job_saves_and_exits(tmp_path):
    (tmp_path / "job.py").write_text(SLOW_JOB)
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    path = tmp_path / "label_checkpoint.modehop"
    command = [sys.executable, "job.py"]
    with subprocess.Popen(command, cwd=tmp_path, env=environment, start_new_session=True) as job:
        try:
            while not path.exists() and job.poll() is None:
                time.sleep(0.1)
            time.sleep(1)
            first_save = path.read_bytes()
            os.killpg(job.pid, signal.SIGTERM)
            assert job.wait(60) == 77
        finally:
            job.kill()
    assert path.read_bytes() != first_save
    assert modehop.load(path).warnings
