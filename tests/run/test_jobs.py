"""What the driver and the checkpoint promise to any job."""

import dataclasses

import numpy as np
import pytest
from models import gaussian, quietly

import modehop
from modehop._evaluation.evaluator import Evaluator
from modehop._results.report import Report
from modehop._run.driver import Driver
from modehop._run.job import DRAWING, Job, JobState
from modehop._run.options import Options
from modehop._storage import keys, records

BATCH = 5


@dataclasses.dataclass(kw_only=True)
class CountingState(JobState):
    warm_ups: int = 0
    drawn: int = 0


class Counting(Job):
    """Draws 0, 1, 2 and so on in journalled batches, and warms up a number of times."""

    def __init__(self, evaluator, options, warm_ups):
        super().__init__(evaluator, options, None, CountingState(rng=options.new_rng()))
        self.warm_ups = warm_ups

    def warm_up(self, sweeps, journalled):
        self.state.warm_ups, self.state.phase = self.state.warm_ups + 1, DRAWING

    def draw(self, sweeps, most, journalled):
        points = self.state.drawn + np.arange(float(BATCH))[:, None]
        self.state.drawn += BATCH
        with journalled():
            return {"draws": points[None], "log_prob": self.evaluator(points)[None]}

    @property
    def wants_reopening(self):
        has_drawn = self.state.drawn >= 2 * BATCH * self.state.warm_ups
        return self.warm and has_drawn and self.state.warm_ups < self.warm_ups

    def reopen(self):
        self.state.phase = "again"

    def settings(self):
        return {}

    def report(self):
        return Report()

    def default_draws(self, kept, result):
        return 2 * BATCH

    def expected_warm_up(self):
        return 1


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    monkeypatch.setitem(records.KEYS, "CountingState", keys.JOB | keys.saved_as("warm_ups drawn"))


def count(path, warm_ups, log_prob=gaussian, max_evals=None):
    options = Options(2 * BATCH, 1, 1, max_evals, None, path, 60, 0, 1, None, False)
    job = Counting(Evaluator(modehop.Target(log_prob, 1), max_evals), options, warm_ups)
    return quietly(Driver(job, 2, 1).run)


def assert_counted(result, earlier):
    np.testing.assert_array_equal(result.stats["earlier_draws"].ravel(), np.arange(earlier))
    np.testing.assert_array_equal(result.draws.ravel(), earlier + np.arange(2 * BATCH))


def test_a_reopened_job_sets_its_draws_aside(tmp_path):
    assert_counted(count(None, 3), 20)
    assert_counted(count(tmp_path / "run", 2), 10)
    with pytest.warns(UserWarning, match="10 saved draws a chain are set aside"):
        assert_counted(count(tmp_path / "run", 4), 30)
    assert_counted(modehop.load(tmp_path / "run"), 30)
    assert_counted(count(tmp_path / "run", 4), 30)


def test_a_stop_within_a_batch_of_draws_loses_nothing(tmp_path):
    calls = []

    def failing(x):
        calls.append(x[0])
        if calls == list(range(9)):
            raise RuntimeError
        return gaussian(x)

    with pytest.raises(RuntimeError):
        count(tmp_path / "run", 1, failing)
    assert count(tmp_path / "other", 1, max_evals=7).draws.shape[1] == BATCH
    for name in ("run", "other"):
        result = count(tmp_path / name, 1, failing)
        assert result.draws.ravel().tolist() == list(range(10)) and result.n_evals == 10


def test_a_field_with_no_saved_key_is_refused():
    unlisted = dataclasses.make_dataclass(
        "Travel", [("levels", int), ("first", int), ("last", int)]
    )
    with pytest.raises(TypeError, match="differ in .'last'."):
        records.to_plain(unlisted(0, 1, 2))
