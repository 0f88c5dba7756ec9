"""``sample`` with gradients, in dimensions where a fitted mixture alone would not do."""

import time

import numpy as np
import pytest
from models import assert_evidence, assert_mean, assert_same, quietly
from scipy import special, stats

import modehop
from benchmarks.cases.skew_modes import SkewModes
from modehop._geometry import squares

DIM = 30
BATCHED = {"grad": True, "vectorized": True}
VALLEY = np.linalg.inv(0.99 ** abs(np.subtract.outer(*[np.arange(DIM)] * 2)))  # a precision


def test_skewed_modes_are_weighed(seed):
    model = SkewModes(DIM, alpha=5, rotated=True)
    result = modehop.sample(model, model.starts, draws=2000, rng=seed, **BATCHED)
    assert len(result.modes) == 2
    assert_mean(result.draws[..., 0] < 0, 0.3)
    assert_evidence(result, 0)


def test_a_mode_without_a_start_is_found(seed):
    model = SkewModes(DIM, alpha=0)
    result = modehop.sample(model, model.starts[0], draws=1000, rng=seed, **BATCHED)
    assert_mean(result.draws[..., 0] < 0, 0.3)


def test_scales_that_span_ten_decades_and_correlate(rng):
    scales = np.geomspace(1e-5, 1e5, DIM)

    def model(x):
        pull = (x / scales) @ VALLEY
        return -0.5 * (pull * x / scales).sum(axis=1), -pull / scales

    result = modehop.sample(model, scales * rng.normal(size=DIM), rng=rng, **BATCHED)
    assert_mean((result.draws / scales) ** 2, 1)
    exact = 0.5 * np.linalg.slogdet(2 * np.pi * np.linalg.inv(VALLEY))[1]
    assert result.log_evidence == pytest.approx(exact, abs=5 * result.log_evidence_error + 1e-6)


def test_bounds_and_periodic_coordinates(seed):
    """Exponentials against either wall, betas, and von Mises angles that straddle their seam."""

    def model(x):
        above, below, share, angle = np.split(x, 4, axis=1)
        assert ((above > 0) & (below < 0) & (share > 0) & (share < 1)).all()
        terms = below - above + np.log(share) + 3 * np.cos(angle)
        ones = np.ones_like(share)
        return terms.sum(axis=1), np.hstack([-ones, ones, 1 / share, -3 * np.sin(angle)])

    bounds = np.repeat([(0, np.inf), (-np.inf, 0), (0, 1), (0, 2 * np.pi)], 8, axis=0)
    start = np.repeat([1, -1, 0.5, 1], 8)
    result = modehop.sample(
        model, start, bounds=bounds, periodic=range(24, 32), rng=seed, **BATCHED
    )
    assert (bounds[:, 0] <= result.draws).all() and (result.draws <= bounds[:, 1]).all()
    assert_mean(result.draws[..., :24], np.repeat([1, -1, 2 / 3], 8))
    assert_mean(np.cos(result.draws[..., 24:]), special.i1(3) / special.i0(3))
    assert_evidence(result, 8 * np.log(np.pi * special.i0(3)))
    assert len(result.modes) == 1
    assert result.modes[0].location[:24] == pytest.approx(np.repeat([0, 0, 1], 8), abs=0.01)


def test_a_prior_and_no_start(seed):
    prior = [stats.norm(0, 2)] * DIM
    result = modehop.sample(
        lambda x: (-0.5 * squares(x - 1), 1 - x), prior=prior, rng=seed, **BATCHED
    )
    assert_mean(result.draws, 0.8)
    exact = DIM * (-0.1 - 0.5 * np.log(5))
    assert result.log_evidence == pytest.approx(exact, abs=5 * result.log_evidence_error + 1e-6)


def test_a_wall_that_the_bounds_do_not_show(seed):
    def model(x):
        return np.where(x[:, 0] > 0, -0.5 * squares(x), -np.inf), -x

    result = quietly(
        modehop.sample, model, np.full(DIM, 0.5), max_evals=100_000, rng=seed, **BATCHED
    )
    assert_evidence(result, 0.5 * DIM * np.log(2 * np.pi) - np.log(2), largest_error=0.12)
    assert_mean(result.draws[..., 0] < 0.2, 2 * stats.norm.cdf(0.2) - 1)


def funnel(x):
    v, rest = x[:, :1], x[:, 1:]
    spread = squares(rest)[:, None] * np.exp(-v)
    value = -(v**2) / 18 - 0.5 * (DIM - 1) * v - 0.5 * spread
    return value[:, 0], np.hstack([-v / 9 - 0.5 * (DIM - 1 - spread), -rest * np.exp(-v)])


@pytest.mark.filterwarnings("ignore:the density was NaN")
def test_a_funnel_is_warned_of_on_a_budget_that_is_enough_for_a_gaussian(seed):
    settings = {"max_evals": 40_000, "rng": seed, **BATCHED}
    modehop.sample(lambda x: (-0.5 * squares(x), -x), np.ones(DIM), **settings)
    # Which doubt remains depends on how far rounding lets the first climb go down the neck.
    with pytest.warns(modehop.ConvergenceWarning):
        modehop.sample(funnel, np.ones(DIM), **settings)


def test_a_ladder_too_short_for_its_target_is_warned_of(seed):
    model = SkewModes(150, rotated=True)
    with pytest.warns(modehop.ConvergenceWarning, match="heavy-tailed|jumps through"):
        modehop.sample(model, model.starts, max_evals=20_000, rng=seed, **BATCHED)


