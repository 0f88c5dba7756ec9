"""Folding by a map of the user's own."""

import numpy as np
import pytest
from models import assert_evidence, assert_weights, run
from results import exact


def implied_share(p):
    """Relabelling two parts moves the implied second share, which needs arithmetic."""
    swap = p["m1"] > p["m2"]
    low, high = np.minimum(p["m1"], p["m2"]), np.maximum(p["m1"], p["m2"])
    return {"share": np.where(swap, 1 - p["share"], p["share"]), "m1": low, "m2": high}


@pytest.fixture
def mixture(rng):
    """Two solutions, of 0.8 and 0.2, that differ only in the share. Each has two copies."""
    means = [[0.2, 1, 5], [0.8, 5, 1], [0.4, 1, 5], [0.6, 5, 1]]
    model = {"prior": {"share": (0, 1), "m1": (0, 9), "m2": (0, 9)}}
    widths = [0.02, 0.15, 0.15]  # so that no draw falls outside the prior
    return exact.gaussians(rng, means, widths, [0.4, 0.4, 0.1, 0.1], model=model).result(rng)


def test_modes_that_a_map_lays_together_become_one(mixture):
    folded = mixture.with_derived(lambda p: {"gap": p["m2"] - p["m1"]}).folded(by=implied_share)
    assert_weights(folded, [0.8, 0.2])
    assert [mode.copies for mode in folded.modes] == [2, 2]
    for point in folded.modes[0].location, folded.best_fit.point:
        np.testing.assert_allclose(point, [0.2, 1, 5], atol=0.15)
    assert folded["gap"].min() > 0 and folded.log_evidence == mixture.log_evidence
    assert "solution" in repr(folded) and not folded.warnings


def test_a_reweighted_result_is_folded_again_by_the_same_map(mixture):
    result = mixture.folded(by=implied_share).reweighted(prior=[(0, 0.5), (0, 9), (0, 9)])
    assert_weights(result, [0.8, 0.2])
    assert_evidence(result, 0)


@pytest.mark.parametrize("dim", [2, 30])
def test_modes_that_only_share_a_centre_stay_apart(dim, rng):
    means = np.zeros((3, dim))
    means[:, 0] = 9, -9, -9
    widths = np.array([[1], [1], [0.05]])
    result = exact.gaussians(rng, means, widths).result(rng, known=1)
    # The labels are set from the truth, as a spike within a mode need not be listed.
    spike = abs(result.draws - means[2]).max(axis=2) < 0.25
    result._columns["labels"] = ((result["x0"] < 0) * (1 + spike)).astype(np.int32)
    result._report.locations, result._report.heights = means, np.zeros(3)
    folded = result.folded(by=lambda p: {"x0": abs(p["x0"])})
    assert [mode.copies for mode in folded.modes] == [2, 1]


def test_an_angle_is_wrapped_and_its_copies_meet_across_the_seam(rng):
    result = exact.angle(rng, 8, 3).result(rng)
    third = 2 * np.pi / 3
    folded = result.folded(by=lambda p: {"x0": (p["x0"] + third / 2) % third - third / 2})
    assert [mode.copies for mode in folded.modes] == [3]
    assert folded["x0"].min() >= 0 and np.cos(folded["x0"]).min() > 0.49


def test_a_result_with_no_modes_folds_and_loses_a_blob_that_the_map_would_change():
    def model(x):
        return -0.5 * x @ x, {"odd": x[0], "even": x[0] ** 2}

    result = run("parallel", model, draws=2000)  # in a short chain, the halves differ by chance
    folded = result.folded(by=lambda p: {"x0": abs(p["x0"])})
    np.testing.assert_allclose(folded["even"], folded["x0"] ** 2)
    with pytest.raises(KeyError, match="'odd' differs between the copies"):
        folded["odd"]


@pytest.mark.parametrize(
    ("by", "error", "words"),
    [
        ("m1", TypeError, "by must be a function"),
        (lambda p: p["m1"], TypeError, "by must return a dict"),
        (lambda p: {"m3": p["m1"]}, ValueError, "'m3', which is not one of"),
        (lambda p: {"m1": p["m1"].ravel()}, ValueError, r"shape \(2, 2500\) for m1"),
        (lambda p: {"m1": np.nan * p["m1"]}, ValueError, "NaN or an infinity for m1"),
    ],
)
def test_a_bad_map(mixture, by, error, words):
    with pytest.raises(error, match=words):
        mixture.folded(by=by)
