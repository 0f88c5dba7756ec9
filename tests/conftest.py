import importlib
import os
import signal
import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

# PyTensor imports setuptools, which on Python 3.11 fails once bilby has imported pip.
with suppress(ImportError), warnings.catch_warnings(action="ignore"):
    for module in ("setuptools", "pip"):
        importlib.import_module(module)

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


def pytest_configure(config):
    """ArviZ writes a file at its first import of each day, for which the workers would race."""
    if not hasattr(config, "workerinput"):
        with suppress(ImportError), warnings.catch_warnings(action="ignore"):
            importlib.import_module("arviz")


@pytest.fixture
def seed():
    """Every test should pass with any seed. MODEHOP_TEST_SEED tries another."""
    return int(os.environ.get("MODEHOP_TEST_SEED", 0))


@pytest.fixture
def rng(seed):
    return np.random.default_rng(seed)


@pytest.fixture
def ctrl_c():
    """SIGINT raises KeyboardInterrupt, even in a background job, which starts with it ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)
