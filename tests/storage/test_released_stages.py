"""Checkpoints that a release of `sample` left at each stage open whole, and resume."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from models import assert_same, two_modes
from released import AMPLE_EVALS, STAGES, arrays_of, assert_labelled_by_side, sample_of

import modehop

FILE = Path(__file__).parents[1] / "data/format3_stages.npz"


@pytest.fixture
def path(stage, tmp_path):
    with np.load(FILE) as saved:
        saved[stage].tofile(tmp_path / "run")
    return tmp_path / "run"


def stamp_of(path):
    return re.search(rb'"stamp","([^"]+)"', path.read_bytes())[1]


def starts_with(draws, first):
    return np.array_equal(draws[:, : first.shape[1]], first)


def assert_went_on(resumed, old, path):
    assert resumed.n_evals > old.n_evals
    assert resumed.draws.shape[1] > old.draws.shape[1]
    np.testing.assert_allclose(resumed.log_prob, two_modes(resumed.draws))
    assert_labelled_by_side(resumed)
    assert_same(modehop.load(path), resumed)


@pytest.mark.parametrize("stage", STAGES)
def test_every_array_of_a_stage_is_as_it_was(path, stage):
    found = arrays_of(modehop.load(path))
    prefix = f"{stage}/arrays/"
    with np.load(FILE) as saved:
        expected = {key.removeprefix(prefix): saved[key] for key in saved if key.startswith(prefix)}
    assert expected["draws"].size
    for name, array in expected.items():
        np.testing.assert_allclose(found[name], array, rtol=1e-12, err_msg=name)


@pytest.mark.parametrize("stage", ["plain/warm-up", "gradient/warm-up"])
def test_a_warm_up_goes_on_or_sets_its_draws_aside(path, stage):
    """Only a release with the same stamp can go on, and its next round replaces those draws."""
    old = modehop.load(path)
    old_stamp = stamp_of(path)
    resumed = sample_of(stage, path)
    assert_went_on(resumed, old, path)
    if stamp_of(path) != old_stamp:
        assert starts_with(resumed.stats["earlier_draws"], old.draws)


@pytest.mark.parametrize("stage", ["plain/drawing", "gradient/drawing"])
def test_a_run_that_was_drawing_keeps_its_draws_first(path, stage):
    old = modehop.load(path)
    resumed = sample_of(stage, path, max_evals=old.n_evals + AMPLE_EVALS)
    assert_went_on(resumed, old, path)
    assert starts_with(resumed.draws, old.draws)


@pytest.mark.parametrize("stage", ["plain/warned"])
def test_a_run_that_warned_goes_on_with_a_much_larger_budget(path, stage):
    """Its doubtful draws are set aside with a notice, or else the result must still warn."""
    old = modehop.load(path)
    assert old.warnings
    with warnings.catch_warnings(record=True) as notices:
        warnings.filterwarnings("always", ".*set aside", UserWarning)
        resumed = sample_of(stage, path)
    assert_went_on(resumed, old, path)
    assert resumed.n_evals > 10 * old.n_evals
    assert len(resumed.modes) == 2
    if starts_with(resumed.draws, old.draws):
        assert any("earlier version" in warning for warning in resumed.warnings)
    else:
        assert starts_with(resumed.stats["earlier_draws"], old.draws)
        assert notices
