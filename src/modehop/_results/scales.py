"""The scale on which a prior is stated, such as the logarithm for a log-uniform one."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from .._checks import Array, Mask
from .._priors.prior import Prior

QUANTILES = 33  # of the prior; odd, so that one is the median
DRAWS_EACH = 63  # quantile, where they must be drawn; odd too
LEAST_RATIO = 2  # of the outer two, below which a log axis looks like a linear one
LOPSIDED = 0.02  # of their distance in logs, by which the median may miss the middle

_known: WeakKeyDictionary[Prior, Mask] = WeakKeyDictionary()  # every checkpoint asks again


def spread(prior: Prior, n: int) -> Array:
    """Working points that have the prior's quantiles, exactly where it is normal."""
    from scipy.special import ndtri

    rng = np.random.default_rng(0)
    shares = rng.permuted(np.tile((np.arange(n)[:, None] + 0.5) / n, prior.dim), axis=0)
    points = np.where(prior.wraps, shares, ndtri(shares))
    return points if prior.is_normal else np.where(prior.precisions, points, prior.draw(n, rng))


def logarithmic(prior: Prior) -> Mask:
    """Judged from the prior's quantiles, so that a ``prior_transform`` will do as well."""
    if prior not in _known:
        n = QUANTILES * (1 if prior.is_normal else DRAWS_EACH)
        user = np.sort(prior.to_user(spread(prior, n)), axis=0)
        outer = len(user) // QUANTILES // 2
        with np.errstate(all="ignore"):
            low, middle, high = np.log(user[[outer, len(user) // 2, -1 - outer]])
            even = abs(middle - (low + high) / 2) < LOPSIDED * (high - low)
            wide = np.isfinite(low) & (high - low > np.log(LEAST_RATIO))
        _known[prior] = even & wide & ~prior.stepped & (prior.period == 0)
    return _known[prior]
