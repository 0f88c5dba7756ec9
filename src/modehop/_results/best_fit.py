"""The point of highest likelihood."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array


@dataclass(frozen=True, eq=False)
class BestFit:
    """The point of highest likelihood that a run evaluated.

    Attributes
    ----------
    point : ndarray
        ``(dim,)``, in the order of ``Result.names``.
    log_likelihood : float
        Its log likelihood. Where no prior was given apart, that is its ``log_prob``.
    """

    point: Array
    log_likelihood: float


def best_draw(draws: Array, log_likelihoods: Array) -> BestFit:
    """Of draws (chain, draw, dim)."""
    place = np.unravel_index(log_likelihoods.argmax(), log_likelihoods.shape)
    return BestFit(draws[place].copy(), float(log_likelihoods[place]))
