import os

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture
def seed():
    """Every test should pass with any seed. MODEHOP_TEST_SEED tries another."""
    return int(os.environ.get("MODEHOP_TEST_SEED", 0))


@pytest.fixture
def rng(seed):
    return np.random.default_rng(seed)
