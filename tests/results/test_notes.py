"""What the printed report says of the prior."""

import numpy as np
import pytest
from models import run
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


@pytest.mark.parametrize("failure", [np.nan, -np.inf, -1e30])
@pytest.mark.filterwarnings("ignore:the density was NaN")
def test_the_report_gives_the_share_of_the_prior_where_the_model_failed(failure):
    def log_likelihood(x):
        return np.where(x[:, 0] < -1, failure, -8 * ((x - 2) ** 2).sum(axis=1))

    model = {"prior": [(-5, 5), stats.norm(0, 3)], "vectorized": True}
    result = run("sample", log_likelihood, model, max_evals=20_000)
    share = result.stats["failed_share"]
    assert abs(share - 0.4) < 5 * np.sqrt(0.4 * 0.6 / 200)
    assert f"in about {share:.0%} of the prior" in " ".join(repr(result).split())
