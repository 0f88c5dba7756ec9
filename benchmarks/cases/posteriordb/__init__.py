"""Twelve posteriors from posteriordb, with its reference answers. README.md has the credits."""

import importlib

from ..case import Case

# Each case's module. They are imported late, since some need Numba.
MODULES = {
    "earnings": "regressions",
    "nes2000": "regressions",
    "kilpisjarvi": "regressions",
    "ar5": "regressions",
    "garch11": "dynamics",
    "gauss_mix": "mixtures",
    "hmm_example": "mixtures",
    "hmm_drive_0": "mixtures",
    "gp_regr": "processes",
    "gp_pois_regr": "processes",
    "accel_gp": "processes",
    "lotka_volterra": "dynamics",
}
SMALL = [name for name in MODULES if name not in ("gp_pois_regr", "accel_gp")]  # to 10 parameters


def build(name: str) -> Case:
    """A case with no settings."""
    return getattr(importlib.import_module(f".{MODULES[name]}", __name__), name)()


def with_small_budget(name: str) -> Case:
    """A case with the few evaluations that a slow model could afford."""
    case = build(name)
    return case.with_options(max_evals=300 * (len(case.x0) + 2))


def without_gradient(name: str) -> Case:
    """A case that has a gradient, with its value alone."""
    case = build(name)
    return case.with_options(log_prob=lambda x: case.log_prob(x)[0], grad=None)
