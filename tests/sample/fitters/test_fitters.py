"""Both fitters under one contract. Mass leaves a fit only by being weighed."""

import numpy as np
import pytest
from models import gaussian

import modehop
from modehop._engine.states import States
from modehop._engine.symmetry import Group
from modehop._evaluation.evaluator import Evaluator
from modehop._sample.explore import climbs
from modehop._sample.explore.known import Found
from modehop._sample.fitters.atlas import AtlasFitter
from modehop._sample.fitters.mixture import MixtureFitter
from modehop._sample.mixture.particles import Particles

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # a run silences NumPy's

DIM = 4
CENTRE = 10 * np.eye(DIM)[0]
LOG_GAUSSIAN = DIM / 2 * np.log(2 * np.pi)


@pytest.fixture(params=[MixtureFitter, AtlasFitter])
def kind(request):
    return request.param


@pytest.fixture(autouse=True)
def only_the_starts(monkeypatch):
    monkeypatch.setattr(climbs, "search_round", lambda *_: False)


def pair(log_weight, reach=np.inf):
    """A unit Gaussian at -CENTRE, and one of this weight at CENTRE that has walls at this reach."""

    def model(x):
        left = gaussian(x + CENTRE)
        inside = abs(x[:, 1:]).max(axis=1) < reach
        right = np.where(inside, log_weight + gaussian(x - CENTRE), -np.inf)
        total = np.logaddexp(left, right)
        return total, (2 * np.exp(right - total)[:, None] - 1) * CENTRE - x

    return Evaluator(modehop.Target(model, DIM, vectorized=True, grad=True))


def begun(kind, evaluator, starts, rng):
    with evaluator.allowing(3000):
        found = climbs.begin(evaluator, States(*evaluator.parts(np.array(starts) + 0.01)), rng)
    return kind.of(found), found.known


def improved(fitter, evaluator, known, rng, batches=5):
    return [fitter.improve(evaluator, known, 3000, 0, rng) for _ in range(batches)][-1]


def share_on_the_right(fitter, rng):
    return np.mean(fitter.frozen(rng).reference.draw(4000, rng)[:, 0] > 0)


def test_a_fit_has_nothing_to_freeze_before_its_first_batch(kind, rng):
    fitter, _ = begun(kind, pair(0), [CENTRE], rng)
    assert fitter.frozen(rng) is None


def test_both_modes_are_weighed(kind, rng):
    evaluator = pair(np.log(3))
    fitter, known = begun(kind, evaluator, [-CENTRE, CENTRE], rng)
    pilot = improved(fitter, evaluator, known, rng)
    assert abs(pilot.log_evidence - LOG_GAUSSIAN - np.log(4)) < 5 * pilot.error < 0.2
    assert not fitter.summary.unweighed
    assert share_on_the_right(fitter, rng) == pytest.approx(0.75, abs=0.1)


def test_a_heavy_mode_stays_however_short_its_steps(kind, rng):
    evaluator = pair(np.log(3) - 3 * np.log(0.04), reach=0.05)  # so it has three quarters
    fitter, known = begun(kind, evaluator, [-CENTRE, CENTRE], rng)
    improved(fitter, evaluator, known, rng, batches=8)
    assert share_on_the_right(fitter, rng) > 0.1


def test_a_mode_that_proves_light_is_dropped(kind, rng):
    evaluator = pair(-20)
    fitter, known = begun(kind, evaluator, [-CENTRE, CENTRE], rng)
    assert len(known.peaks.points) == 2
    improved(fitter, evaluator, known, rng)
    assert fitter.summary.components == 1


def test_a_symmetry_that_is_found_late_copies_what_was_fitted(kind, rng):
    evaluator = pair(0)
    fitter, known = begun(kind, evaluator, [-CENTRE], rng)
    improved(fitter, evaluator, known, rng)
    signs = np.array([np.ones(DIM), np.where(CENTRE, -1, 1)])
    fitter.use(Group(np.tile(np.arange(DIM), (2, 1)), signs, np.zeros((2, DIM))))
    assert share_on_the_right(fitter, rng) == pytest.approx(0.5, abs=0.04)
    pilot = improved(fitter, evaluator, known, rng, batches=1)
    assert abs(pilot.log_evidence - LOG_GAUSSIAN - np.log(2)) < 5 * pilot.error < 0.2


def test_mass_that_only_a_chain_s_walkers_reached_is_fitted(kind, rng):
    evaluator = pair(0)
    fitter, known = begun(kind, evaluator, [-CENTRE], rng)
    improved(fitter, evaluator, known, rng)
    arrivals = States(*evaluator.parts(CENTRE + rng.standard_normal((200, DIM))))
    fitter.add(Found(known, points=Particles.of(arrivals)), rng)
    pilot = improved(fitter, evaluator, known, rng, batches=8)
    assert abs(pilot.log_evidence - LOG_GAUSSIAN - np.log(2)) < 5 * pilot.error < 0.3
