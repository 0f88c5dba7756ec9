"""Pools give the serial run's draws."""

import concurrent.futures
import contextlib
import functools
import heapq
import itertools
import multiprocessing
import os
import shutil
import subprocess
import sys
import threading
import time
from multiprocessing.pool import ThreadPool
from pathlib import Path

import numpy as np
import pytest
from models import METHODS, assert_same, baseline, quietly, run, two_modes, with_blob

import modehop
from benchmarks.speed import pools
from modehop._evaluation.pool import PoolMapper, stated_size
from modehop._evaluation.waiting import mapped
from modehop._run import journal

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
POOLS = {
    "fork": lambda: multiprocessing.get_context("fork").Pool(2),
    "spawn": lambda: multiprocessing.get_context("spawn").Pool(2),
    "processes": lambda: concurrent.futures.ProcessPoolExecutor(2),
    "threads": lambda: concurrent.futures.ThreadPoolExecutor(2),
}
if "fork" not in multiprocessing.get_all_start_methods():
    del POOLS["fork"]
SHORT = {"draws": 5, "warmup": 15}


@functools.cache
def serial_sample():
    return run("sample", with_blob, max_evals=3000)


@pytest.mark.parametrize("kind", POOLS)
def test_standard_pools(kind):
    with POOLS[kind]() as pool:
        assert_same(run("sample", with_blob, pool=pool, max_evals=3000), serial_sample())
        assert_same(
            run("parallel", model={"vectorized": True}, pool=pool, **SHORT),
            run("parallel", **SHORT),
        )


class Plain:
    map = staticmethod(map)


@pytest.mark.parametrize("method", METHODS)
def test_anything_with_a_map(method):
    assert_same(run(method, pool=Plain()), baseline(method))


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore:Port 8787")
@pytest.mark.integration
def test_dask():
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }

    class Subclass(distributed.Client):
        pass

    serial, lock = run("parallel", with_blob, **SHORT), threading.Lock()
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Subclass(cluster) as client,
    ):
        for pool in (client, client.get_executor()):
            assert stated_size(pool) == 2
            assert_same(run("parallel", lambda x: with_blob(x), pool=pool, **SHORT), serial)
        with pytest.raises(TypeError, match="could not be sent"):
            run("parallel", needs_data, {"args": (lock,)}, pool=client, **SHORT)


@pytest.mark.integration
def test_loky_with_a_function_in_a_script_or_a_lambda(tmp_path):
    pytest.importorskip("joblib")
    (script := tmp_path / "job.py").write_text(
        "import models\nfrom joblib.externals.loky import get_reusable_executor\n"
        "def log_prob(x): return models.two_modes(x)\nif __name__ == '__main__':\n"
        "    pool = get_reusable_executor(2)\n"
        f"    models.run('parallel', log_prob, pool=pool, **{SHORT}).save('run')\n"
        f"    models.run('parallel', lambda x: log_prob(x), pool=pool, **{SHORT}).save('lambda')"
    )
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, script], check=True, cwd=tmp_path, env=environment, timeout=120)
    for name in ("run", "lambda"):
        assert_same(modehop.load(tmp_path / name), run("parallel", **SHORT))


class Counting:
    most = 0

    def map(self, function, tasks):
        self.most = max(self.most, len(tasks))
        return map(function, tasks)


def test_a_pool_of_unknown_size_gets_many_tasks():
    run("parallel", pool=(pool := Counting()), chains=128, draws=1, warmup=1)
    assert pool.most >= 256


def test_sample_keeps_a_large_pool_busy_on_a_slow_model():
    assert quietly(pools.ideal_speed_up, 64, pools.TWO_MODES, 60_000) > 0.75 * 64


def test_a_vectorized_function_gets_most_points_in_long_calls():
    sizes = quietly(pools.rows_in_calls, max_evals=60_000)
    assert sizes[sizes >= 128].sum() > 0.9 * sizes.sum()


@pytest.mark.integration
def test_mpi(tmp_path):
    pytest.importorskip("mpi4py")
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or pytest.skip("no mpiexec")
    (script := tmp_path / "job.py").write_text(
        "import models\nfrom mpi4py.futures import MPIPoolExecutor\nif __name__ == '__main__':\n"
        "    with MPIPoolExecutor() as pool:\n"
        f"        models.run('parallel', pool=pool, **{SHORT}).save('run')"
    )
    command = [mpiexec, "-n", "3", sys.executable, "-m", "mpi4py.futures", script]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run(
        command, check=True, cwd=tmp_path, env=environment, timeout=120, stdin=subprocess.DEVNULL
    )
    assert_same(modehop.load(tmp_path / "run"), run("parallel", **SHORT))


@pytest.mark.integration
@pytest.mark.parametrize("finished", [False, True])
def test_the_slurm_job_requeues_until_it_is_finished(tmp_path, finished):
    pytest.importorskip("mpi4py")
    folder, examples = Path(sys.executable).parent, Path(__file__).parents[2] / "examples"
    shutil.which("mpiexec", path=folder) or pytest.skip("no mpiexec")
    script = (examples / "cluster_job.py").read_text()
    (tmp_path / "cluster_job.py").write_text(script if finished else script.replace("3.8 *", "0 *"))
    for name, text in {"srun": 'exec mpiexec -n 2 "$@"', "scontrol": 'echo "$@" > asked'}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(folder), os.environ["PATH"]])
    environment = {**os.environ, "PATH": path, "SLURM_JOB_ID": "7"}
    command = ["bash", examples / "cluster_job.slurm"]
    subprocess.run(
        command, check=True, cwd=tmp_path, env=environment, timeout=120, stdin=subprocess.DEVNULL
    )
    asked = [file.read_text() for file in tmp_path.glob("asked")]
    assert asked == ([] if finished else ["requeue 7\n"])