def test_a_wide_component_under_the_same_peak_is_found(seed):
    def model(x):
        narrow = np.log(0.7) - squares(x) / 2
        wide = np.log(0.3) - squares(x) / 18 - DIM * np.log(3)
        share = special.expit(wide - narrow)[:, None]
        return np.logaddexp(narrow, wide), -x * (1 - share + share / 9)

    result = modehop.sample(model, np.full(DIM, 0.3), rng=seed, **BATCHED)
    assert_mean((result.draws**2).mean(axis=2) > 3, 0.3)


def test_relabellings_are_found(seed):
    def model(x):
        z = x.copy()
        z[:, :3] = (x[:, :3] - 4.0 * x[:, :3].argsort(axis=1).argsort(axis=1) - 1) / 0.2
        return -0.5 * squares(z), -z * np.r_[np.full(3, 5), np.ones(DIM - 3)]

    result = modehop.sample(model, np.r_[1.0, 5, 9, np.zeros(DIM - 3)], rng=seed, **BATCHED)
    assert len(result.modes) == 6
    assert_evidence(result, np.log(6) + DIM / 2 * np.log(2 * np.pi) + 3 * np.log(0.2))


def test_a_discrete_parameter_works_beside_a_gradient(seed):
    def model(x):
        residuals = x[:, 1:] - 0.3 * x[:, :1]
        return -0.5 * squares(residuals), np.hstack([0 * x[:, :1], -residuals])

    prior = [stats.randint(0, 3)] + [stats.norm()] * (DIM - 1)
    result = quietly(modehop.sample, model, prior=prior, max_evals=200_000, rng=seed, **BATCHED)
    shares = special.softmax(-(DIM - 1) * (0.3 * np.arange(3)) ** 2 / 4)
    assert_mean(result.draws[..., :1] == np.arange(3), shares)


class Interrupted:
    def __init__(self, model, calls):
        self.model, self.calls = model, calls

    def __call__(self, x):
        self.calls -= 1
        if self.calls < 0:
            raise TimeoutError
        return self.model(x)


def test_a_run_stopped_again_and_again_gives_the_same_draws(tmp_path):
    model = SkewModes(DIM, alpha=3)
    options = {"x0": model.starts, "rng": 0, **BATCHED}
    whole = quietly(modehop.sample, model, draws=150, **options)
    options |= {"checkpoint": tmp_path / "run", "checkpoint_every": 0}
    for stops in range(100):
        try:
            quietly(modehop.sample, Interrupted(model, 30 + 40 * stops), draws=37, **options)
            break
        except TimeoutError:
            modehop.load(tmp_path / "run")
    assert 2 < stops < 99
    assert_same(quietly(modehop.sample, model, draws=150, **options), whole)


def test_max_time_stops_a_long_step_and_loses_none_of_it(tmp_path, monkeypatch):
    """The clock counts rows. The climbs alone outlast the limit."""
    now = [0]

    def valley(x):
        now[0] += len(x)
        pull = np.einsum("ni,ij->nj", x, VALLEY)
        return -0.5 * (pull * x).sum(axis=1), -pull

    starts = np.random.default_rng(0).normal(size=(8, DIM))
    options = {"x0": starts, "draws": 50, "rng": 0, **BATCHED}
    whole = quietly(modehop.sample, valley, **options)
    for name in ("monotonic", "perf_counter"):
        monkeypatch.setattr(time, name, lambda: now[0])
    options |= {"checkpoint": tmp_path / "run", "checkpoint_every": 1e9}
    spent = 0
    for limit in (200, 200, whole.n_evals // 2):
        start, result = now[0], quietly(modehop.sample, valley, max_time=limit, **options)
        assert now[0] - start < 2 * limit and result.n_evals > spent + limit / 2
        spent = result.n_evals
    assert_same(quietly(modehop.sample, valley, max_time=1e9, **options), whole)


def test_blobs_come_with_a_batched_gradient(seed):
    result = modehop.sample(
        lambda x: (-0.5 * squares(x), -x, x[:, 0]), np.ones(DIM), draws=300, rng=seed, **BATCHED
    )
    np.testing.assert_array_equal(result.blobs, result.draws[..., 0])


def test_blobs_and_a_gradient_of_one_point(seed):
    result = modehop.sample(
        lambda x: (-0.5 * x @ x, x[0]), np.ones(DIM), grad=np.negative, draws=300, rng=seed
    )
    np.testing.assert_array_equal(result.blobs, result.draws[..., 0])


def test_a_hierarchical_model_is_surveyed_however_well_it_is_fitted(seed):
    def model(x):
        v, rest = x[:, :1], x[:, 1:]
        spread = (rest**2).sum(axis=1, keepdims=True) * np.exp(-v)
        value = -0.5 * (v**2 / 0.49 + 21 * v + spread)
        return value[:, 0], np.hstack([-v / 0.49 - 10.5 + 0.5 * spread, -rest * np.exp(-v)])

    settings = {"grad": True, "vectorized": True, "rng": seed}
    result = modehop.sample(model, np.ones(22), **settings)
    assert result.stats["surveys"] == 1
    truth = 11 * np.log(2 * np.pi) + np.log(0.7)
    assert abs(result.log_evidence - truth) < 5 * result.log_evidence_error + 0.01
