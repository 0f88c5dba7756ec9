"""`calibrate`, with the real sampler where that matters and with exact draws elsewhere."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import modehop
from benchmarks.cases import conjugates
from modehop._results.report import Report
from modehop._studies import experiment

PRIOR = {"mean": stats.norm()}


def simulate(truth, rng):
    return rng.normal(truth[0], 1)


def log_likelihood(x, data):
    return -0.5 * (x[:, 0] - data) ** 2


def study_of(simulate=simulate, log_likelihood=log_likelihood, **options):
    usual = {"prior": PRIOR, "vectorized": True, "runs": 3, "rng": 1}
    return modehop.calibrate(simulate, log_likelihood, **(usual | options))


def assert_same(one, other):
    np.testing.assert_equal(one.ranks, other.ranks)
    assert repr(one) == repr(other)


def normal_draws(data, n, rng):
    return rng.normal(data / 2, np.sqrt(0.5), (n, 1))


@pytest.fixture
def stand_in(monkeypatch):
    """Puts a sampler of one's own in the place of `sample`, and gives the list of its data."""

    def install(sampler=normal_draws):
        def sample(target, rng, **options):
            data = target._args[0]
            seen.append(data)
            draws = sampler(data, 400, np.random.default_rng(rng))
            heights = target.log_prob(draws, data).reshape(4, -1)
            columns = {"draws": draws.reshape(4, 100, -1), "log_prob": heights}
            return modehop.Result(Report(chains=4, names=list(target.names)), columns)

        seen = []
        monkeypatch.setattr(experiment, "sample", sample)
        return seen

    return install


@pytest.fixture(scope="module")
def plain():
    return study_of()


def test_a_run_can_be_made_again_alone(plain):
    truth, data = plain.simulated(2)
    result = plain.rerun(2)
    assert plain.ranks["mean"][2] == pytest.approx(np.mean(result["mean"] < truth[0]), abs=2e-3)
    below = np.mean(result.log_likelihood < log_likelihood(truth[None], data))
    assert plain.ranks["log_likelihood"][2] == pytest.approx(below, abs=2e-3)
    assert result["mean"].mean() == pytest.approx(data / 2, abs=0.1)
    assert plain.rerun(2, draws=1100).draws.shape[1] == 1100
    assert_same(plain, pickle.loads(pickle.dumps(plain)))
    with pytest.raises(ValueError, match="number must be at most 2"):
        plain.rerun(3)
    with pytest.raises(TypeError, match="cannot change prior"):
        plain.rerun(0, prior=PRIOR)


class MapAlone:
    size = 2
    map = staticmethod(map)


@pytest.mark.parametrize("kind", [multiprocessing.Pool, ThreadPoolExecutor])
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_pool_changes_nothing(plain, kind):
    with kind(2) as pool:
        assert_same(study_of(pool=pool), plain)


def test_a_pool_needs_only_a_map(stand_in):
    stand_in()
    assert_same(study_of(pool=MapAlone(), runs=5), study_of(runs=5))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_lambda_is_refused_by_a_pool_of_processes():
    with multiprocessing.Pool(1) as pool, pytest.raises(TypeError, match="top level of a module"):
        study_of(lambda truth, rng: 0.0, pool=pool)


@pytest.mark.integration
def test_dask_carries_lambdas(plain):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.Client(processes=False, protocol="inproc://", **options) as client:
        assert_same(study_of(lambda truth, rng: rng.normal(truth[0], 1), pool=client), plain)


def dying(truth, rng):
    """Kills its process in the third run, once two are saved."""
    if rng.bit_generator.seed_seq.spawn_key[0] == 2:
        os.kill(os.getpid(), signal.SIGTERM)
    return simulate(truth, rng)


