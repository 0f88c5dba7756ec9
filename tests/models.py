"""Small densities and helpers that several test files share. Pool workers import them too."""

import functools
import os
import warnings

import numpy as np

import modehop

BETAS = [1, 0.3, 0.1, 0.03]
LOG_LEFT, LOG_RIGHT = np.log(0.3), np.log(0.7)
TWO_MODES_EVIDENCE = np.log(2 * np.pi)
FALSE_ALARM = 1e-5  # the chance that one check fails on right draws


def chosen_seed():
    """That of the ``seed`` fixture, for helpers and their subprocesses."""
    return int(os.environ.get("MODEHOP_TEST_SEED", 0))


def two_modes(x):
    """Weights 0.3 and 0.7. It rounds alike for one point and for many."""
    a, b = x[..., 0][()], x[..., 1][()]  # scalars are far quicker than arrays of no dimensions
    left, right = (a + 4) * (a + 4) + b * b, (a - 4) * (a - 4) + b * b
    return np.logaddexp(LOG_LEFT - 0.5 * left, LOG_RIGHT - 0.5 * right)


def with_blob(x):
    return two_modes(x), 2 * x


def gaussian(x):
    return -0.5 * (x * x).sum(axis=-1)


def quietly(function, *args, **kwargs):
    """For runs that are too short to converge, and need not."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", modehop.ConvergenceWarning)
        return function(*args, **kwargs)


SAMPLERS = {
    "parallel": modehop.ParallelTempering,
    "hat": lambda target: modehop.HAT(target, modes=[[-4, 0], [4, 0]]),
    "quanta": lambda target: modehop.QuanTA(target, BETAS, n_modes=2),
    "simulated": lambda target: modehop.SimulatedTempering(target, BETAS),
    "transitions": lambda target: modehop.TemperedTransitions(
        target, modehop.ladders.MinimumDivergence(6, 0.03), local_moves=1
    ),
}
METHODS = ["sample", *SAMPLERS]


def run(method, log_prob=two_modes, model=None, x0=(3.0, 0.5), **options):
    """A short run of ``sample`` or of a sampler class."""
    options = {"rng": chosen_seed(), "draws": 100, **options}
    if not isinstance(log_prob, modehop.Target):
        log_prob = modehop.Target(log_prob, 2, **model or {})
    if method == "sample":
        return quietly(modehop.sample, log_prob, x0, **{"max_evals": 8000, **options})
    return quietly(SAMPLERS[method](log_prob).run, x0, **{"warmup": 100, **options})


@functools.cache
def baseline(method):
    return run(method)


def assert_same(first, second):
    assert first.draws.size
    for name in ("draws", "log_prob", "blobs", "labels", "betas", "swap_rates"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), err_msg=name)
    for name in ("n_evals", "round_trips", "log_evidence", "names"):
        assert getattr(first, name) == getattr(second, name), name


def assert_mean(values, truth):
    """By batch means on (chain, draw), whose errors must be small.

    One mean may miss by about five errors, and each of many by a little more.
    """
    from scipy import stats  # here, so that a pool's workers start quickly

    values = np.asarray(values, dtype=float)
    parts = np.array_split(values, max(10, 40 // len(values)), axis=1)
    batches = np.concatenate([part.mean(axis=1) for part in parts])
    error = batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
    assert (error <= 0.1 * values.std(axis=(0, 1))).all(), "too few effective draws to tell"
    allowed = max(5, stats.t.isf(FALSE_ALARM / (2 * error.size), len(batches) - 1))
    np.testing.assert_array_less(abs(values.mean(axis=(0, 1)) - truth), allowed * error)


def assert_evidence(result, truth, largest_error=0.05):
    """Within five stated errors, which must be small, or padding them would pass."""
    assert result.log_evidence_error < largest_error
    assert abs(result.log_evidence - truth) < 5 * result.log_evidence_error


def assert_weights(result, weights, largest_error=0.03):
    """Of the modes, heaviest first, each within five stated errors, which must be small."""
    assert len(result.modes) == len(weights)
    for mode, weight in zip(result.modes, weights, strict=True):
        assert mode.weight_error < largest_error
        assert abs(mode.weight - weight) < 5 * mode.weight_error
