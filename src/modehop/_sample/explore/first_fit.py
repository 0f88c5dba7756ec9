"""A peak's first fit, from how its density falls along a few rays.

In many dimensions the mass lies far from the peak, where the curvature may say little: for a
cusp in 50 dimensions, it puts the mass fourteen times too close.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._checks import Array
from ..._engine.mixture import Mixture, log_dets, log_sum
from ..._evaluation.evaluator import Evaluator
from ..._peaks.peak_list import PeakList
from ..mixture.fit import Fit
from ..mixture.transport import Transport
from .known import Found, Known

RAYS = 6
RADII = np.geomspace(1 / 8, 64, 16)  # in units of a Gaussian's typical radius
UNMEASURED_DOF, GAUSSIAN_DOF = 8.0, 400.0
LIGHT_PEAK = 14.0  # in log mass below the heaviest; a guess, so three more for each coordinate


def _radial_fit(drops: Array, dim: int) -> tuple[float, float, float] | None:
    """The scale and degrees of freedom that suit the rays, and the log of the radial integral."""
    radii = math.sqrt(dim) * RADII
    # A ray ends where it rises into another mode, and says nothing beyond a bound.
    drops[1:][np.logical_or.accumulate(np.diff(drops, axis=0) < -0.1)] = np.inf
    typical = np.sort(drops, axis=1)[:, RAYS // 2 - 1]
    usable = np.isfinite(typical) & (typical > 1e-3)
    inner = RADII < 1
    if np.allclose(typical[inner], radii[inner] ** 2 / 2, rtol=0.03):
        return 1.0, GAUSSIAN_DOF, dim / 2 * math.log(2 * math.pi)
    if usable.sum() < 4:
        return None
    logs = np.log(np.geomspace(radii[usable][0], radii[usable][-1], 400))
    profile = dim * logs - np.exp(np.interp(logs, np.log(radii[usable]), np.log(typical[usable])))
    weights = np.exp(profile - log_sum(profile))
    if weights.argmax() == len(weights) - 1:
        return None
    mean = weights @ logs
    # The log radius of a Student-t has a variance of about 1 / (2 dim) + 1 / (2 dof).
    surplus = weights @ (logs - mean) ** 2 - 1 / (2 * dim - 1)
    dof = max(0.5 / max(surplus, 1 / 60), 2)
    scale = math.exp(mean - 0.5 * math.log(dim - 0.6) - 0.5 / dof)
    sphere = math.log(2) + dim / 2 * math.log(math.pi) - math.lgamma(dim / 2)
    return scale, dof, sphere + log_sum(profile) + math.log(logs[1] - logs[0])


def _measured(evaluator: Evaluator, peaks: Mixture, rng: np.random.Generator) -> Mixture:
    """The peaks' Gaussians with measured sizes, tails and masses, as far as the budget goes."""
    dim = evaluator.dim
    n = min(evaluator.remaining // (RAYS * len(RADII)), len(peaks))
    directions = rng.standard_normal((n, RAYS, dim))
    directions *= math.sqrt(dim) / np.linalg.norm(directions, axis=2, keepdims=True)
    steps = RADII[:, None, None] * (directions @ peaks.factors[:n].transpose(0, 2, 1))[:, None]
    drops = peaks.heights[:n, None, None] - evaluator(peaks.centres[:n, None, None] + steps)
    scales = np.ones(len(peaks))
    dof = np.full(len(peaks), UNMEASURED_DOF)
    log_masses = peaks.log_weights.copy()
    for k in range(n):
        if found := _radial_fit(drops[k], dim):
            scales[k], dof[k], log_integral = found
            log_masses[k] = peaks.heights[k] + log_dets(peaks.factors[k]) + log_integral
    factors = scales[:, None, None] * peaks.factors
    return replace(peaks, log_weights=log_masses, factors=factors, dof=dof)


def as_fit(evaluator: Evaluator, known: Known, mixture: Mixture) -> Fit:
    """Components in the evaluator's own coordinates, copied across the known symmetries."""
    walls = np.array([evaluator.lower, evaluator.upper])
    return Fit(Transport.identity(walls, evaluator.period), mixture, known.group)


def with_peaks(known: Known, peaks: PeakList, since: int, rng: np.random.Generator) -> Found:
    """These peaks, with a first fit of those that may matter and came after so many evaluations."""
    evaluator = peaks.evaluator
    known = replace(known, peaks=peaks.saved())
    masses = peaks.laplace.log_weights
    heavy = masses >= masses.max() - LIGHT_PEAK - 3 * evaluator.dim
    rows = np.flatnonzero(heavy & (peaks.found_at >= since))
    if not len(rows):
        return Found(known)
    new = _measured(evaluator, peaks.laplace.select(rows[np.argsort(-masses[rows])]), rng)
    return Found(known, as_fit(evaluator, known, new))
