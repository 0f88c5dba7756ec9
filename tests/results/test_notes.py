"""What the printed report says of the prior."""

import numpy as np
import pytest
from results import exact
from scipy import stats

import modehop

WAYS = {
    "prior": {"prior": [(0, 10), (0, 10), (1, 10)]},
    "transform": {"prior_transform": lambda u: [0, 0, 1] + u * [10, 10, 9]},
    "bounds": {"bounds": [(0, 10), (0, 10), (1, 10)]},
}


@pytest.mark.parametrize("way", WAYS)
def test_the_report_names_what_is_left_at_its_prior_or_pressed_to_a_bound(way, rng, tmp_path):
    draws = np.c_[rng.normal(5, 1, 5000), rng.uniform(0, 10, 5000), 1 + abs(rng.normal(size=5000))]
    shape = exact.Shape(
        lambda x: -0.5 * ((x[:, 0] - 5) ** 2 + (x[:, 2] - 1) ** 2), draws, model=WAYS[way]
    )
    shape.result(rng, known=500).save(tmp_path / "run")
    result = modehop.load(tmp_path / "run")
    assert "The data leave x1 at its prior." in repr(result)
    assert "presses against the bound x2 = 1, so" in repr(result)
    assert not result.warnings


def test_a_posterior_well_inside_its_prior_has_no_note(rng):
    """In logs, these draws are far from the lower bound that they seem to crowd."""
    shape = exact.independent(
        rng, stats.lognorm(2), 1, model={"prior": [stats.loguniform(1e-9, 1e9)]}
    )
    text = repr(shape.result(rng, known=500))
    assert "presses" not in text and "leave" not in text
