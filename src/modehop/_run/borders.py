"""Points on both sides of a constraint's border, by which a resumed call sees that it has moved.

Under ``prior`` a changed constraint changes the density's constant, which any saved state shows.
Under bounds it changes nothing at the saved states, since all of them are inside.
"""

from __future__ import annotations

import numpy as np

from .._checks import Array, Mask
from .._evaluation.evaluator import Evaluator

PROBES, BORDER_PROBES = 256, 32  # spread widely; and of the excluded, followed to the border
PROBE_VALUES = 2**15  # coordinates at most, as they are in every save
DECADES = -3, 1  # of a probe's distance from the start, in units of the start's size
BISECTIONS = 20  # to a millionth of that distance, which is far above another machine's rounding


def probes(evaluator: Evaluator, start: Array) -> tuple[Array, Mask]:
    """Points within the bounds, and whether the constraint allows each. ``start`` is allowed."""
    constraint = evaluator.constraint
    assert constraint is not None
    rng = np.random.default_rng(0)
    count = int(np.clip(PROBE_VALUES // evaluator.dim, BORDER_PROBES, PROBES))
    points = evaluator.draw_within_bounds(count, rng)
    if points is None:
        distances = 10 ** rng.uniform(*DECADES, (count, 1)) * np.maximum(abs(start), 1)
        points = start + distances * rng.standard_normal((count, evaluator.dim))
        points = np.clip(points, evaluator.lower, evaluator.upper)
    with np.errstate(all="ignore"):
        outside = points[~constraint.allows(points)][:BORDER_PROBES]
        inside = np.tile(start, (len(outside), 1))
        for _ in range(BISECTIONS):
            middle = (inside + outside) / 2
            allowed = constraint.allows(middle)[:, None]
            inside = np.where(allowed, middle, inside)
            outside = np.where(allowed, outside, middle)
        # A round border can be met exactly, so each pair is moved apart again.
        gaps = (outside - inside) / 3
        points = np.vstack([points, inside - gaps, outside + gaps])
        points = np.clip(points, evaluator.lower, evaluator.upper)
        return points, constraint.allows(points)
