"""Finds a funnel's drivers, and regresses the other coordinates on them."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..._checks import Array
from ..._geometry import TINY, squares
from .funnel import Features, Funnel
from .layers import Basis, Stretch

NOISE_ERRORS = 4.0  # standard errors; what lies within them is taken for noise
MOST_DRIVERS = 2  # further ones have mostly been noise
DRIVER_GAIN = 0.04  # about, in mean log density, that a driver must promise
NEWTON_STEPS = 3  # on the log scales, whose rough start is already near
DRAWS_A_TERM = 2.5  # of a regression, with fewer of which it would fit noise
MEDIAN_THINNING = 4  # a median need not be exact, and is slow
LARGEST_EXPONENT = 300  # keeps the square of a scale finite
MISFIT_CAP = 8  # in variances, so that no one draw decides a Newton step


def _standard(columns: Array) -> Array:
    return (columns - columns.mean(axis=0)) / (columns.std(axis=0) + TINY)


def _sizes(scores: Array) -> Array:
    """The distance of each score from its column's median."""
    return abs(scores - np.median(scores[::MEDIAN_THINNING], axis=0))


def _log_widths(sizes: Array) -> Array:
    """Centred log local widths, which are the inverses of the scores' sizes.

    A floor keeps the zeros of a score from leading.
    """
    logs = -np.log(sizes + 0.1 * np.median(sizes[::MEDIAN_THINNING], axis=0) + TINY)
    return logs - logs.mean(axis=0)


def _explained(inputs: Array, outputs: Array) -> Array:
    """The variance that each input explains of all the other coordinates' outputs, beyond noise."""
    inputs = inputs / np.sqrt(squares(inputs.T) + 1)
    gains = (inputs.T @ outputs) ** 2 - NOISE_ERRORS**2 * ((inputs**2).T @ outputs**2)
    np.fill_diagonal(gains, 0)
    return np.asarray(np.maximum(gains, 0).sum(axis=1) / len(inputs))


def features_of(y: Array, scores: Array) -> Features | None:
    """The features of any coordinates that predict the sizes of the others' scores.

    These drivers are found by forward selection, and standardised on the draws ``y``.
    """
    inputs = _standard(y)
    outputs = _standard(_log_widths(_sizes(scores)))
    drivers: list[int] = []
    for _ in range(min(MOST_DRIVERS, y.shape[1] - 1)):
        gains = _explained(inputs, outputs)
        if not gains.max() > DRIVER_GAIN:
            break
        drivers.append(int(gains.argmax()))
        unit = inputs[:, drivers[-1]] / (np.linalg.norm(inputs[:, drivers[-1]]) + TINY)
        inputs -= np.outer(unit, unit @ inputs)
        outputs -= np.outer(unit, unit @ outputs)
    units = y[:, drivers].std(axis=0) + TINY
    return Features(np.array(drivers), y[:, drivers].mean(axis=0), units) if drivers else None


class _Regression:
    """A regression on orthogonalised features, each coefficient shrunk by its noise."""

    def __init__(self, features: Array) -> None:
        ridge = np.sqrt(1e-6 * len(features)) * np.eye(features.shape[1])
        self._root = np.linalg.qr(np.vstack([features, ridge]), mode="r")
        self._design = linalg.solve_triangular(self._root, features.T, trans="T")

    def __call__(self, targets: Array) -> Array:
        """The coefficients, as (feature, target). The halves of the rows must be independent."""
        half = len(targets) // 2
        mean = targets.mean(axis=0)
        found = self._design @ (targets - mean)
        errors = targets - mean - self._design.T @ found
        noise = self._design**2 @ errors**2 + TINY
        halves = 2 * self._design[:, :half] @ errors[:half]
        noise *= max(np.mean(halves**2 / noise), 1)  # for autocorrelation
        # A feature that moves many coordinates a little is kept, as is one that moves a few much.
        ratios = found**2 / noise + TINY
        usual = np.minimum(ratios, NOISE_ERRORS**2).mean(axis=1, keepdims=True) + TINY
        kept = np.maximum(1 - 2 * NOISE_ERRORS / ratios, 1 - 1.3 / usual).clip(0)
        coefficients = linalg.solve_triangular(self._root, found * kept)
        coefficients[0] += mean
        return np.asarray(coefficients)


