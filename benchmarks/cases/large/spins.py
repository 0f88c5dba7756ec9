"""100 continuous spins in triple wells, with mean-field coupling and weak random fields: a soft
Blume-Capel model, at its first-order transition. A disordered phase coexists with two ordered
ones.

The prior is a standard normal, and the "likelihood" the rest of the Boltzmann factor. Regions are
the phases. Reference: a Hubbard-Stratonovich field makes the spins independent. The weights come
from convolving the spins' densities, which gives that of their sum.
"""

import numpy as np
from numpy.random import Generator, default_rng
from scipy import special

from .densities import normal, normal_prior
from .model import FREE, Array, Labels, Reference, SolvedModel
from .quadrature import midpoints, moments, tally


def build() -> SolvedModel:
    n, barrier, crystal, coupling = 100, 10.0, 3.5, 8.11
    fields = default_rng(9).normal(0, 0.1, n)
    fields += 0.006 - fields.mean()

    def well(s: Array) -> Array:
        square = s * s
        return -square * (barrier * (square - 1) ** 2 + crystal - 0.5)

    def log_prob(x: Array, g: Array | None = None) -> Array:
        total = x.sum(axis=1)
        if g is not None:
            square = x * x
            g -= 2 * x * (barrier * (square - 1) * (3 * square - 1) + crystal - 0.5)
            g += fields + coupling / n * total[:, None]
        return well(x).sum(axis=1) + x @ fields + coupling / (2 * n) * total**2

    def log_prior(x: Array, g: Array | None = None) -> Array:
        return normal_prior(x, g, np.s_[:], 0, 1)

    def region(x: Array) -> Labels:
        return np.digitize(x.mean(axis=1), [-0.45, 0.45])

    def invariants(x: Array) -> Array:
        return np.column_stack([x.mean(axis=1), (x**2).mean(axis=1), x[:, :2]])

    def tilted(refine: float) -> tuple[Array, Array, Array, Array]:
        """Nodes for a spin and for the field; the spins' masses by field, site and node; and
        the log mass of each node of the field."""
        s, m = midpoints(-1.8, 1.8, 120 * refine), midpoints(-1.5, 1.5, 200 * refine)
        tilt = (coupling * m[:, None] + fields)[..., None]
        mass = np.exp(well(s) + normal(s, 0, 1) + tilt * s) * (s[1] - s[0])
        field = normal(m, 0, (n * coupling) ** -0.5) + np.log(m[1] - m[0])
        return s, m, mass, field + np.log(mass.sum(axis=2)).sum(axis=1)

    def exact(refine: float = 1) -> Reference:
        s, _, mass, log_z = tilted(refine)
        first, second, fourth = (mass @ s**power / mass.sum(axis=2) for power in (1, 2, 4))
        spread = second - first**2
        means = np.column_stack([first.mean(axis=1), second.mean(axis=1), first[:, :2]])
        variances = [spread.mean(axis=1) / n, (fourth - second**2).mean(axis=1) / n, spread[:, :2]]
        summed = np.ones(1)
        for field in fields:
            summed = np.convolve(summed, special.softmax(well(s) - s**2 / 2 + field * s))
        average = np.linspace(s[0], s[-1], len(summed))
        with np.errstate(divide="ignore"):
            p = special.softmax(np.log(summed) + n * coupling / 2 * average**2)
        both = moments(special.softmax(log_z), means, np.column_stack(variances))
        return Reference(tally(region(average[:, None]), p), special.logsumexp(log_z), *both)

    def draw(count: int, rng: Generator) -> tuple[Array, Array]:
        s, m, mass, log_z = tilted(1)
        rows, step = rng.choice(len(m), count, p=special.softmax(log_z)), s[1] - s[0]
        below = mass.cumsum(axis=2) / mass.sum(axis=2, keepdims=True)
        x = s[np.array([(below[row] < rng.random((n, 1))).sum(axis=1) for row in rows])]
        each = special.log_softmax(log_z) - np.log(mass.sum(axis=2)).sum(axis=1)
        log_q = special.logsumexp(each + coupling * x.sum(axis=1, keepdims=True) * m, axis=1)
        log_q += (well(x) + normal(x, 0, 1) + fields * x).sum(axis=1)
        return x + step * rng.uniform(-0.5, 0.5, x.shape), log_q

    bounds = [FREE] * n
    return SolvedModel(
        "spins", log_prob, log_prior, bounds, np.zeros(n), region, invariants, exact, draw
    )
