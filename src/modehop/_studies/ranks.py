"""The rank of a truth among a run's draws, which is uniform if the draws are right."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from .._diagnostics.circular import circular_mean
from .._diagnostics.screen import roughly_effective
from .._geometry import displacement

ROUNDING = 1e-12  # of a log likelihood, by which its value may depend on the batch that it is in


def ranks_of(truth: Array, draws: Array, period: Array, rng: np.random.Generator) -> Array:
    """The share of the draws below the truth, in each column of (chain, draw, column).

    The truth takes a random place among the draws that tie with it. An angle's circle is cut
    opposite the mean of its draws.
    """
    if period.any():
        centre = circular_mean(draws, period)
        truth = displacement(truth, centre, period)
        draws = displacement(draws, centre, period)
    below = (draws < truth).mean(axis=(0, 1))
    tied = (draws == truth).mean(axis=(0, 1))
    # The truth counts as one more independent draw. Correlated draws are worth fewer, and leave it
    # beyond their range more often, so counting them in full would crowd the ranks at 0 and 1.
    worth = np.minimum(roughly_effective(draws), draws[..., 0].size)
    place = rng.random(len(truth))
    return (worth * (below + place * tied) + place) / (worth + 1)


def with_ties_restored(heights: Array, height: float) -> Array:
    """The draws' log likelihoods, with those that equal the truth's but for rounding set to it."""
    return np.where(abs(heights - height) <= ROUNDING * max(abs(height), 1), height, heights)
