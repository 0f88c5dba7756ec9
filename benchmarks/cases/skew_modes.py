"""Two skewed modes in 200 dimensions, with a gradient and a start near each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from .case import Case, Reference
from .large import TOLERANCES


@dataclass
class SkewModes:
    """Products of skew normals, with evidence 1. Rotated, no coordinate shows much skew."""

    dim: int = 200
    alpha: float = 10
    rotated: bool = False
    weights: tuple = (0.3, 0.7)
    centres: tuple = (-10, 10)
    widths: tuple = (1, 2)

    def __post_init__(self):
        self.axes = np.linalg.qr(np.random.default_rng(0).normal(size=(self.dim, self.dim)))[0]
        self.starts = np.outer(self.centres, np.ones(self.dim))

    def terms(self, x, xp=np, log_ndtr=special.log_ndtr):
        for weight, centre, width in zip(self.weights, self.centres, self.widths, strict=True):
            u = (x - centre) / width
            u = u @ self.axes if self.rotated else u
            tail = log_ndtr(self.alpha * u)
            height = np.log(weight) + self.dim * np.log(2 / width / np.sqrt(2 * np.pi))
            slope = self.alpha * xp.exp(-0.5 * (self.alpha * u) ** 2 - tail) / np.sqrt(2 * np.pi)
            yield height + (tail - 0.5 * u * u).sum(axis=-1), (slope - u) / width

    def __call__(self, x):
        values, slopes = map(np.array, zip(*self.terms(x), strict=True))
        total = np.logaddexp.reduce(values)
        gradient = np.einsum("kn,kni->ni", np.exp(values - total), slopes)
        return total, gradient @ self.axes.T if self.rotated else gradient

    def in_jax(self, x):
        from jax import numpy as jnp
        from jax.scipy import special

        values = [value for value, _ in self.terms(x, jnp, special.log_ndtr)]
        return special.logsumexp(jnp.array(values))


def case(alpha: float, rotated: bool) -> Case:
    """The case whose modes have this skew."""
    model = SkewModes(alpha=alpha, rotated=rotated)
    return Case(
        log_prob=model,
        x0=model.starts,
        options={"grad": True},
        region=lambda x: (x[:, 0] > 0).astype(int),
        reference=Reference(model.weights, 0.0, modes=2),
        tolerances=TOLERANCES,
    )


CASES: dict[str, Callable[[], Case]] = {
    "skew_200d": partial(case, 10, rotated=False),
    "mild_rotated_skew_200d": partial(case, 5, rotated=True),
    "rotated_skew_200d": partial(case, 10, rotated=True),
}
