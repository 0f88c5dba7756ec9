"""Mixtures of overlapping Gaussians, one for each seed, which test how modes are told apart."""

import itertools

import numpy as np
from scipy import special

from .case import Array, Case, Reference

DIMENSIONS = [1, 2, 3, 5, 10, 20, 30]
SEPARATIONS = (2.5, 7)  # in widths, from an earlier component. Equal ones part at 3.33
CLEAR_VALLEY = 2.0  # in log density, below the lower peak. Equal ones part at 0.69
TOLERANCES = {"mean": 0.05, "log_evidence": 0.15, "modes": 0}


class Overlapping:
    """Two to five Gaussians of unlike weights, sizes and shapes, each close to another."""

    def __init__(self, number: int) -> None:
        rng = np.random.default_rng([22, number])
        self.dim, count = int(rng.choice(DIMENSIONS)), int(rng.integers(2, 6))
        self.weights = 0.3 / count + 0.7 * rng.dirichlet(np.full(count, 2.0))
        turns = np.linalg.qr(rng.standard_normal((count, self.dim, self.dim)))[0]
        lengths = rng.choice([1, 2]) ** rng.random((count, 1, self.dim))
        self.roots = turns * lengths * rng.choice([1, 2]) ** rng.random((count, 1, 1))
        self.whiteners, self.means = np.linalg.inv(self.roots), np.zeros((count, self.dim))
        for i in range(1, count):
            j, way = rng.integers(i), rng.standard_normal(self.dim)
            width = np.mean(1 / np.linalg.norm(self.whiteners[[i, j]] @ way, axis=1))
            self.means[i] = self.means[j] + rng.uniform(*SEPARATIONS) * width * way
        self.constants = np.log(self.weights) + np.linalg.slogdet(self.whiteners)[1]

    def _white(self, x):
        return (x - self.means[:, None]) @ self.whiteners.transpose(0, 2, 1)

    def _terms(self, x):
        return self.constants[:, None] - 0.5 * (self._white(x) ** 2).sum(axis=2)

    def log_prob(self, x):
        return np.logaddexp.reduce(self._terms(x), axis=0)

    def with_gradient(self, x):
        shares = special.softmax(self._terms(x), axis=0)[..., None]
        return self.log_prob(x), -(shares * (self._white(x) @ self.whiteners)).sum(axis=0)

    def peaks(self):
        """By the fixed-point iteration for a Gaussian mixture, from each mean."""
        points, precisions = self.means, self.whiteners.transpose(0, 2, 1) @ self.whiteners
        for _ in range(100):
            shares = special.softmax(self._terms(points), axis=0)
            pulls = np.einsum("kn,kij,kj->ni", shares, precisions, self.means)[..., None]
            points = np.linalg.solve(np.einsum("kn,kij->nij", shares, precisions), pulls)[..., 0]
        return np.unique(points.round(2), axis=0)

    def shares(self, x: Array) -> Array:
        """Each component's share of the density at each point. Their means are the weights."""
        return special.softmax(self._terms(x), axis=0).T

    def modes(self) -> int | None:
        """The number of modes, or None if a shallow valley makes that a matter of definition."""
        peaks = self.peaks()
        for one, other in itertools.combinations(peaks, 2):
            heights = self.log_prob(np.linspace(one, other, 200))
            if heights[[0, -1]].min() - heights.min() < CLEAR_VALLEY:
                return None
        return len(peaks)

    def case(self, grad: bool) -> Case:
        """The mixture as a case, with or without its gradient."""
        log_evidence = self.dim / 2 * np.log(2 * np.pi)
        return Case(
            log_prob=self.with_gradient if grad else self.log_prob,
            bounds=[(-60, 60)] * self.dim,
            options={"grad": grad},
            invariants=self.shares,
            reference=Reference(log_evidence=log_evidence, means=self.weights, modes=self.modes()),
            tolerances=TOLERANCES,
        )


def case(seed: int, grad: bool) -> Case:
    """The case of this seed's mixture."""
    return Overlapping(seed).case(grad)
