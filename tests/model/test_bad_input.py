"""Bad input is refused before any sampling, by name and value."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import BETAS, METHODS, gaussian, quietly, run

import modehop
from modehop import ladders, moves, paths, swaps

TARGET = modehop.Target(gaussian, 2)


def heavy_tailed(x):
    return -3 * np.log1p(abs(x)).sum()


def never(x):
    raise AssertionError("the density was called")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x0": np.zeros((2, 2, 2))}, r"x0.*\(2, 2, 2\)"),
        ({"x0": []}, r"x0.*\(0,\)"),
        ({"x0": [0, np.nan]}, "x0.*nan"),
        ({"x0": ["a", 1]}, "x0.*'a'"),
        ({"bounds": [[1, 2], [-1, 1]]}, r"x0 = \[0.0, 0.0\] is outside \[1.0, 2.0\]"),
        ({"bounds": [[0, 1]]}, r"bounds.*\(2, 2\).*\(1, 2\)"),
        ({"bounds": [[0, 1], [1, -1]]}, r"bounds\[1\].*\[1.0, -1.0\]"),
        ({"periodic": [0]}, "periodic coordinate 0 needs finite bounds"),
        ({"periodic": [2]}, r"periodic.*\[2\]"),
        ({"names": ["a", "a"]}, "names.*'a', 'a'"),
        ({"draws": 0}, "draws.*0"),
        ({"chains": 1.5}, "chains.*1.5"),
        ({"chains": 10**6, "draws": 1}, "chains must be at most 100,000, got 1,000,000"),
        ({"x0": np.zeros(10**4)}, "dim must be at most 4,000.*10,000"),
        ({"x0": None, "dim": 10**9, "prior_transform": never}, "dim must be at most 100,000"),
        ({"thin": -1}, "thin.*-1"),
        ({"threads": 0}, "threads.*0"),
        ({"max_time": -1}, "max_time.*-1"),
        ({"rng": -1}, "rng.*-1"),
        ({"log_prior": lambda x: -np.inf}, r"log_prior is -inf at x0 = \[0.0, 0.0\]"),
        ({"draws": 10**12}, r"GB of memory.*raise thin"),
    ],
)
def test_sample_refuses(options, message):
    with pytest.raises(ValueError, match=message):
        modehop.sample(never, **{"x0": [0, 0], **options})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [-np.inf, np.nan])
def test_a_start_at_zero_density(method, value, tmp_path):
    with pytest.raises(ValueError, match=r"log_prob is (-inf|NaN) at x0 = \[3.0, 0.5\]"):
        run(method, lambda x: value, checkpoint=tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: modehop.ParallelTempering(TARGET, [0.5, 1]), r"ladder.*decreasing.*\[0.5, 1\]"),
        (lambda: modehop.ParallelTempering(TARGET, [0.5, 0.1]), r"ladder.*contain 1.*\[0.5, 0.1\]"),
        (lambda: modehop.ParallelTempering(TARGET, [1, -1]), "ladder.*below 0"),
        (lambda: modehop.ParallelTempering(TARGET, swap="odd"), "swap.*'odd'"),
        (lambda: modehop.ParallelTempering(TARGET, path=paths.WSGM()), "GaussianMixture"),
        (lambda: modehop.ParallelTempering(TARGET, move=moves.RandomWalk(-1)), "covariance.*-1"),
        (lambda: modehop.ParallelTempering(TARGET).run([0, 0, 0]), r"x0.*\(3,\)"),
        (lambda: modehop.HAT(TARGET, [1, 0]), "ladder must stay above 0"),
        (lambda: modehop.HAT(TARGET, modes=[[1, 2, 3]]), r"modes.*\(1, 3\)"),
        (lambda: modehop.QuanTA(TARGET, n_modes=0), "n_modes.*0"),
        (lambda: modehop.TemperedTransitions(TARGET, [2, 1, 0.5]), "start at 1"),
        (lambda: modehop.SimulatedTempering(TARGET, BETAS, log_constants=[0]), "log_constants"),
        (lambda: modehop.ParallelTempering(modehop.EnergyTarget(abs)), "needs moves.Kernel"),
        (
            lambda: modehop.sample(TARGET, [0, 0], bounds=[[0, 1]] * 2),
            "bounds belongs to the Target",
        ),
        (lambda: ladders.Geometric(4, 2), "hottest.*2"),
        (lambda: swaps.EnergyRings([2, 1]), "edges"),
        (lambda: swaps.Rescaled(recluster=True), "needs n_modes"),
        (lambda: moves.Mix([moves.RandomWalk(), moves.RandomWalk()]), "different kinds"),
    ],
)
def test_the_classes_refuse(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_start_may_be_tiny():
    result = quietly(modehop.sample, heavy_tailed, [2.3e-300], max_evals=150, rng=0)
    assert np.isfinite(result.draws).all()


ODD = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-3, 6),
    st.sampled_from([0.5, 2.0, -1.0, np.nan, np.inf, "a", "", (), {}, 1j]),
    st.lists(st.one_of(st.integers(-2, 2), st.floats(-3, 3, width=32), st.none()), max_size=3),
    st.lists(st.lists(st.floats(), max_size=3), max_size=3),
)
NAMES = "x0 bounds log_prior periodic names kwargs draws chains thin max_time rng threads pool"


@pytest.mark.parametrize("name", NAMES.split())
@settings(max_examples=20)
@given(value=ODD)
def test_any_argument_either_works_or_is_named_in_the_error(name, value):
    options = {"x0": [0.5, 0.5], "max_evals": 150, "rng": 0, name: value}
    try:
        result = quietly(modehop.sample, heavy_tailed, **options)
    except (TypeError, ValueError) as error:
        assert name in str(error)
    else:
        assert result.n_evals <= 150 and np.isfinite(result.draws).all()


@given(st.lists(st.one_of(st.just(1.0), st.floats(-1, 50), st.floats()), max_size=5), st.booleans())
def test_any_ladder_is_either_kept_or_refused(betas, ordered):
    betas = sorted({*betas, 1.0}, reverse=True) if ordered else betas
    try:
        sampler = modehop.ParallelTempering(TARGET, betas)
    except ValueError as error:
        assert "ladder" in str(error)
        return
    result = quietly(sampler.run, [0, 0], draws=10, warmup=30, rng=0)
    np.testing.assert_allclose(result.betas, betas)
    assert np.isfinite(result.log_prob).all()
