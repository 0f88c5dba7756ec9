"""How a case of posteriordb is put together.

Each density takes an (n, dim) array and omits constants, so its evidence means nothing. Scales and
probabilities have bounds; an order or a sum is kept by -inf.
"""

import json
from pathlib import Path

import numpy as np

from ..case import Array, Case, Function, Reference

Range = tuple[float, float, float]  # lower bound, upper bound, start

DATA = Path(__file__).parent / "data"
REAL, POSITIVE, UNIT = (-np.inf, np.inf, 0.0), (0.0, np.inf, 1.0), (0.0, 1.0, 0.5)
ABOVE_REAL, ABOVE_POSITIVE = (-np.inf, np.inf, 1.0), (0.0, np.inf, 2.0)  # second of an ordered pair
# Between 2.5% and 8% of the draws must lie beyond each of the reference's 5% and 95% points.
TOLERANCES = {"mean": 0.2, "width": 0.15, "thin_tail": 0.025, "fat_tail": 0.03}


def reference_of(key: str) -> Reference:
    """The summary of posteriordb's reference draws."""
    summary = json.loads((DATA / "reference" / f"{key}.json").read_text())
    return Reference(
        means=summary["mean"],
        sds=summary["sd"],
        quantiles=summary["quantiles"],
        heavy_tailed=summary["heavy_tailed"],
    )


def make_case(
    key: str, f: Function, ranges: dict[str, Range], quantities: Function = np.array
) -> Case:
    """A case from its log density. ``quantities`` maps draws to the reference's columns."""

    def log_prob(x: Array) -> Array:
        with np.errstate(all="ignore"):
            values = f(np.ascontiguousarray(x))
        return np.where(np.isfinite(values), values, -np.inf)  # overflow, far from the mass

    table = np.array(list(ranges.values()))
    x0 = table[:, 2]
    log_prob(x0[None])  # so that compiling is not timed
    return Case(
        log_prob=log_prob,
        x0=x0,
        bounds=table[:, :2],
        names=tuple(ranges),
        invariants=quantities,
        reference=reference_of(key),
        tolerances=TOLERANCES,
    )


def load(key: str, *fields: str) -> list[Array]:
    data = json.loads((DATA / f"{key}.json").read_text())
    return [np.array(data[field], dtype=float) for field in fields]


def vector(name: str, n: int) -> dict[str, Range]:
    return {f"{name}{i + 1}": REAL for i in range(n)}
