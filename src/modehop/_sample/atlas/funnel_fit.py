"""Finds a funnel's drivers, and regresses the other coordinates on them."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..._checks import Array
from ..._geometry import squares
from .funnel import Features, Funnel
from .layers import Basis, Stretch

SIGNIFICANT = 4.0  # standard errors; what lies within them is taken for noise
MOST_DRIVERS = 2  # of each kind; further ones have mostly been noise
LEAST_GAIN = 0.04  # about, in mean log density, that a driver must promise
FURTHEST = 3.0  # standard deviations, beyond which a misfit counts no more
NEWTON_STEPS = 3
DRAWS_A_TERM = 2.5  # of a regression, with fewer of which it would fit noise


def _standard(columns: Array) -> Array:
    return (columns - columns.mean(axis=0)) / (columns.std(axis=0) + 1e-300)


def _sizes(scores: Array) -> Array:
    return abs(scores - np.median(scores[::4], axis=0))


def _log_widths(sizes: Array) -> Array:
    """The size of a score is the inverse of a local width. A floor keeps its zeros from leading."""
    logs = -np.log(sizes + 0.1 * np.median(sizes[::4], axis=0) + 1e-300)
    return logs - logs.mean(axis=0)


def _explained(inputs: Array, outputs: Array) -> Array:
    """The variance that each input explains of all the other coordinates' outputs, beyond noise."""
    n = len(inputs)
    inputs = inputs / np.sqrt(squares(inputs.T) + 1)
    gains = (inputs.T @ outputs) ** 2 - SIGNIFICANT**2 * ((inputs**2).T @ outputs**2)
    np.fill_diagonal(gains, 0)
    return np.asarray(np.maximum(gains, 0).sum(axis=1) / n)


def _chosen(tests: list[tuple[Array, Array]], drivers: list[int]) -> list[int]:
    """More drivers, each the best at what those before it leave of these inputs and outputs."""
    drivers = [*drivers]
    done = 0
    for _ in range(min(MOST_DRIVERS, tests[0][0].shape[1] - 1 - len(drivers))):
        for k in drivers[done:]:
            units = [inputs[:, k] / (np.linalg.norm(inputs[:, k]) + 1e-300) for inputs, _ in tests]
            tests = [
                (inputs - np.outer(unit, unit @ inputs), outputs - np.outer(unit, unit @ outputs))
                for unit, (inputs, outputs) in zip(units, tests, strict=True)
            ]
        gains = np.sum([_explained(*test) for test in tests], axis=0)
        done = len(drivers)
        if not gains.max() > LEAST_GAIN:
            break
        drivers.append(int(gains.argmax()))
    return drivers


def strong_drivers(y: Array, scores: Array) -> list[int]:
    """Those that predict the sizes of the others' scores, even across many decades."""
    logs = _log_widths(_sizes(scores))
    return _chosen([(_standard(y), _standard(logs))], [])


def with_weak_drivers(y: Array, z: Array, scores: Array, drivers: list[int]) -> list[int]:
    """Adds those that predict where some coordinates ``z`` fail to be standard normal."""
    lines = _standard(y)
    misses = np.tanh((z + scores) / FURTHEST) * FURTHEST
    spreads = misses * z.clip(-FURTHEST, FURTHEST) / 2
    tests = (lines, spreads - spreads.mean(axis=0)), (_standard(np.hypot(1, lines)), misses)
    return _chosen([*tests], drivers)


class _Regression:
    """On orthogonal features, the plainest first, with each coefficient shrunk by its noise."""

    def __init__(self, features: Array) -> None:
        ridge = np.sqrt(1e-6 * len(features)) * np.eye(features.shape[1])
        self._root = np.linalg.qr(np.vstack([features, ridge]), mode="r")
        self._design = linalg.solve_triangular(self._root, features.T, trans="T")

    def __call__(self, wanted: Array) -> Array:
        """The two halves of ``wanted`` must be independent."""
        design = self._design
        half = len(wanted) // 2
        mean = wanted.mean(axis=0)
        found = design @ (wanted - mean)
        errors = wanted - mean - design.T @ found
        noise = design**2 @ errors**2 + 1e-300
        halves = 2 * design[:, :half] @ errors[:half]
        noise *= max(np.mean(halves**2 / noise), 1)  # for autocorrelation
        # A feature that moves many coordinates a little is kept, as is one that moves a few much.
        ratios = found**2 / noise + 1e-300
        usual = np.minimum(ratios, SIGNIFICANT**2).mean(axis=1, keepdims=True) + 1e-300
        kept = np.maximum(1 - 2 * SIGNIFICANT / ratios, 1 - 1.3 / usual).clip(0)
        coefficients = linalg.solve_triangular(self._root, found * kept)
        coefficients[0] += mean
        return np.asarray(coefficients)


