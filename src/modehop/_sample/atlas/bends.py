"""Splines for skewed directions: a hyperbola for each, with two tails of unlike widths."""

from __future__ import annotations

import numpy as np

from ..._checks import Array
from .funnel_fit import SIGNIFICANT
from .layers import Splines

MOST_DRAWS, ITERATIONS = 768, 8  # ample for five parameters
KNOTS = 6 * np.sinh(np.linspace(-1, 1, 33) * 1.5) / np.sinh(1.5)


def _hyperbola(free: Array) -> tuple[Array, Array, Array, Array, Array]:
    """``u = shift + scale * (z + skew * hypot(width, z - knee))``, from unconstrained parameters.

    They are all zero for no bend, and the limits keep both tails open.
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


def fitted(u: Array, scores: Array) -> Splines | None:
    """Levenberg-Marquardt, for all the skewed coordinates at once."""
    # By Stein's identity this has mean zero where a coordinate's third moment is a normal's.
    signs = (u * u - 1) * (scores + u)
    skewed = abs(signs.mean(axis=0)) > SIGNIFICANT * signs.std(axis=0) / np.sqrt(len(u)) + 1e-3
    if not skewed.any():
        return None
    rows = slice(None, None, -(-len(u) // MOST_DRAWS))
    u = u[rows, skewed]
    scores = scores[rows, skewed]
    nudge = 1e-5
    free = np.zeros((5, u.shape[1]))
    damping = np.full(u.shape[1], 1e-2 * len(u))
    misfit = _misfit(free, u, scores)
    for _ in range(ITERATIONS):
        nudged = [_misfit(free + nudge * unit[:, None], u, scores).T for unit in np.eye(5)]
        jacobian = (np.stack(nudged, axis=1) - misfit.T[:, None]) / nudge
        normal = jacobian @ jacobian.swapaxes(1, 2) + damping[:, None, None] * np.eye(5)
        tried = free - np.linalg.solve(normal, jacobian @ misfit.T[..., None])[..., 0].T
        trial = _misfit(tried, u, scores)
        better = (trial**2).sum(axis=0) < (misfit**2).sum(axis=0)
        free = np.where(better, tried, free)
        misfit = np.where(better, trial, misfit)
        damping *= np.where(better, 0.4, 10)
    shift, scale, skew, knee, width = _hyperbola(free[..., None])
    radius = np.hypot(width, KNOTS - knee)
    places = shift + scale * (KNOTS + skew * radius)
    slopes = scale * (1 + skew * (KNOTS - knee) / radius)
    return Splines(np.flatnonzero(skewed), np.stack([KNOTS + 0 * places, places, slopes], axis=1))
