"""Evaluating below the prior's floor, where a model may fail."""

import ctypes
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from models import gaussian
from scipy import stats

import modehop
from modehop._evaluation.evaluator import Evaluator
from modehop._model.compiled import callback_errors_raised
from modehop._run.deadline import Deadline
from modehop._run.journal import Journal
from modehop._storage import tree

POINTS = np.array([[0.0], [5], [-6], [1], [7], [-8], [9], [np.inf]])
VALUES = np.where((POINTS > -7) & (POINTS < 9), -0.5 * POINTS**2, -np.inf)[:, 0]


def floored(log_prob, max_evals=None, pool=None, **options):
    target = modehop.Target(log_prob, prior=[stats.norm()], **options)
    evaluator = Evaluator(target, max_evals, pool=pool)
    evaluator.prior_floor = -10
    return evaluator


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("max_evals", [8, 100])
def test_a_failure_costs_only_its_own_row_however_the_batch_is_split(vectorized, max_evals):
    called = []

    def fragile(x):
        called.extend(np.ravel(x))
        if (x < -7).any():
            raise ArithmeticError
        return np.where(x[..., 0] < 9, gaussian(x), np.nan), -x

    def step(pool=None, saved=None):
        called.clear()
        evaluator = floored(fragile, max_evals, pool, grad=True, vectorized=vectorized)
        journal = Journal(evaluator, True, lambda: None, Deadline(None))
        journal.portion = 2
        if saved:
            journal.restore(*tree.unpack(saved))
        evaluator.density.watch(journal)
        with evaluator.uncut():
            _, values, _, gradients, _ = evaluator.parts_and_gradients(POINTS)
        np.testing.assert_allclose(values, VALUES)
        np.testing.assert_allclose(gradients[:, 0], np.where(-np.inf < VALUES, -POINTS[:, 0], 0))
        assert evaluator.spent == (12 if vectorized and max_evals > 8 else 7)
        assert len(called) == (0 if saved else evaluator.spent)
        assert evaluator.prior_floor == -10 and not evaluator.density.n_nan
        return tree.pack(journal.export())

    step(saved=step())
    with ThreadPoolExecutor(3) as pool:
        step(pool)


def test_other_failures_are_still_raised():
    def interrupted(x):
        raise KeyboardInterrupt if x[0] else ArithmeticError

    evaluator = floored(interrupted)
    assert evaluator(POINTS[1]) == -np.inf
    for point, error in ((POINTS[0], ArithmeticError), (POINTS[1], KeyboardInterrupt)):
        with evaluator.uncut(), pytest.raises(error):
            evaluator(point)


def test_a_compiled_function_may_fail_too():
    pointer = ctypes.POINTER(ctypes.c_double)

    @ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, pointer, ctypes.c_void_p)
    def fragile(n, x, _):
        return -0.5 * x[0] ** 2 / (x[0] > -7) if x[0] < 9 else np.nan

    evaluator = floored(fragile)
    with callback_errors_raised(evaluator.density), evaluator.uncut():
        np.testing.assert_allclose(evaluator.parts(POINTS)[1], VALUES)
    assert evaluator.spent == 7 and not evaluator.density.n_nan
