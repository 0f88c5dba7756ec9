"""Files of every released format open whole, and resume keeping every draw."""

from pathlib import Path

import numpy as np
import pytest
from models import assert_same, gaussian, two_modes
from released import DRAWS, METHODS, arrays_of, assert_labelled_by_side, run

import modehop

FILES = [(name, method) for name in ("format1", "format2", "format3") for method in METHODS]
FILES += [("format2_gradient", "gradient"), ("format3", "gradient")]
pytestmark = pytest.mark.parametrize(("name", "method"), FILES)


@pytest.fixture
def saved(name):
    with np.load(Path(__file__).parents[1] / f"data/{name}.npz") as arrays:
        yield arrays


def unpacked(saved, name, folder):
    saved[name].tofile(folder / "run")
    return folder / "run"


@pytest.mark.parametrize("kind", ["result", "drawing"])
def test_every_array_is_as_it_was(saved, tmp_path, method, kind):
    found = arrays_of(modehop.load(unpacked(saved, f"{method}/{kind}", tmp_path)))
    names = [key.split("/")[2] for key in saved if key.startswith(f"{method}/arrays/")]
    assert "draws" in names
    for name in names:
        expected = saved[f"{method}/arrays/{name}"]
        np.testing.assert_allclose(found[name], expected, rtol=1e-12, err_msg=name)


@pytest.mark.parametrize(("kind", "kept"), [("warm-up", 0), ("drawing", DRAWS)])
def test_a_checkpoint_resumes_with_its_draws_first(saved, tmp_path, name, method, kind, kept):
    path = unpacked(saved, f"{method}/{kind}", tmp_path)
    old = modehop.load(path)
    draws_ahead = name == "format3" and method in ("sample", "gradient")
    assert old.draws.shape[1] == kept or (draws_ahead and "during warm-up" in old.warnings[0])
    resumed = run(method, path, draws=3 * DRAWS)
    assert resumed.draws.shape[:2] == (2, 3 * DRAWS)
    assert resumed.n_evals > old.n_evals
    np.testing.assert_allclose(
        resumed.log_prob, two_modes(resumed.draws) + gaussian(resumed.draws[..., 2:])
    )
    if kept:
        np.testing.assert_array_equal(resumed.draws[:, :kept], old.draws)
    elif draws_ahead:
        set_aside = resumed.stats["earlier_draws"]
        np.testing.assert_array_equal(set_aside[:, : old.draws.shape[1]], old.draws)
    if method in ("sample", "gradient"):
        assert_labelled_by_side(resumed)
    assert_same(modehop.load(path), resumed)


def test_a_checkpoint_that_has_its_draws_is_returned_as_it_is(saved, tmp_path, method):
    path = unpacked(saved, f"{method}/drawing", tmp_path)
    old, resumed = modehop.load(path), run(method, path)
    np.testing.assert_array_equal(resumed.draws, old.draws)
    assert resumed.n_evals == old.n_evals
