"""The best fit, and the information gain."""

import numpy as np
import pytest
from models import quietly, run, two_modes
from scipy import stats

import modehop
from modehop._evaluation.best import best_of

PRIORS = {
    "prior": {"prior": [stats.norm(0, 3), stats.norm(2, 1)]},
    "transform": {"prior_transform": lambda u: 20 * u - 10},
    "log_prior": {"log_prior": lambda x: -0.1 * (x * x).sum(axis=-1)},
    "none": {},
}


class Watched:
    """The two modes, with a record of the highest value. It fails after ``lasts`` points."""

    def __init__(self, lasts=np.inf):
        self.highest = -np.inf
        self.lasts = lasts

    def __call__(self, x):
        self.lasts -= len(x)
        if self.lasts < 0:
            raise OSError("killed")
        values = two_modes(x)
        self.highest = max(self.highest, values.max())
        return values


@pytest.mark.parametrize("way", PRIORS)
def test_the_best_fit_is_the_highest_likelihood_evaluated(way, tmp_path):
    watched = Watched()
    result = run("sample", watched, {"vectorized": True, **PRIORS[way]})
    result.save(tmp_path / "run")
    for best in result.best_fit, modehop.load(tmp_path / "run").best_fit:
        assert best.log_likelihood == watched.highest
        assert two_modes(best.point) == pytest.approx(watched.highest, abs=1e-12)
    assert (result.information_gain is None) == (way in ("log_prior", "none"))


@pytest.mark.parametrize("way", PRIORS)
def test_a_sampler_class_gives_its_best_draw(way):
    result = run("parallel", model={"vectorized": True, **PRIORS[way]})
    best = result.best_fit
    assert best.log_likelihood == pytest.approx(two_modes(best.point), abs=1e-12)
    assert best.log_likelihood >= two_modes(result.draws).max() - 1e-12


def test_a_kill_leaves_the_best_fit_as_it_was(tmp_path):
    model = {"vectorized": True, **PRIORS["prior"]}
    whole = run("sample", Watched(), model)
    with pytest.raises(OSError, match="killed"):
        run("sample", Watched(0.8 * whole.n_evals), model, checkpoint=tmp_path / "run")
    resumed = run("sample", Watched(), model, checkpoint=tmp_path / "run")
    np.testing.assert_array_equal(resumed.best_fit.point, whole.best_fit.point)


def test_ties_do_not_depend_on_the_order(rng):
    points, flat = rng.integers(3, size=(40, 4)).astype(float), np.zeros(20)
    first = best_of(best_of(None, points[:20], flat, flat), points[20:], flat, flat)
    second = best_of(best_of(None, points[20:], flat, flat), points[:20], flat, flat)
    assert first.rank() == second.rank() == (0, 0, *max(points.tolist()))


@pytest.mark.parametrize("cut", [False, True])
def test_the_information_gain_is_the_divergence_from_the_prior(cut, seed):
    """A cut at zero halves both the prior and the posterior, and changes nothing."""
    result = quietly(
        modehop.sample,
        lambda x: 7 - 50 * x[:, 0] ** 2,
        prior=[stats.norm()],
        constraint=(lambda x: x[:, 0] > 0) if cut else None,
        vectorized=True,
        rng=seed,
    )
    variance = 1 / 101
    error = np.hypot(result.log_evidence_error, np.sqrt(0.5 / result.summary()["ess"][0]))
    assert abs(result.information_gain - (variance - 1 - np.log(variance)) / 2) < 5 * error < 0.25