@pytest.mark.integration
def test_a_killed_study_resumes(plain, tmp_path):
    path = tmp_path / "study"
    folders = [str(Path(__file__).parent), str(Path(__file__).parents[2])]
    code = (
        f"import sys; sys.path += {folders}; from test_calibrate import *; "
        f"study_of(dying, checkpoint={str(path)!r})"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode != 0
    assert path.exists()
    assert_same(study_of(checkpoint=path), plain)


def test_a_checkpoint_spares_finished_runs_and_keeps_its_seed(stand_in, tmp_path):
    seen = stand_in()
    options = {"checkpoint": tmp_path / "study", "rng": None}
    first = study_of(**options)
    longer = study_of(runs=5, **options)
    assert len(seen) == 5
    assert longer.simulated(1) == first.simulated(1)
    assert_same(study_of(**options), first)
    assert len(seen) == 5


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"rng": 2}, "seeded differently"),
        ({"prior": {"mean": stats.norm(0, 2)}}, "prior was different"),
        ({"prior": {"level": stats.norm()}}, "names were"),
        ({"max_evals": 10**5}, "options were"),
        ({"simulate": lambda truth, rng: truth[0] + 9}, "has changed"),
    ],
)
def test_another_studys_checkpoint_is_refused(change, cause, stand_in, tmp_path):
    stand_in()
    path = tmp_path / "study"
    study_of(checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=cause):
        study_of(checkpoint=path, **change)
    assert path.read_bytes() == before


def test_load_says_what_a_studys_checkpoint_is(stand_in, tmp_path):
    stand_in()
    study_of(checkpoint=tmp_path / "study")
    with pytest.raises(ValueError, match="a study's checkpoint"):
        modehop.load(tmp_path / "study")


def test_a_run_that_raises_is_named_and_retried(stand_in, tmp_path):
    seen = stand_in()
    whole = study_of(runs=20)

    def fragile(truth, rng):
        if truth == whole.simulated(0)[0]:
            raise OSError("no disk")
        return simulate(truth, rng)

    with pytest.warns(RuntimeWarning, match="1 run of 20 gave no ranks: 0.*no disk"):
        study = study_of(fragile, runs=20, checkpoint=tmp_path / "study")
    assert study.errors == {0: "OSError: no disk"}
    np.testing.assert_equal(study.ranks["mean"], [np.nan, *whole.ranks["mean"][1:]])
    with pytest.raises(OSError, match="no disk"):
        study.rerun(0)
    seen.clear()
    assert_same(study_of(runs=20, checkpoint=tmp_path / "study"), whole)
    assert len(seen) == 1


def test_ctrl_c_gives_the_runs_so_far_which_cannot_pass(plain):
    last_data = plain.simulated(2)[1]
    calls = []

    def interrupted(x, data):
        if data == last_data:
            calls.append(len(x))
        if sum(calls) > 8000:  # late enough for the run to have draws of its own
            raise KeyboardInterrupt
        return log_likelihood(x, data)

    with pytest.warns(RuntimeWarning, match="interrupted"):
        study = study_of(log_likelihood=interrupted, draws=4000, runs=4)
    assert list(study.errors) == [2, 3]
    assert not study.passed


@pytest.mark.parametrize(
    ("sampler", "words"),
    [
        (lambda data, n, rng: rng.normal(data / 2, 0.25, (n, 1)), "errors of mean are too small"),
        (lambda data, n, rng: rng.normal(data / 2, 2, (n, 1)), "errors of mean are too large"),
        (lambda data, n, rng: normal_draws(data + 2, n, rng), "mean tend to lie above the truth"),
        (lambda data, n, rng: rng.normal(size=(n, 1)), "as if data were ignored"),
    ],
)
def test_the_verdict_names_the_fault(sampler, words, stand_in):
    stand_in(sampler)
    study = study_of(runs=100)
    assert not study.passed
    assert repr(study).startswith("CALIBRATION FAILED")
    assert words in repr(study)


