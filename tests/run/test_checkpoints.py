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
from models import METHODS, assert_same, baseline, quietly, run, two_modes, with_blob

import modehop
from benchmarks.checks import kills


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
def test_raising_draws_or_max_evals_continues_the_chain(tmp_path, method):
    run(method, draws=50, checkpoint=tmp_path / "run")
    longer = run(method, draws=150, checkpoint=tmp_path / "run", threads=1)
    assert_same(longer, run(method, draws=150))
    longest = run(method, draws=None, max_evals=longer.n_evals + 5000, checkpoint=tmp_path / "run")
    assert longest.draws.shape[1] > 150
    np.testing.assert_array_equal(longest.draws[:, :150], longer.draws)


def test_a_finished_run_is_read_back_and_not_run_again(tmp_path):
    first = quietly(modehop.sample, two_modes, [0, 0], checkpoint=tmp_path / "run")
    assert_same(quietly(modehop.sample, Failing(20), [0, 0], checkpoint=tmp_path / "run"), first)


def test_kills_at_random_moments(tmp_path, rng):
    assert kills.survive("sample", 2, tmp_path, rng) == 2


@pytest.mark.parametrize("method", ["sample", "parallel"])
def test_max_time_in_warm_up_gives_no_draws_and_says_so(tmp_path, method):
    result = run(method, max_time=0, checkpoint=tmp_path / "run")
    assert result.draws.shape == (4, 0, 2) and not result.modes and result.log_evidence is None
    assert "max_time ran out during warm-up" in result.warnings[0] in " ".join(repr(result).split())
    assert np.isnan(result.summary()["mean"]).all()
    assert_same(run(method, checkpoint=tmp_path / "run"), baseline(method))


def test_max_time_returns_the_draws_so_far():
    sampler = modehop.ParallelTempering(modehop.targets.twenty_peaks())
    assert quietly(sampler.run, [0, 0], warmup=0, max_evals=10**15, max_time=0.5).draws.size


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


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"chains": 2}, "chains was 4 and is now 2"),
        ({"thin": 2}, "thin was 1"),
        ({"rng": 5}, "seeded differently"),
        ({"x0": [1, 1]}, "x0 was"),
        ({"model": {"bounds": [[-9, 9]] * 2}}, "bounds was"),
        ({"log_prob": lambda x: 1.01 * two_modes(x)}, "density has changed"),
        ({"method": "hat"}, "another run"),
        ({"max_evals": 100}, "already made"),
    ],
)
@pytest.mark.parametrize("method", ["sample", "parallel"])
def test_a_wrong_resume_leaves_the_file_untouched(tmp_path, method, change, message):
    path = tmp_path / "run"
    run(method, draws=10, checkpoint=path)
    before = path.read_bytes()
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
