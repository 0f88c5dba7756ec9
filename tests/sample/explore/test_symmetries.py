"""Each usual kind of symmetry is found from two or more of its peaks, and is folded."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from models import gaussian
from scipy import special, stats

import modehop
from modehop._engine.states import States
from modehop._engine.symmetry import Group
from modehop._evaluation.evaluator import Evaluator
from modehop._sample.explore import climbs, symmetries

TURN = 2 * np.pi
ORDERS = [np.array(order) for order in itertools.permutations(range(3))]
SPREAD = np.array([0.0, 0.01, -0.02, 0.9, -1.1, 0.5, 0.5, 0.0, 1.4, -0.6, 0.3, 0.02])


def relabelled_chain(x, order):
    """A transition matrix has its rows and columns permuted together, and then its means."""
    matrix = x[:, :9].reshape(-1, 3, 3)[:, order][:, :, order]
    return np.hstack([matrix.reshape(-1, 9), x[:, 9:][:, order]])


def turned(parts):
    return [lambda x, k=k: x + np.array([k, 2 * k, 0]) * TURN / parts for k in range(parts)]


NORMAL = {"prior": [stats.norm()] * 12}
ANGLES = {"prior": [(0, TURN), (0, TURN), (-3, 3)], "periodic": [0, 1]}
BOXED_ANGLES = {"bounds": [(-np.pi, np.pi), (1, 1 + TURN), (-3, 3)], "periodic": [0, 1]}
MIRRORED = np.where(np.isin(np.arange(12), [0, 1, 3, 4, 6, 9, 11]), -1, 1)
# Every map of the group, one peak, and the model.
KINDS = {
    "mirror_of_a_subset": ([np.asarray, lambda x: MIRRORED * x], SPREAD, NORMAL),
    "rows_and_columns": (
        [lambda x, order=order: relabelled_chain(x, order) for order in ORDERS],
        np.append(np.eye(3), [-1, 0, 1]),
        NORMAL,
    ),
    "shares": (
        [lambda x, order=order: x[:, np.append(order, 3 + order)] for order in ORDERS],
        [0.2, 0.3, 0.5, -1, 0, 1],
        {"prior": {"shares": stats.dirichlet([2, 2, 2]), "means": stats.norm(np.zeros(3))}},
    ),
    "third_turn": (turned(3), [1, 2, 1], ANGLES),
    "quarter_turn": (turned(4), [1, 2, 1], ANGLES),
    "quarter_turn_in_bounds": (turned(4), [1, 2, 1], BOXED_ANGLES),
    "mirrored_angle": ([np.asarray, lambda x: x * [-1, 1, -1]], [1, 2, 1], ANGLES),
    "angle_mirrored_off_zero": (
        [np.asarray, lambda x: x * [-1, 1, -1] + [np.pi, np.pi, 0]],
        [1, 2, 1],
        BOXED_ANGLES,
    ),
}


def symmetric(kind, rng, tilt=0.0):
    """A narrow, correlated peak and its images: the density, the peaks, and the model."""
    maps, peak, model = KINDS[kind]
    dim = len(peak)
    root = 30 * (np.eye(dim) + rng.normal(0, 0.5 / np.sqrt(dim), (dim, dim)))
    is_angle = np.isin(np.arange(dim), model.get("periodic", []))

    def log_prob(x):
        gaps = np.array([each(x) for each in maps]) - peak
        gaps = np.where(is_angle, (gaps + np.pi) % TURN - np.pi, gaps)
        peaks = special.logsumexp(-0.5 * ((gaps @ root) ** 2).sum(axis=2), axis=0)
        return peaks + tilt * x @ np.arange(dim)

    return log_prob, np.vstack([each(np.array([peak], float)) for each in maps]), model


def group_found(log_prob, peaks, model, rng):
    evaluator = Evaluator(modehop.Target(log_prob, peaks.shape[1], vectorized=True, **model))
    starts = States(*evaluator.parts(evaluator.reachable_points(peaks)))
    with np.errstate(all="ignore"):
        with evaluator.allowing(10_000):
            known = climbs.begin(evaluator, starts, rng).known
        with evaluator.allowing(1000):
            return symmetries.explore(evaluator, known, rng).known.group


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_found(rng, kind):
    """One search in 80 falls short of the whole group of rows and columns, so it gets a second."""
    tries = 2 if kind == "rows_and_columns" else 1
    sizes = (len(group_found(*symmetric(kind, rng), rng)) for _ in range(tries))
    assert len(KINDS[kind][0]) in sizes


@pytest.mark.parametrize("kind", ["rows_and_columns", "mirrored_angle"])
def test_a_slightly_broken_symmetry_is_none(rng, kind):
    assert len(group_found(*symmetric(kind, rng, tilt=0.01), rng)) == 1


def test_a_peak_beside_the_summit_does_not_make_a_mirror_count(rng):
    """A climb can end so in a funnel's neck. A large group would then keep the fit from shears."""
    evaluator = Evaluator(modehop.Target(gaussian, 3, vectorized=True))
    with np.errstate(all="ignore"), evaluator.allowing(10_000):
        known = climbs.begin(evaluator, States(*evaluator.parts(np.ones((1, 3)))), rng).known
        points = known.peaks.points + 3
        known = replace(known, peaks=replace(known.peaks, points=points, heights=evaluator(points)))
        assert len(symmetries.explore(evaluator, known, rng).known.group) == 1


@pytest.mark.parametrize("kind", ["shares", "quarter_turn", "angle_mirrored_off_zero"])
def test_the_copies_are_folded_onto_one(rng, kind):
    log_prob, peaks, model = symmetric(kind, rng)
    result = modehop.sample(log_prob, peaks[0], **model, vectorized=True, rng=rng)
    folded = result.folded()
    assert [mode.copies for mode in folded.modes] == [len(peaks)]
    draws = folded.draws.reshape(-1, peaks.shape[1])
    np.testing.assert_allclose(log_prob(draws), log_prob(result.draws.reshape(draws.shape)))
    assert (np.median(abs(draws - folded.modes[0].location), axis=0) < 0.2).all()


def test_a_turn_generates_all_its_multiples():
    period = np.array([TURN])
    fifth = Group(np.array([[0]]), np.ones((1, 1)), np.array([[TURN / 5]]))
    assert len(Group.trivial(1).with_generator(fifth, period)) == 5
