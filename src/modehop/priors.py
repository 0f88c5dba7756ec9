"""Joint priors that SciPy lacks. Each is an entry of ``prior=``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from . import _checks
from ._model.target import MOST_DIMENSIONS

if TYPE_CHECKING:  # they need SciPy, which is imported on first use
    from ._priors.joints import Joint

__all__ = ["FromSamples", "Ordered"]


@dataclass(frozen=True, eq=False)
class Ordered:
    """Independent values in increasing order. The density has the factor ``size!``.

    Parameters
    ----------
    distribution : distribution or (low, high)
        Of one value, before sorting. It must be continuous.
    size : int
        How many values there are.
    """

    distribution: Any
    size: int

    def _joint(self, label: str) -> Joint:
        from ._priors.entries import continuous_marginal
        from ._priors.joints import Sorted

        size = _checks.count(f"the size of {label}", self.size, most=MOST_DIMENSIONS)
        return Sorted(continuous_marginal(label, self.distribution), size)


@dataclass(frozen=True, eq=False)
class FromSamples:
    """The density of some draws, such as an earlier posterior's, as a Gaussian mixture.

    It keeps their modes and correlations, and the sign of a parameter that comes near zero and
    never crosses it. Any other edge is rounded off, unless ``constraint`` states it. Beyond the
    last draws, its tails are a guess.

    Parameters
    ----------
    draws : array_like
        Of equal weight: ``(n,)`` for a scalar, or ``(n, k)`` for an array of ``k``.
    """

    draws: ArrayLike

    def _joint(self, label: str) -> Joint:
        from ._priors.fitted import Fitted

        return Fitted(label, self.draws)