def _rough_log_scales(lines: Array, scores: Array) -> Array:
    """Linear in the drivers. It needs no centre, and holds across many decades."""
    sizes = _sizes(scores)
    slopes = np.linalg.pinv(lines)
    found = slopes @ _log_widths(sizes)
    # The floor flattens the slopes, less so once they are divided out.
    return np.asarray(found + slopes @ _log_widths(sizes * np.exp(lines @ found)))


def features_of(y: Array, drivers: list[int]) -> Features:
    return Features(
        np.array(drivers), y[:, drivers].mean(axis=0), y[:, drivers].std(axis=0) + 1e-300
    )


def fitted(features: Features, y: Array, scores: Array) -> Funnel:
    """The likeliest centres and scales, with scores as control variates by Stein's identity."""
    table = features(y)
    others = np.ones(y.shape[1], bool)
    lines = slice(1, 1 + len(features.drivers))
    others[features.drivers] = False
    log_scales = np.zeros((table.shape[1], y.shape[1]))
    log_scales[lines] = _rough_log_scales(table[:, lines], scores)
    apex = y.mean(axis=0)
    units = y.std(axis=0) + 1e-300
    log_scales[0] = np.log(units)
    regress = _Regression(table)
    plain = np.linalg.qr(table[:, : lines.stop])[0]
    for step in range(NEWTON_STEPS + 1):
        scales = np.exp(np.clip(table @ log_scales, -300, 300))
        pulled = scores * scales
        stiffness = np.mean(pulled**2, axis=0) + 1e-300
        # Divided by its scale, a coordinate is a line plus the apex over that scale.
        inverses = units / scales
        centres = (y - apex) / scales + pulled / stiffness
        inverses -= plain @ (plain.T @ inverses)
        apex += units * (inverses * centres).sum(axis=0) / (squares(inverses.T) + 1)
        u = (y - apex) / scales
        shifts = regress(u + pulled / stiffness)
        if step < NEWTON_STEPS:
            u -= table @ shifts
            excess = (u * u + (u * pulled + 1) / stiffness) / (np.mean(u * u, axis=0) + 1e-300) - 1
            change = regress(table @ log_scales + 0.5 * excess.clip(-8, 8)) - log_scales
            log_scales += change / abs(table @ change).max(axis=0).clip(1)
    apex, log_scales, shifts = (np.nan_to_num(part) * others for part in (apex, log_scales, shifts))
    return Funnel(features, apex, log_scales, shifts)


def basis_for(features: Features, y: Array, scores: Array, stretch: Stretch) -> Basis | None:
    """The directions that stay independent as the drivers change, or None if it cannot be learnt.

    Given the drivers, a Gaussian's score is linear, and its precision about ``A + gain * B``. The
    generalised eigenvectors of the two make both diagonal.
    """
    table = features(y)
    (n, dim) = y.shape
    others = np.setdiff1d(np.arange(dim), features.drivers)
    if n < DRAWS_A_TERM * 2 * (len(others) + table.shape[1]) or len(others) < 2:
        return None
    whitener = stretch.forward(np.zeros((dim, dim)))[2](np.eye(dim))[others]
    root = linalg.qr(whitener.T, mode="economic")[1]
    offsets = y[:, others] - table @ np.linalg.lstsq(table, y[:, others], rcond=1e-3)[0]
    z = linalg.solve_triangular(root, offsets.T, trans="T").T
    pulled = scores[:, others] @ root.T
    lines = table[:, 1 : 1 + len(features.drivers)]
    logs = lines @ _rough_log_scales(lines, scores[:, others])
    leading = np.linalg.eigh(logs.T @ logs)[1][:, -1]
    gain = np.exp(-2 * logs @ leading * leading[abs(leading).argmax()])
    middle = np.median(gain)
    weights = 1 / np.sqrt(1 + gain / middle)[:, None]
    gain = (gain - middle)[:, None] / (np.median(abs(gain - middle)) + 1e-300)
    design = np.hstack([z, gain * z, table, gain * table]) * weights
    gram = design.T @ design
    gram += 1e-8 * np.diag(gram.diagonal() + 1)
    found = -np.linalg.solve(gram, design.T @ (pulled * weights))
    usual, change = (
        (part + part.T) / 2 for part in (found[: len(others)], found[len(others) : 2 * len(others)])
    )
    values, vectors = np.linalg.eigh(usual)
    values = np.maximum(values, 1e-2 * np.median(abs(values)) + 1e-300)
    white = vectors / np.sqrt(values)
    vectors = np.eye(dim)
    vectors[np.ix_(others, others)] = (white @ np.linalg.eigh(white.T @ change @ white)[1]).T @ root
    return Basis(vectors)