class Heavy:
    """Leaves a file each time that it arrives in a worker."""

    def __init__(self, folder):
        self.folder = folder

    def __setstate__(self, state):
        (state["folder"] / os.urandom(8).hex()).touch()


def needs_data(x, data):
    return two_modes(x)


def test_large_arguments_arrive_once_in_each_worker(tmp_path):
    with multiprocessing.Pool(2) as pool:
        run("parallel", needs_data, {"args": (Heavy(tmp_path),)}, pool=pool, **SHORT)
    assert 1 <= len(os.listdir(tmp_path)) <= 2


@pytest.mark.parametrize("kind", ["spawn", "processes"])
def test_a_function_that_cannot_be_sent_fails_at_once(kind):
    with POOLS[kind]() as pool, pytest.raises(TypeError, match="top level of a module"):
        run("sample", lambda x: two_modes(x), pool=pool)


def fragile(x):
    return {}["missing"] if x[1] < -1 else two_modes(x)


def test_an_exception_in_a_worker_names_the_point():
    with multiprocessing.Pool(2) as pool, pytest.raises(KeyError) as caught:
        run("parallel", fragile, pool=pool)
    assert "at the point [" in caught.value.__notes__[0]


def exits(x, flag, status):
    if x[1] < -1 and flag.exists():
        os._exit(status)
    return two_modes(x)


@pytest.mark.parametrize(("kind", "status"), [("fork", 0), ("fork", 1), ("processes", 1)])
def test_a_dead_worker_is_an_error_and_the_run_resumes(kind, status, tmp_path):
    (flag := tmp_path / "flag").touch()
    options = {"model": {"args": (flag, status)}, "checkpoint": tmp_path / "run"}
    with (
        POOLS.get(kind, POOLS["spawn"])() as pool,
        pytest.raises(RuntimeError, match="worker.* died"),
    ):
        run("parallel", exits, pool=pool, **options)
    flag.unlink()
    assert (tmp_path / "run").exists()
    assert_same(run("parallel", exits, **options), baseline("parallel"))


def test_workers_that_are_retired_have_not_died():
    with multiprocessing.Pool(1, maxtasksperchild=1) as pool:
        assert mapped(pool, time.sleep, [0.12] * 3, np.inf) == [None] * 3


@pytest.mark.parametrize(
    ("method", "kind", "stall_after"),
    [
        ("sample", ThreadPool, 0),
        ("sample", concurrent.futures.ThreadPoolExecutor, 300),
        ("parallel", ThreadPool, 300),
        ("parallel", concurrent.futures.ThreadPoolExecutor, 0),
        ("parallel", None, 0),
        ("parallel", None, 300),
    ],
)
def test_max_time_holds_when_workers_stall(method, kind, stall_after, monkeypatch, tmp_path):
    monkeypatch.setattr(journal, "PATIENCE_SECONDS", (0, 0))
    calls, release = itertools.count(), threading.Event()

    def stalls(x):
        if next(calls) >= stall_after:
            assert release.wait(30), "the run waited"
        return two_modes(x)

    with kind(2) if kind else contextlib.nullcontext(Plain()) as pool:
        result = run(method, stalls, pool=pool, max_time=0.1, checkpoint=tmp_path / "run")
        release.set()
    assert "max_time" in " ".join(result.warnings)
    assert_same(run(method, checkpoint=tmp_path / "run"), baseline(method))


def overtime(costs):
    """How long the last of 16 workers runs past an even share, in units of the dearest point."""

    class Timed:
        size, busy = 16, [0.0] * 16

        def map(self, function, tasks):
            answers = list(map(function, tasks))
            for answer in filter(None, answers):
                heapq.heapreplace(self.busy, self.busy[0] + answer.values.sum())
            return answers

    mapper = PoolMapper(pool := Timed(), np.sum, False)
    mapper(np.zeros((1, 1)), 0)  # which delivers the function
    mapper.pace = 1.0
    np.testing.assert_array_equal(mapper(costs[:, None], 0).values, costs)
    return (max(pool.busy) - costs.sum() / 16) / costs.max()


@pytest.mark.parametrize("ordered", [False, True])
def test_uneven_costs_leave_few_workers_idle(rng, ordered):
    batches = rng.lognormal(size=(10, 64 * 16)).clip(max=20)
    if ordered:
        batches = np.sort(batches)
    # Unordered, a batch's is 0.4 with an SD of 0.2. With one task for each worker it is 1.6.
    assert np.mean([overtime(costs) for costs in batches]) < 0.9


def threaded_draws():
    return run("parallel", modehop.targets.twenty_peaks(), draws=20_000, threads=2).draws


@pytest.mark.skipif("fork" not in POOLS, reason="no fork")
def test_a_fork_after_a_threaded_run_does_not_hang():
    here = threaded_draws()
    with POOLS["fork"]() as pool:
        np.testing.assert_array_equal(pool.apply_async(threaded_draws).get(60), here)
