"""A JAX function of one point, as a function of rows in double precision, whatever JAX's setting.

Single precision will not do. In the neck of a funnel it rounds the effects to their mean, so that
the density no longer falls away from there, and its integral is infinite.
"""

from __future__ import annotations

import gc
from collections.abc import Callable
from typing import Any

import jax
import jax.experimental
import numpy as np

from .._checks import Array
from .._core.padding import padded
from .model import BATCH_SIZE, stacked

GROUP = 16  # points: enough to hide the cost of each operation, and few to waste on a lone one
double_precision = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64


def _forget_traces() -> None:
    """JAX 0.10 and 0.12 reuse a trace's copy of a NumPy array in the other precision, and fail.

    Data that NUTS also sees are such an array.
    """
    if not jax.config.jax_enable_x64:
        jax.clear_caches()
        gc.collect()


class Rows:
    """It is compiled once, as a loop over as many groups of a whole batch as hold real points."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = jax.jit(jax.vmap(function))
        self.compiled: Any = None

    def _loop(self, groups: Any, count: Any) -> Any:
        def fill(i: Any, outputs: Any) -> Any:
            found = self.function(groups[i])
            return [whole.at[i].set(one) for whole, one in zip(outputs, found, strict=True)]

        like = jax.eval_shape(self.function, groups[0])
        empty = [jax.numpy.zeros((len(groups), *one.shape), one.dtype) for one in like]
        return jax.lax.fori_loop(0, count, fill, empty)

    def _batch(self, rows: Any, n: int) -> list[Array]:
        arguments = rows.reshape(-1, GROUP, rows.shape[1]), np.int32(-(-n // GROUP))
        if self.compiled is None:
            _forget_traces()
            try:
                with double_precision(True):
                    self.compiled = jax.jit(self._loop).lower(*arguments).compile()
            finally:
                _forget_traces()
        with double_precision(True):
            outputs = map(np.asarray, self.compiled(*arguments))
            return [one.reshape(BATCH_SIZE, *one.shape[2:])[:n] for one in outputs]

    def __call__(self, points: Any) -> list[Array]:
        return stacked([self._batch(*batch) for batch in padded(points, BATCH_SIZE, BATCH_SIZE)])
