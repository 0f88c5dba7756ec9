"""Posteriors whose answers follow from a grid, once their linear parameters are integrated out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..case import Array, Case, Indices, Reference
from .common import LOG_ROOT_TAU, TOLERANCES, UNBOUNDED, normal

NODES_AT_ONCE = 2000


class Regression(NamedTuple):
    """A linear model for each of n points, transformed so that its noise is standard normal."""

    design: Array  # (n, data, coefficient)
    response: Array  # (n, data)
    log_jacobian: Array  # (n,), of that transformation

    def log_likelihood(self, coefficients: Array) -> Array:
        residuals = self.response - np.einsum("ndc,nc->nd", self.design, coefficients)
        return self.log_jacobian - (0.5 * residuals**2 + LOG_ROOT_TAU).sum(axis=1)


@dataclass(frozen=True)
class PartlyLinear:
    """A point is its nonlinear parameters, uniform in a box, and then Gaussian coefficients."""

    nonlinear: dict[str, tuple[float, float]]  # bounds
    linear: dict[str, tuple[float, float]]  # the prior's mean and standard deviation
    regression: Callable[[Array], Regression]  # given the nonlinear parameters
    region: Callable[[Array], Indices]  # which depends on those alone
    cells: tuple[int, ...]  # along each side of the box

    @property
    def box(self) -> Array:
        return np.array([*self.nonlinear.values()])

    def log_prob(self, x: Array) -> Array:
        nonlinear, coefficients = np.hsplit(x, [len(self.nonlinear)])
        return self.regression(nonlinear).log_likelihood(coefficients)

    def log_prior(self, x: Array) -> Array:
        each = normal(x[:, len(self.nonlinear) :], *np.transpose([*self.linear.values()]))
        return each.sum(axis=1) - np.log(np.ptp(self.box, axis=1)).sum()

    def integrate_coefficients(self, nodes: Array) -> tuple[Array, Array, Array]:
        """The log marginal likelihood at each node, and the coefficients' means and variances."""
        mean, sd = np.transpose([*self.linear.values()])
        model = self.regression(nodes)
        covariance = np.linalg.inv(model.design.mT @ model.design + np.diag(sd**-2.0))
        pull = np.einsum("ndc,nd->nc", model.design, model.response) + mean / sd**2
        best = np.einsum("nij,nj->ni", covariance, pull)
        height = model.log_likelihood(best) + normal(best, mean, sd).sum(axis=1)
        log_volume = 0.5 * np.linalg.slogdet(covariance)[1] + len(sd) * LOG_ROOT_TAU
        return height + log_volume, best, np.diagonal(covariance, axis1=1, axis2=2)

    def reference(self, refinement: float = 1) -> Reference:
        """By the midpoint rule, with ``refinement`` times as many cells along each side."""
        counts = [round(refinement * n) for n in self.cells]
        steps, total = np.ptp(self.box, axis=1) / counts, np.prod(counts)
        log_masses, weights, moments = [], [], []
        for first in range(0, total, NODES_AT_ONCE):
            cells = np.unravel_index(np.arange(first, min(first + NODES_AT_ONCE, total)), counts)
            nodes = self.box[:, 0] + (np.column_stack(cells) + 0.5) * steps
            log_likelihoods, means, variances = self.integrate_coefficients(nodes)
            shares = special.softmax(log_likelihoods)
            log_masses.append(special.logsumexp(log_likelihoods))
            weights.append(np.bincount(self.region(nodes), shares))
            squares = np.hstack([nodes**2, means**2 + variances])
            moments.append([shares @ np.hstack([nodes, means]), shares @ squares])
        shares, regions = special.softmax(log_masses), max(map(len, weights))
        mean, square = np.tensordot(shares, moments, axes=1)
        return Reference(
            weights=(shares @ [np.pad(w, (0, regions - len(w))) for w in weights]).tolist(),
            log_evidence=float(special.logsumexp(log_masses) - np.log(total)),
            means=mean.tolist(),
            sds=np.sqrt(square - mean**2).tolist(),
        )

    def case(self, reference: Reference) -> Case:
        bounds = [*self.nonlinear.values(), *[UNBOUNDED] * len(self.linear)]
        x0 = np.append(self.box.mean(axis=1), [mean for mean, _ in self.linear.values()])
        names = [*self.nonlinear, *self.linear]
        return Case(
            log_prob=self.log_prob,
            log_prior=self.log_prior,
            bounds=bounds,
            x0=x0,
            names=names,
            region=self.region,
            reference=reference,
            tolerances=TOLERANCES,
        )