def test_lost_truths_are_named(stand_in, seed):
    model = conjugates.aliased(2)
    stand_in(model.sampler)
    options = {"prior": model.prior, "periodic": model.periodic, "runs": 60, "rng": seed}
    study = study_of(model.simulate, model.log_likelihood, **options)
    assert 6 <= len(study.lost) <= 35
    assert not study.passed
    assert "too many for chance" in study._repr_html_()
    gaps = [abs(study.rerun(n).draws - study.simulated(n)[0]).min() for n in study.lost]
    assert np.median(gaps) > 1  # a stray one may merely lie far out in a tail


def test_the_plot_has_a_curve_for_each_quantity(plain):
    figure = plain.plot()
    labels = [text.get_text() for text in figure.axes[1].get_legend().get_texts()]
    assert {label.split()[0] for label in labels} == {"95%", "mean", "log_likelihood"}
    pyplot.close(figure)


def test_any_prior_and_any_style_of_likelihood():
    prior = {"slopes": stats.norm([0, 0]), "count": stats.poisson(2), "noise": 3.0}

    def simulate(truth, rng):
        assert isinstance(truth["count"], int) and truth["slopes"][0] < truth["slopes"][1]
        return {"y": rng.normal(truth["slopes"].sum() + truth["count"], truth["noise"])}

    def log_likelihood(p, data, half):
        misfit = (data["y"] - p["slopes"].sum(axis=1) - p["count"]) / p["noise"]
        return -half * misfit**2, {"misfit": misfit}

    def ordered(p):
        return p["slopes"][:, 0] < p["slopes"][:, 1]

    options = {"pass_dict": True, "constraint": ordered, "args": (0.5,), "max_evals": 300}
    study = study_of(simulate, log_likelihood, prior=prior, runs=1, **options)
    assert list(study.ranks) == ["slopes[0]", "slopes[1]", "count", "noise", "log_likelihood"]
    assert study.warned == [0]
    assert "noise" not in repr(study)


@pytest.mark.parametrize(
    "stated",
    [
        {"bounds": [(1, 2)]},
        {"bounds": [(0, 2)], "constraint": lambda x: x[:, 0] > 1},
        {"prior": [(0, 2)], "constraint": lambda x: x[:, 0] > 1},
        {"prior_transform": lambda u: 1 + u, "dim": 1},
    ],
)
def test_truths_come_from_the_prior_however_it_is_stated(stated, rng):
    target = modehop.Target(log_likelihood, vectorized=True, **stated)
    _, truths = experiment.draw_prior(target, 2000, rng)
    assert stats.kstest(truths[:, 0], stats.uniform(1, 1).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("change", "error", "cause"),
    [
        ({"prior": None}, TypeError, "needs a prior"),
        ({"prior": None, "log_prior": abs, "dim": 1}, ValueError, "cannot draw from log_prior"),
        ({"prior": None, "bounds": [(0, np.inf)]}, ValueError, "cannot draw from infinite bounds"),
        ({"prior": {"log_likelihood": (0, 1)}}, ValueError, "cannot be named"),
        ({"runs": 0}, ValueError, "runs must be"),
        ({"pool": 4}, TypeError, "pool must have a map"),
        ({"nlive": 500}, TypeError, "nlive is an option neither"),
        ({"chains": 0}, ValueError, "chains must be"),
        ({"simulate": None}, TypeError, "simulate must be a function"),
        ({"simulate": lambda truth: 0}, TypeError, "takes 1 positional"),
        ({"simulate": lambda truth, rng: None}, TypeError, "must return the data"),
        ({"simulate": lambda truth, rng: np.nan}, ValueError, "is NaN at the truth"),
        ({"simulate": lambda truth, rng: np.inf}, ValueError, "is -inf at the truth"),
        ({"simulate": lambda truth, rng: {}}, TypeError, "unsupported operand"),
        ({"simulate": lambda *_: np.random.default_rng().random() * 1e6}, ValueError, "randomness"),
    ],
)
def test_bad_input_names_its_cause_at_once(change, error, cause, tmp_path):
    with pytest.raises(error, match=cause):
        study_of(**{"runs": 10_000, "checkpoint": tmp_path / "study"} | change)
    assert not list(tmp_path.iterdir())
