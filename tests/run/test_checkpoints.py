"""Saving, resuming, stopping, and refusing a wrong resume."""

import os
import shutil
import signal
import struct
import subprocess
import sys
import threading
import time
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import METHODS, assert_same, baseline, quietly, run, two_modes, with_blob

import modehop
from benchmarks.checks import kills
from modehop._storage import archive

DATA = Path(__file__).parents[1] / "data"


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


def newer(data):
    fields = data[:8] + struct.pack("<I", archive.VERSION + 1) + data[12 : archive.HEADER_SIZE - 4]
    return fields + struct.pack("<I", zlib.crc32(fields)) + data[archive.HEADER_SIZE :]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda _: b"my notes", "not a modehop file"),
        (lambda d: d[:-1], "damaged"),
        (newer, "Upgrade"),
    ],
)
def test_other_files_are_refused_and_untouched(tmp_path, spoil, message):
    path, data = tmp_path / "run", spoil((DATA / "format1_sample.modehop").read_bytes())
    path.write_bytes(data)
    for attempt in (lambda: modehop.load(path), lambda: run("sample", checkpoint=path)):
        with pytest.raises(ValueError, match=message):
            attempt()
    assert path.read_bytes() == data


@given(place=st.floats(0, 1, exclude_max=True), flip=st.integers(0, 255))
def test_any_changed_byte_or_cut_is_noticed(tmp_path, place, flip):
    data = bytearray((DATA / "format1_sample.modehop").read_bytes())
    at = int(place**4 * len(data))
    data[at] ^= flip
    (tmp_path / "run").write_bytes(data if flip else data[:at])
    with pytest.raises(ValueError, match="damaged|not a modehop file|newer"):
        modehop.load(tmp_path / "run")


@pytest.mark.parametrize("shape", ["[4,1000000000000,2]", "[-1]", "[1e3]"])
def test_a_small_file_that_declares_a_huge_array_is_refused(tmp_path, shape):
    outline = f'{{"dict":[["draws",{{"array":["<f8",{shape}]}}]]}}'.encode()
    file = archive.Archive(tmp_path / "run")
    file.save(b"", struct.pack("<Q", len(outline)) + outline)
    file.close()
    with pytest.raises(ValueError, match="damaged"):
        modehop.load(tmp_path / "run")


def test_a_save_writes_only_the_new_draws_and_the_state(tmp_path, monkeypatch):
    written, write = [], archive._write_at
    sampler = modehop.ParallelTempering(modehop.targets.StandardGaussian(2), [1, 0.5])
    options = {"warmup": 0, "rng": 0, "checkpoint": tmp_path / "run"}
    sampler.run([0, 0], draws=50_000, **options)
    monkeypatch.setattr(archive, "_write_at", lambda *a: (written.append(len(a[2])), write(*a)))
    sampler.run([0, 0], draws=50_010, **options)
    assert 0 < sum(written) < (tmp_path / "run").stat().st_size / 20


@pytest.mark.parametrize("method", METHODS)
def test_save_and_load(tmp_path, method):
    result = run(method, with_blob, {"names": ["α", "b"]})
    for _ in range(2):
        result.save(str(tmp_path / "result"))
    assert_same(modehop.load(tmp_path / "result"), result)
    assert repr(modehop.load(tmp_path / "result")) == repr(result)
    assert os.listdir(tmp_path) == ["result"]
    with pytest.raises(ValueError, match="a saved result, not a checkpoint"):
        run(method, checkpoint=tmp_path / "result")


@pytest.mark.parametrize("method", ["sample", "hat"])
def test_format_1_opens_whole_and_resumes(tmp_path, method):
    path = shutil.copy(DATA / f"format1_{method}.modehop", tmp_path)
    old = modehop.load(path)
    np.testing.assert_allclose(old.log_prob, two_modes(old.draws))
    np.testing.assert_array_equal(old.blobs, 2 * old.draws)
    assert old.draws.shape == (4, 20, 2) and len(old.modes) == 2
    resumed = run(method, with_blob, checkpoint=path)
    np.testing.assert_array_equal(resumed.draws[:, :20], old.draws)
    np.testing.assert_allclose(resumed.log_prob, two_modes(resumed.draws))


def test_a_checkpoint_resumes_with_other_vector_instructions(tmp_path):
    with pytest.raises(RuntimeError):
        run("sample", Failing(3000), checkpoint=tmp_path / "run")
    code = f"import models; models.run('sample', checkpoint={str(tmp_path / 'run')!r})"
    environment = {**os.environ, "MODEHOP_PORTABLE": "1"}
    subprocess.run([sys.executable, "-c", code], check=True, env=environment, cwd=DATA.parent)
    assert modehop.load(tmp_path / "run").draws.shape == (4, 100, 2)
