"""``sample`` cannot be broken by accident. MODEHOP_EXAMPLES runs more models, at random."""

import os
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import chosen_seed, quietly

import modehop

EXAMPLES = int(os.environ.get("MODEHOP_EXAMPLES", 0))
MAX_EVALS = 20_000
DOCUMENTED = "x0 must have a finite density", "x0 is needed", "cannot be normalised"

# In the coordinate's own units.
SHAPES = {
    "bell": lambda t: -0.5 * t**2,
    "two peaks": lambda t: np.logaddexp(-2 * (t + 3) ** 2, np.log(2) - 2 * (t - 3) ** 2),
    "plateau": lambda t: -(np.maximum(abs(t) - 2, 0) ** 2),
    "steps": lambda t: -np.floor(abs(t)),
    "kink": lambda t: -abs(t),
    "heavy tails": lambda t: -2 * np.log1p(t**2),
    "unused": np.zeros_like,
}
RANGES = [(-8, 8), (0, 8), (-3, 3), (0, np.inf), (-np.inf, 3), (-np.inf, np.inf)]


@dataclass
class Coordinate:
    shape: str
    scale: float
    range: tuple[float, float]
    start: float


@dataclass
class Model:
    coordinates: list[Coordinate]
    wall: float | None  # the density where the coordinates sum to less than -1
    has_start: bool
    seed: int

    def sample(self, offset, max_evals):
        scales = np.array([one.scale for one in self.coordinates])
        bounds = np.array([one.range for one in self.coordinates]) * scales[:, None]
        x0 = np.clip([one.start for one in self.coordinates] * scales, *bounds.T)

        def log_prob(x):
            assert ((bounds[:, 0] < x) & (x < bounds[:, 1])).all(), "on or outside the bounds"
            with np.errstate(all="ignore"):
                units = (x / scales).T
                parts = [
                    SHAPES[one.shape](t) for one, t in zip(self.coordinates, units, strict=True)
                ]
                values = sum(parts) + offset
                return values if self.wall is None else np.where(sum(units) < -1, self.wall, values)

        try:
            return quietly(
                modehop.sample,
                log_prob,
                x0 if self.has_start else None,
                bounds=bounds,
                vectorized=True,
                max_evals=max_evals,
                rng=self.seed + 100 * chosen_seed(),
            )
        except ValueError as error:
            if not any(words in str(error) for words in DOCUMENTED):
                raise
            assert "normalised" not in str(error) or not self.proper
            return None

    @property
    def proper(self):
        """The wall closes an unused coordinate from below."""
        ranges = [one.range for one in self.coordinates if one.shape == "unused"]
        return all(high < np.inf and (low > -np.inf or self.wall) for low, high in ranges)


COORDINATES = st.builds(
    Coordinate,
    st.sampled_from(list(SHAPES)),
    st.sampled_from([1, 1e-12, 1e-5, 1e4, 1e12]),
    st.sampled_from(RANGES),
    st.sampled_from([1, 0, -3, 0.3, 8]),
)
MODELS = st.builds(
    Model,
    st.lists(COORDINATES, min_size=1, max_size=3),
    st.sampled_from([None, -np.inf, -1e10, -1e30, -1e300]),
    st.sampled_from([True, True, False]),
    st.integers(0, 99),
)


def assert_alike(first, second, offset):
    """The mass beyond a plane through each coordinate, the heaviest mode, and the evidence."""
    planes = np.median(first.draws, axis=(0, 1))
    shares = [(result.draws > planes).mean(axis=(0, 1)) for result in (first, second)]
    errors = np.sqrt(sum(0.25 / result.summary()["ess"] for result in (first, second)))
    np.testing.assert_array_less(abs(shares[0] - shares[1]), 6 * errors)
    heaviest = [result.modes[0] for result in (first, second)]
    error = np.hypot(*(mode.weight_error for mode in heaviest))
    assert abs(heaviest[0].weight - heaviest[1].weight) <= 0.02 + 6 * error
    error = np.hypot(first.log_evidence_error, second.log_evidence_error)
    assert abs(second.log_evidence - offset - first.log_evidence) < 0.05 + 6 * error


@settings(max_examples=EXAMPLES or 6, derandomize=not EXAMPLES)
@given(MODELS, st.sampled_from([-1e9, 1e9, -1e3]))
def test_any_model_ends_in_good_order_at_any_height(model, offset):
    plain = model.sample(0, MAX_EVALS)
    shifted = model.sample(offset, MAX_EVALS)
    if plain is None or shifted is None:
        assert plain is shifted or not model.proper
        return
    for result in (plain, shifted):
        assert result.n_evals <= MAX_EVALS
        assert np.isfinite(result.draws).all()
        assert result.warnings or model.proper
    if not (plain.warnings or shifted.warnings):
        assert_alike(plain, shifted, offset)


ORDINARY = {
    "two peaks beside an unused coordinate": Model(
        [Coordinate("two peaks", 1e-5, (-8, 8), 1), Coordinate("unused", 1e4, (0, 8), 1)],
        wall=None,
        has_start=False,
        seed=0,
    ),
    "a kink behind a wall": Model(
        [Coordinate("kink", 1e12, (-np.inf, 3), 0.3)], wall=-1e30, has_start=True, seed=0
    ),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_model_passes_its_checks_at_any_height(name):
    plain = ORDINARY[name].sample(0, max_evals=None)
    shifted = ORDINARY[name].sample(-1e9, max_evals=None)
    assert not plain.warnings
    assert not shifted.warnings
    assert_alike(plain, shifted, -1e9)
