"""Ten posteriors from the literature, and their variants. data.py says where the data are."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..case import Case
from . import data, models


def _keplerian(table: str, planets: int, edges: list[float], folder: Path | None) -> Case:
    from . import orbits  # needs Numba

    return orbits.keplerian(table, planets, edges, folder)


def _gj504(folder: Path | None) -> Case:
    from . import orbits  # needs Numba

    return orbits.gj504(folder)


CASES: dict[str, Callable[[Path | None], Case]] = {
    "k2_24_1p": partial(_keplerian, "k2_24", 1, [2, 10, 30, 60]),
    "k2_24_2p": partial(_keplerian, "k2_24", 2, [2, 10, 30, 60]),
    "eprv3_5_1p": partial(_keplerian, "eprv3_5", 1, [2, 10, 15, 25, 40]),
    "eprv3_1_2p": partial(_keplerian, "eprv3_1", 2, [11.5, 13, 40, 45]),
    "galaxies": models.galaxies,
    "sensors": lambda folder: models.sensors(),
    "mrna": models.mrna,
    "eight_schools": lambda folder: models.eight_schools(),
    "logistic": models.logistic,
    "gj504": _gj504,
}
# What nautilus 1.0.6 spent, with 1,000 live points, on the cases that it got right.
CUBE_BUDGETS = {"galaxies": 70_000, "sensors": 314_300, "mrna": 114_200, "eight_schools": 27_800}
# Cases whose data are the rows of a table, with the name of that table.
TABLES = {"mrna": "mrna", "eprv3_5_1p": "eprv3_5", "logistic": "breast_cancer"}


def cube(name: str, max_evals: int, folder: Path | None) -> Case:
    """A case with its prior given as a transform of the unit cube."""
    case = CASES[name](folder)
    log_evidence = case.reference.log_evidence
    if case.log_prior is None:  # a transform is normalised, and bounds alone are not
        log_evidence -= np.log(np.ptp(case.bounds, axis=1)).sum()
    return replace(
        case,
        x0=None,
        bounds=None,
        log_prior=None,
        options={"prior_transform": case.from_cube, "max_evals": max_evals},
        reference=replace(case.reference, log_evidence=log_evidence),
    )


def rerun(name: str, folder: Path | None) -> Case:
    """A case that starts from the result of a run that lacked every eleventh row of the data."""
    rows = data.columns(TABLES[name], folder).T
    with tempfile.TemporaryDirectory() as fewer:
        np.savetxt(Path(fewer, f"{TABLES[name]}.txt"), np.delete(rows, np.s_[5::11], axis=0))
        earlier = CASES[name](Path(fewer))
    return replace(CASES[name](folder), earlier=earlier)
