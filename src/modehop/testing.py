"""Checks for your own kernels."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._run.options import Seed

__all__ = ["check_invariance"]


def check_invariance(
    kernel: Callable[[Any, float, np.random.Generator], Any],
    draw: Callable[[float, np.random.Generator], Any],
    *,
    beta: float = 1.0,
    record: Callable[[Any], ArrayLike] | None = None,
    n: int = 10_000,
    steps: int = 1,
    significance: float = 0.001,
    rng: Seed = None,
) -> float:
    """Test that a kernel leaves a level invariant, on a case small enough to draw exactly.

    It compares exact draws with further exact draws that the kernel has moved, by a
    Kolmogorov-Smirnov test on each recorded number. A kernel that never moves passes.

    Parameters
    ----------
    kernel : callable
        ``kernel(state, beta, rng)`` returns the next state.
    draw : callable
        ``draw(beta, rng)`` returns one exact draw from the level ``beta``.
    beta : float
        The level to test.
    record : callable, optional
        The numbers to compare for a state, by default the state itself. Include its energy.
    n : int
        Draws on each side.
    steps : int
        How many times the kernel moves each draw. More steps show a small bias sooner.
    significance : float
        The chance that a correct kernel fails.
    rng : optional
        A seed or a ``numpy.random.Generator``.

    Returns
    -------
    float
        The smallest p-value, multiplied by the number of tests and at most 1.

    Raises
    ------
    AssertionError
        If that is below ``significance``.
    """
    n, steps = _checks.count("n", n, 2), _checks.count("steps", steps)
    _checks.within("significance", significance, 0, 1)
    generator = np.random.default_rng(rng)

    def recorded(moves: int) -> _checks.Array:
        state = draw(beta, generator)
        for _ in range(moves):
            state = kernel(state, beta, generator)
        return np.array(state if record is None else record(state), dtype=float).ravel()

    exact, moved = (np.array([recorded(moves) for _ in range(n)]) for moves in (0, steps))
    return _compare(exact, moved, significance)


def _compare(exact: _checks.Array, moved: _checks.Array, significance: float) -> float:
    from scipy.stats import ks_2samp

    p_values = np.nan_to_num(ks_2samp(exact, moved, axis=0, method="asymp").pvalue) * exact.shape[1]
    if p_values.min() < significance:
        worst = int(p_values.argmin())
        raise AssertionError(
            f"the kernel is not invariant: recorded number {worst} has the mean "
            f"{exact[:, worst].mean():.4g} in exact draws and {moved[:, worst].mean():.4g} after "
            f"it, and their distributions differ with p = {p_values[worst]:.2g}"
        )
    return float(min(p_values.min(), 1))
