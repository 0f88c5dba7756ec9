"""Splines for skewed directions: a hyperbola for each, with two tails of unlike widths."""

from __future__ import annotations

import math

import numpy as np

from ..._checks import Array
from ..._geometry import squares
from .funnel_fit import NOISE_ERRORS
from .layers import Splines

MOST_DRAWS = 768  # ample for five parameters
BEND_ITERATIONS = 8  # likewise
NUDGE = 1e-5  # of a parameter, in a forward difference
BEND_KNOTS = 6 * np.sinh(np.linspace(-1, 1, 33) * 1.5) / np.sinh(1.5)  # closest about the centre


def _hyperbola(free: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The parameters of ``u = shift + scale * (z + skew * hypot(width, z - knee))``.

    The unconstrained ``free`` ones are all zero for no bend. The limits keep both tails open.
    """
    shift, scale, skew, knee, width = free
    return shift, np.exp(scale), 0.9 * np.tanh(skew), 2 * np.tanh(knee), 1.5 * 2 ** np.tanh(width)


def _misfit(free: Array, u: Array, scores: Array) -> Array:
    """The score of ``z``, less a standard normal's."""
    shift, scale, skew, knee, width = _hyperbola(free)
    level = (u - shift) / scale - knee
    room = 1 - skew**2
    offset = (level - skew * np.sqrt(level**2 + width**2 * room)) / room
    radius = np.sqrt(width**2 + offset * offset)
    rise = radius + skew * offset
    return scores * scale * rise / radius + skew * (width / radius) ** 2 / rise + knee + offset


def _least_squares(u: Array, scores: Array) -> Array:
    """The free parameters of least misfit, by Levenberg-Marquardt on all the columns at once."""
    free = np.zeros((5, u.shape[1]))
    damping = np.full(u.shape[1], 1e-2 * len(u))
    for _ in range(BEND_ITERATIONS):
        misfit = _misfit(free, u, scores)
        nudged = [_misfit(free + step[:, None], u, scores).T for step in NUDGE * np.eye(len(free))]
        jacobian = (np.stack(nudged, axis=1) - misfit.T[:, None]) / NUDGE
        normal = jacobian @ jacobian.mT + damping[:, None, None] * np.eye(len(free))
        tried = free - np.linalg.solve(normal, jacobian @ misfit.T[..., None])[..., 0].T
        better = squares(_misfit(tried, u, scores).T) < squares(misfit.T)
        free = np.where(better, tried, free)
        damping *= np.where(better, 0.4, 10)
    return free


def fitted(u: Array, scores: Array) -> Splines | None:
    """Splines through the best hyperbola of each skewed coordinate, or None if none is skewed."""
    # By Stein's identity this has mean zero where a coordinate's third moment is a normal's.
    skews = (u * u - 1) * (scores + u)
    skewed = abs(skews.mean(axis=0)) > NOISE_ERRORS * skews.std(axis=0) / np.sqrt(len(u)) + 1e-3
    if not skewed.any():
        return None
    every = math.ceil(len(u) / MOST_DRAWS)
    free = _least_squares(u[::every, skewed], scores[::every, skewed])
    shift, scale, skew, knee, width = _hyperbola(free[..., None])
    radius = np.hypot(width, BEND_KNOTS - knee)
    places = shift + scale * (BEND_KNOTS + skew * radius)
    slopes = scale * (1 + skew * (BEND_KNOTS - knee) / radius)
    knots = np.stack(np.broadcast_arrays(BEND_KNOTS, places, slopes), axis=1)
    return Splines(np.flatnonzero(skewed), knots)
