"""Checkpoints cost little, outlive a full disk, and know their constraint."""

import errno
import itertools
import os
import time

import numpy as np
import pytest
from models import assert_same, baseline, gaussian, quietly, run, two_modes

import modehop
from modehop._run.checkpoint import Checkpoint
from modehop._storage import archive
from modehop._storage.peek import saved_seconds


def fill_disk(monkeypatch, is_full):
    """A write for which ``is_full`` says so stops half way."""
    write = archive._write_at

    def limited(file, start, data):
        if is_full():
            if len(data) > archive.HEADER_SIZE:  # a header lies within one sector
                write(file, start, data[: len(data) // 2])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(file, start, data)

    monkeypatch.setattr(archive, "_write_at", limited)


@pytest.mark.parametrize("method", ["sample", "parallel"])
def test_a_full_disk_costs_neither_the_result_nor_the_last_save(tmp_path, monkeypatch, method):
    path = tmp_path / "run"
    run(method, draws=50, checkpoint=path)
    before = path.read_bytes()
    fill_disk(monkeypatch, lambda: True)
    with pytest.warns(RuntimeWarning, match="not saved: cannot write .*run: No space") as caught:
        assert_same(run(method, checkpoint=path, checkpoint_every=0), baseline(method))
    assert len(caught) == 1
    assert path.read_bytes() == before


def test_a_first_save_that_fails_leaves_no_file(tmp_path, monkeypatch):
    fill_disk(monkeypatch, lambda: True)
    with pytest.warns(RuntimeWarning, match="not saved"):
        result = run("parallel", checkpoint=tmp_path / "run")
    with pytest.raises(OSError, match=r"cannot write .*result: No space"):
        result.save(tmp_path / "result")
    assert not os.listdir(tmp_path)


@pytest.mark.filterwarnings("ignore:the checkpoint was not saved")
@pytest.mark.parametrize("failing", range(4))
def test_a_later_save_makes_up_for_a_failure_at_any_write(tmp_path, monkeypatch, failing):
    options = {"checkpoint": tmp_path / "run", "checkpoint_every": 0}
    run("parallel", draws=20, **options)
    writes = itertools.count()
    fill_disk(monkeypatch, lambda: next(writes) == 4 + failing)  # of the first with new draws
    run("parallel", **options)
    assert next(writes) > 12
    assert_same(modehop.load(tmp_path / "run"), baseline("parallel"))


def test_quick_steps_are_replayed_and_not_each_copied(tmp_path, monkeypatch):
    """On this clock an evaluation takes a microsecond, and a copy a second."""
    now, copies, left = [0.0], [], [7000]
    mark = Checkpoint.mark

    def slow_mark(*args):
        now[0] += 1
        copies.append(mark(*args))

    def failing(x):
        now[0] += 1e-6
        left[0] -= 1
        if left[0] == 0:
            raise RuntimeError
        return two_modes(x)

    whole = run("sample", draws=None)
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(Checkpoint, "mark", slow_mark)
    with pytest.raises(RuntimeError):
        run("sample", failing, draws=None, checkpoint=tmp_path / "run")
    assert len(copies) == 1
    assert_same(run("sample", failing, draws=None, checkpoint=tmp_path / "run"), whole)
    assert 7000 - left[0] < whole.n_evals + 1100  # the batch that failed is made again
    assert_same(modehop.load(tmp_path / "run"), whole)
    assert saved_seconds(tmp_path / "run") == pytest.approx(now[0], abs=1e-3)


@pytest.mark.parametrize("method", ["sample", "parallel"])
@pytest.mark.parametrize("bounds", [None, [(-9, 9)] * 2])
def test_a_changed_constraint_is_refused(tmp_path, method, bounds):
    def resume(least):
        model = {"bounds": bounds, "constraint": lambda x: x[0] > least}
        return run(method, gaussian, model, checkpoint=tmp_path / "run")

    first = resume(1)
    before = (tmp_path / "run").read_bytes()
    for least in (0.1, 0.999, 1.001):
        with pytest.raises(ValueError, match=r"another run: the (constraint|density) has changed"):
            resume(least)
    assert (tmp_path / "run").read_bytes() == before
    assert_same(resume(1), first)


def test_a_changed_density_is_shown_in_the_users_coordinates(tmp_path):
    options = {"prior": [(100, 105)], "checkpoint": tmp_path / "run", "max_evals": 500}
    quietly(modehop.sample, lambda x: gaussian(x - 101), **options)
    with pytest.raises(ValueError, match=r"density has changed.* at \[10[0-4]\."):
        modehop.sample(lambda x: gaussian(x - 102), **options)


def test_a_stop_among_the_draws_saves_all_that_it_returns(tmp_path, monkeypatch):
    rows = []

    def counted(x):
        rows.append(len(x))
        return two_modes(x)

    def slow_mark(*args, mark=Checkpoint.mark):
        rows.append(200)
        mark(*args)

    options = {"model": {"vectorized": True}, "draws": 5000, "max_evals": None}
    whole = run("sample", **options)
    monkeypatch.setattr(time, "monotonic", lambda: float(sum(rows)))
    monkeypatch.setattr(Checkpoint, "mark", slow_mark)
    options |= {"checkpoint": tmp_path / "run", "checkpoint_every": 1e9}
    stopped = run("sample", counted, max_time=0.9 * whole.n_evals, **options)
    np.testing.assert_array_equal(stopped.draws, whole.draws[:, : stopped.draws.shape[1]])
    assert_same(modehop.load(tmp_path / "run"), stopped)
    assert_same(run("sample", **options), whole)
