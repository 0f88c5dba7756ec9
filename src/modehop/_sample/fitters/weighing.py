"""Weighs each chart of an atlas, from both ends of the ladder."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ..._schemes.transitions import Ladder, acceptance
from ..._schemes.weights import Weights
from ...paths._reference import ReferencePath, Walkers
from ..atlas.atlas import Atlas
from .basin import BASIN_WALKERS

NEGLIGIBLE = 9.0  # in log mass below the heaviest, at which a chart is dropped


@dataclass(frozen=True)
class Weighing:
    """What paths up and down have measured. All but ``spreads`` have an entry for each chart."""

    log_masses: Array
    errors: Array
    shortfalls: Array  # by which the most that a chart can weigh is below a negligible log mass
    rates: Array  # of jumps
    direct_rates: Array  # of jumps with no ladder
    spreads: Array  # of log(p / q), between the levels


def weighed(
    path: ReferencePath,
    atlas: Atlas,
    ladder: Ladder,
    walkers: Walkers,
    paths: int,
    rng: np.random.Generator,
) -> Weighing:
    """The result of so many paths in each chart. ``walkers`` are the charts' own, in order."""
    charts = np.arange(len(atlas.charts))
    down = min(paths // 3, BASIN_WALKERS) if ladder.levels else BASIN_WALKERS
    up = paths - down if ladder.levels else paths  # with no ladder, a path down is free
    fresh = path.at(np.concatenate([chart.draw(up, rng) for chart in atlas.charts]))
    fresh.components = np.repeat(charts, up)
    leaving = walkers.select(BASIN_WALKERS * charts[:, None] + np.arange(down))
    crossing = ladder.carry(path, fresh, leaving, rng)
    forward, direct, backward, own = (
        log_weights.reshape(len(charts), -1) + np.log(atlas.shares)[:, None]
        for log_weights in (
            crossing.forward,
            crossing.direct,
            crossing.backward,
            walkers.log_ratios,
        )
    )
    bridged = [Weights.of(forward[k]).bridged(backward[k, :, None]) for k in charts]
    log_masses, errors = np.transpose(bridged)
    # Paths up underrate a mass. Paths down overrate it, without limit if the walkers are stuck.
    upper = np.maximum(np.median(backward, axis=1), log_masses)
    lower = np.logaddexp.reduce(forward, axis=1) - np.log(up)
    log_masses = np.maximum(np.fmin(log_masses, lower + NEGLIGIBLE), -1e100)
    heaviest = np.minimum(np.median(forward, axis=1), log_masses).max()
    return Weighing(
        log_masses,
        errors,
        heaviest - NEGLIGIBLE - upper,
        np.array([*map(acceptance, forward, backward)]),
        np.array([*map(acceptance, direct, own)]),
        crossing.spreads,
    )
