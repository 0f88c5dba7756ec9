"""Files of every released format open whole, and resume keeping every draw."""

from pathlib import Path

import numpy as np
import pytest
from models import assert_same, two_modes
from released import DRAWS, METHODS, arrays_of, run

import modehop

pytestmark = pytest.mark.parametrize("method", METHODS)


@pytest.fixture(scope="module", params=[1, 2])
def saved(request):
    with np.load(Path(__file__).parents[1] / f"data/format{request.param}.npz") as arrays:
        return dict(arrays, format=request.param)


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


@pytest.mark.filterwarnings("ignore:the run has gone back to warm-up")
@pytest.mark.parametrize(("kind", "kept"), [("warm-up", 0), ("drawing", DRAWS)])
def test_a_checkpoint_resumes(saved, tmp_path, method, kind, kept):
    path = unpacked(saved, f"{method}/{kind}", tmp_path)
    old = modehop.load(path)
    assert old.draws.shape[1] == kept
    resumed = run(method, path, draws=3 * DRAWS)
    assert resumed.draws.shape == (2, 3 * DRAWS, 2)
    paid_ahead = (saved["format"], method, kind) == (2, "sample", "drawing")
    assert resumed.n_evals == old.n_evals if paid_ahead else resumed.n_evals > old.n_evals
    np.testing.assert_allclose(resumed.log_prob, two_modes(resumed.draws))
    if kept:
        earlier = resumed.stats.get("earlier_draws", resumed.draws)
        np.testing.assert_array_equal(earlier[:, :kept], old.draws)
    assert_same(modehop.load(path), resumed)
