"""The journal replays what a step had evaluated, blobs and gradients included."""

import numpy as np
import pytest
from models import gaussian

import modehop
from modehop._evaluation.evaluator import Evaluator
from modehop._run.deadline import Deadline
from modehop._run.journal import Journal
from modehop._storage import tree


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("grad", [None, True])
def test_a_replay_gives_the_same_without_calling_again(rng, vectorized, grad):
    points, called = rng.standard_normal((9, 2)), []

    def log_prob(x):
        called.extend(np.atleast_2d(x))
        return (gaussian(x), -x, 2 * x) if grad else (gaussian(x), 2 * x)

    def step(saved, batches):
        target = modehop.Target(
            log_prob, prior=[(0, 1), 3, (0, 2)], vectorized=vectorized, grad=grad
        )
        evaluator = Evaluator(target)
        journal = Journal(evaluator, True, lambda: None, Deadline(None))
        if saved:
            journal.restore(*tree.unpack(saved))
        evaluator.density.watch(journal)
        found = []
        for batch in np.split(points, 3)[:batches]:
            blobs = [None] * 3
            parts = (evaluator.value_and_gradient if grad else evaluator.parts)(batch, blobs)
            found.append(np.column_stack([*parts, blobs]))
        assert evaluator.spent == 3 * batches and evaluator.density.has_blobs
        return tree.pack(journal.export()), found

    _, whole = step(None, 3)
    saved, _ = step(None, 2)
    called.clear()
    np.testing.assert_array_equal(step(saved, 3)[1], whole)
    assert len(called) == 3
