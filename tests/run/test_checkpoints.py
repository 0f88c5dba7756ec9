"""Saving, resuming, stopping, and refusing a wrong resume."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from models import (
    METHODS,
    SAMPLERS,
    assert_same,
    baseline,
    chosen_seed,
    quietly,
    run,
    two_modes,
    with_blob,
)

import modehop
from benchmarks.checks import kills


def assert_extends(longer, first):
    kept = first.draws.shape[1]
    assert longer.draws.shape[1] > kept
    np.testing.assert_array_equal(longer.draws[:, :kept], first.draws)


class Failing:
    """Raises once it has been called a number of times."""

    def __init__(self, after, error=RuntimeError, function=two_modes):
        self.left, self.error, self.function = after, error, function

    def __call__(self, x):
        self.left -= len(np.atleast_2d(x))
        if self.left < 0:
            raise self.error
        return self.function(x)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("function", "vectorized"), [(two_modes, False), (with_blob, True)])
def test_a_run_broken_in_every_phase_ends_as_an_unbroken_one(
    tmp_path, method, function, vectorized
):
    options = {"model": {"vectorized": vectorized}, "draws": 200}
    whole = run(method, function, **options)
    for share in (0.002, 0.02, 0.1, 0.15, 0.2, 0.25):
        with pytest.raises(RuntimeError):
            failing = Failing(10 + share * whole.n_evals, function=function)
            run(method, failing, checkpoint=tmp_path / "run", **options)
    counted = Failing(10**9, function=function)
    assert_same(run(method, counted, checkpoint=tmp_path / "run", **options), whole)
    assert 10**9 - counted.left < whole.n_evals
    assert_same(modehop.load(tmp_path / "run"), whole)
    assert os.listdir(tmp_path) == ["run"]


@pytest.mark.parametrize("method", METHODS)
def test_raising_draws_continues_the_chain(tmp_path, method):
    run(method, draws=50, checkpoint=tmp_path / "run")
    assert_same(run(method, checkpoint=tmp_path / "run", threads=1), baseline(method))


@pytest.mark.parametrize("method", SAMPLERS)
def test_raising_max_evals_continues_the_chain_of_a_class(tmp_path, method):
    first = run(method, checkpoint=tmp_path / "run")
    longer = run(method, draws=None, max_evals=first.n_evals + 5000, checkpoint=tmp_path / "run")
    assert_extends(longer, first)


def test_a_run_that_passed_is_read_back_and_a_higher_max_evals_extends_it(tmp_path, seed):
    def sample(log_prob, **options):
        options |= {"bounds": [(-10, 10)] * 2, "vectorized": True, "rng": seed}
        return modehop.sample(log_prob, checkpoint=tmp_path / "run", **options)

    first = sample(two_modes)
    assert_same(sample(Failing(20)), first)
    assert_extends(sample(two_modes, max_evals=2 * first.n_evals), first)


def test_a_kill_at_a_random_moment(tmp_path, rng):
    assert kills.survive("sample", 1, tmp_path, rng) == 1


@pytest.mark.parametrize("method", ["sample", "parallel"])
def test_max_time_in_warm_up_gives_no_draws_and_says_so(tmp_path, method):
    result = run(method, max_time=0, checkpoint=tmp_path / "run")
    assert result.draws.shape == (4, 0, 2) and not result.modes and result.log_evidence is None
    assert "max_time ran out during warm-up" in result.warnings[0] in " ".join(repr(result).split())
    assert np.isnan(result.summary()["mean"]).all()
    assert_same(run(method, checkpoint=tmp_path / "run"), baseline(method))


def test_max_time_returns_the_draws_so_far(monkeypatch):
    """The clock moves by a second for each evaluation."""
    calls = []
    monkeypatch.setattr(time, "monotonic", lambda: float(len(calls)))

    def counted(x):
        calls.append(x)
        return two_modes(x)

    result = run("parallel", counted, draws=None, warmup=0, max_evals=10**15, max_time=2000)
    assert result.draws.size
    assert "max_time ran out" in repr(result)


@pytest.mark.parametrize("scheme", [modehop.ParallelTempering, modehop.SimulatedTempering])
@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_in_a_compiled_loop_saves_and_returns_the_draws(tmp_path, scheme):
    path, sampler = tmp_path / "run", scheme(modehop.targets.twenty_peaks(), [1, 0.1])

    def interrupt():
        while not path.exists() or not modehop.load(path).draws.size:
            time.sleep(0.01)
        signal.raise_signal(signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    options = {"warmup": 50, "thin": 10, "rng": 0, "checkpoint": path, "checkpoint_every": 0.05}
    with pytest.warns(modehop.ConvergenceWarning, match="interrupted"):
        result = sampler.run([0, 0], draws=10**7, **options)
    n = result.draws.shape[1] + 10
    resumed = quietly(sampler.run, [0, 0], draws=n, **options)
    assert_same(resumed, quietly(sampler.run, [0, 0], draws=n, **{**options, "checkpoint": None}))


def test_ctrl_c_with_no_draws_is_raised_again():
    with pytest.raises(KeyboardInterrupt):
        run("sample", Failing(500, KeyboardInterrupt))


@pytest.fixture(scope="module", params=["sample", "parallel"])
def finished(request, tmp_path_factory):
    """A method, and the bytes of its checkpoint."""
    path = tmp_path_factory.mktemp("finished") / "run"
    run(request.param, draws=10, checkpoint=path)
    return request.param, path.read_bytes()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"chains": 2}, "chains was 4 and is now 2"),
        ({"thin": 2}, "thin was 1"),
        ({"rng": chosen_seed() + 1}, "seeded differently"),
        ({"x0": [1, 1]}, "x0 was"),
        ({"model": {"bounds": [[-9, 9]] * 2}}, "bounds was"),
        ({"log_prob": lambda x: 1.01 * two_modes(x)}, "density has changed"),
        ({"method": "hat"}, "another run"),
        ({"max_evals": 100}, "already made"),
    ],
)
def test_a_wrong_resume_leaves_the_file_untouched(tmp_path, finished, change, message):
    method, before = finished
    path = tmp_path / "run"
    path.write_bytes(before)
    with pytest.raises(ValueError, match=message):
        run(**{"method": method, "checkpoint": path, **change})
    assert path.read_bytes() == before


def test_a_second_job_on_the_same_path_is_refused_but_load_reads_it(tmp_path):
    path, seen = tmp_path / "run", []

    def nosy(x):
        if path.exists() and not seen:
            seen.append(modehop.load(path))
            with pytest.raises(RuntimeError, match="in use by another running job"):
                run("parallel", checkpoint=path)
        return two_modes(x)

    assert_same(run("parallel", nosy, checkpoint=path), baseline("parallel"))
    assert "has not finished" in seen[0].warnings[0]


def test_a_checkpoint_resumes_with_other_vector_instructions(tmp_path):
    with pytest.raises(RuntimeError):
        run("sample", Failing(3000), checkpoint=tmp_path / "run")
    code = f"import models; models.run('sample', checkpoint={str(tmp_path / 'run')!r})"
    environment = {**os.environ, "MODEHOP_PORTABLE": "1"}
    subprocess.run(
        [sys.executable, "-c", code], check=True, env=environment, cwd=Path(__file__).parents[1]
    )
    assert modehop.load(tmp_path / "run").draws.shape == (4, 100, 2)