def _rough_log_scales(lines: Array, scores: Array) -> Array:
    """The slopes of the log scales on the drivers.

    This first estimate needs no centre, and holds across many decades.
    """
    sizes = _sizes(scores)
    slopes = np.linalg.pinv(lines)
    found = slopes @ _log_widths(sizes)
    # The floor flattens the slopes, less so once they are divided out.
    return np.asarray(found + slopes @ _log_widths(sizes * np.exp(lines @ found)))


def fitted(features: Features, y: Array, scores: Array) -> Funnel:
    """The likeliest funnel, with scores as control variates by Stein's identity."""
    design = features(y)
    lines = slice(1, 1 + len(features.drivers))
    log_scales = np.zeros((design.shape[1], y.shape[1]))
    log_scales[lines] = _rough_log_scales(design[:, lines], scores)
    apex = y.mean(axis=0)
    units = y.std(axis=0) + TINY
    log_scales[0] = np.log(units)
    regress = _Regression(design)
    plain = np.linalg.qr(design[:, : lines.stop])[0]
    for step in range(NEWTON_STEPS + 1):
        scales = np.exp(np.clip(design @ log_scales, -LARGEST_EXPONENT, LARGEST_EXPONENT))
        pulled = scores * scales
        precision = np.mean(pulled**2, axis=0) + TINY
        # Divided by its scale, a coordinate is a line plus the apex over that scale.
        inverses = units / scales
        centres = (y - apex) / scales + pulled / precision
        inverses -= plain @ (plain.T @ inverses)
        apex += units * (inverses * centres).sum(axis=0) / (squares(inverses.T) + 1)
        u = (y - apex) / scales
        shifts = regress(u + pulled / precision)
        if step < NEWTON_STEPS:
            u -= design @ shifts
            misfit = (u * u + (u * pulled + 1) / precision) / (np.mean(u * u, axis=0) + TINY) - 1
            change = (
                regress(design @ log_scales + misfit.clip(-MISFIT_CAP, MISFIT_CAP) / 2) - log_scales
            )
            log_scales += change / abs(design @ change).max(axis=0).clip(1)
    for part in (apex, log_scales, shifts):
        part[..., features.drivers] = 0
    return Funnel(features, np.nan_to_num(apex), np.nan_to_num(log_scales), np.nan_to_num(shifts))


def basis_for(features: Features, y: Array, scores: Array, stretch: Stretch) -> Basis | None:
    """The directions that stay independent as the drivers change, or None if it cannot be learnt.

    Given the drivers, a Gaussian's score is linear, and its precision about ``A + gain * B``. The
    generalised eigenvectors of the two make both diagonal.
    """
    terms = features(y)
    n, dim = y.shape
    others = np.setdiff1d(np.arange(dim), features.drivers)
    if n < DRAWS_A_TERM * 2 * (len(others) + terms.shape[1]) or len(others) < 2:
        return None
    whitener = stretch.forward(np.zeros((dim, dim)))[2](np.eye(dim))[others]
    root = linalg.qr(whitener.T, mode="economic")[1]
    offsets = y[:, others] - terms @ np.linalg.lstsq(terms, y[:, others], rcond=1e-3)[0]
    z = linalg.solve_triangular(root, offsets.T, trans="T").T
    pulled = scores[:, others] @ root.T
    lines = terms[:, 1 : 1 + len(features.drivers)]
    logs = lines @ _rough_log_scales(lines, scores[:, others])
    # The gain is the precision along the leading pattern of change in the scales.
    leading = np.linalg.eigh(logs.T @ logs)[1][:, -1]
    gain = np.exp(-2 * logs @ leading * leading[abs(leading).argmax()])
    middle = np.median(gain)
    weights = 1 / np.sqrt(1 + gain / middle)[:, None]
    gain = (gain - middle)[:, None] / (np.median(abs(gain - middle)) + TINY)
    # Regress the scores on z and on gain * z, whose coefficients are A and B.
    design = np.hstack([z, gain * z, terms, gain * terms]) * weights
    gram = design.T @ design
    gram += 1e-8 * np.diag(gram.diagonal() + 1)
    found = -np.linalg.solve(gram, design.T @ (pulled * weights))
    usual, change, _ = np.split(found, [len(others), 2 * len(others)])
    values, vectors = np.linalg.eigh((usual + usual.T) / 2)
    values = np.maximum(values, 1e-2 * np.median(abs(values)) + TINY)
    white = vectors / np.sqrt(values)
    rotation = np.linalg.eigh(white.T @ ((change + change.T) / 2) @ white)[1]
    basis = np.eye(dim)
    basis[np.ix_(others, others)] = (white @ rotation).T @ root
    return Basis(basis)
