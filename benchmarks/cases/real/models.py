"""A mixture, a sensor network, a kinetic model, a funnel and a regression."""

from pathlib import Path

import numpy as np
from scipy import special

from ..case import Array, Case, Indices
from .common import LOG_ROOT_TAU, TOLERANCES, UNBOUNDED, normal, recorded
from .data import columns


def galaxies(folder: Path | None) -> Case:
    """Three Gaussians for 82 velocities (Roeder 1990), under the priors of Chib (1995).

    Reference: each labelling weighs 1/6. The rest is by importance sampling after a tempered
    particle run; Neal (1999) has a log evidence of -226.79 +- 0.09.
    """
    y = columns("galaxies", folder) / 1000

    def shares(x: Array) -> Array:
        return np.column_stack([x[:, 6:], 1 - x[:, 6] - x[:, 7]])

    def log_prob(x: Array) -> Array:
        sd = np.exp(x[:, 3:6] / 2)
        bumps = np.exp(-0.5 * ((y - x[:, :3, None]) / sd[..., None]) ** 2)
        with np.errstate(divide="ignore"):
            return np.log(np.einsum("nk,nkj->nj", shares(x) / sd, bumps)).sum(1) - 82 * LOG_ROOT_TAU

    def log_prior(x: Array) -> Array:
        each = normal(x[:, :3], 20, 10) + np.log(20**3 / 2) - 3 * x[:, 3:6] - 20 / np.exp(x[:, 3:6])
        return np.where(x[:, 6] + x[:, 7] < 1, each.sum(axis=1) + np.log(2), -np.inf)

    def region(x: Array) -> Indices:
        order = np.argsort(x[:, :3], axis=1)
        return 2 * order[:, 0] + (order[:, 1] > order[:, 2])

    def invariants(x: Array) -> Array:
        order, parts = np.argsort(x[:, :3], axis=1), (x[:, :3], x[:, 3:6], shares(x))
        return np.hstack([np.take_along_axis(part, order, axis=1) for part in parts])[:, :8]

    def from_cube(u: Array) -> Array:
        means = 20 + 10 * special.ndtri(u[:, :3])
        log_variances = np.log(20 / special.gammainccinv(3, u[:, 3:6]))
        first = 1 - np.sqrt(1 - u[:, 6])
        return np.column_stack([means, log_variances, first, (1 - first) * u[:, 7]])

    bounds, x0 = [UNBOUNDED] * 6 + [(0, 1)] * 2, np.repeat([20, 2, 1 / 3], [3, 3, 2])
    names = [f"{q}{i}" for q in ("mean", "lnvar", "share") for i in (1, 2, 3)][:8]
    return Case(
        log_prob=log_prob,
        log_prior=log_prior,
        bounds=bounds,
        x0=x0,
        names=names,
        region=region,
        reference=recorded("galaxies"),
        invariants=invariants,
        from_cube=from_cube,
        tolerances=TOLERANCES,
    )


ANCHORS = np.array([0.5 + 0.3j, 0.3 + 0.7j])  # sensors 4 and 5
RANGES = {(0, 3): 0.9266, (1, 2): 0.2970, (1, 3): 0.8524}
RANGES |= {(0, 4): 0.6103, (2, 4): 0.2995, (0, 5): 0.3631, (2, 5): 0.5656}


def sensors() -> Case:
    """Four sensors placed from seven noisy ranges (Ihler et al. 2005), as simulated by Tak, Meng
    and van Dyk (2018). Regions are the sides of the anchors' line on which 1 and 3 lie.

    Reference: importance sampling that draws each sensor from its rings in turn.
    """
    first, second = (index[:14] for index in np.triu_indices(6, 1))
    measured = np.array([RANGES.get(pair, 0) for pair in zip(first, second, strict=True)])

    def log_prob(x: Array) -> Array:
        places = np.hstack([x[:, ::2] + 1j * x[:, 1::2], np.tile(ANCHORS, (len(x), 1))])
        gaps = abs(places[:, first] - places[:, second])
        heard = -0.5 * (gaps / 0.3) ** 2
        with np.errstate(divide="ignore"):
            silent = np.log(-np.expm1(heard))
        return np.where(measured > 0, heard + normal(measured, gaps, 0.02), silent).sum(axis=1)

    def region(x: Array) -> Indices:
        return (2 * x[:, [0, 4]] + x[:, [1, 5]] > 1.3) @ np.array([1, 2])

    def log_prior(x: Array) -> Array:
        return normal(x, 0, 10).sum(axis=1)

    def from_cube(u: Array) -> Array:
        return 10 * special.ndtri(u)

    x0 = np.linspace(-0.01, 0.01, 8)  # the density is zero where two sensors coincide
    names = [f"{q}{i}" for i in range(1, 5) for q in "xy"]
    bounds, reference = [UNBOUNDED] * 8, recorded("sensors")
    return Case(
        log_prob=log_prob,
        log_prior=log_prior,
        bounds=bounds,
        x0=x0,
        names=names,
        region=region,
        reference=reference,
        from_cube=from_cube,
        tolerances=TOLERANCES,
    )


def mrna(folder: Path | None) -> Case:
    """Protein after mRNA transfection (Leonhardt et al. 2014; model M1a of Ballnus et al. 2017).

    The prior is flat in log10 of each parameter. Reference: the two rates are exchangeable, so
    each order weighs 1/2. The rest is by quadrature over the whole box.
    """
    t, y = columns("mrna", folder)

    def log_prob(x: Array) -> Array:
        start, gain, beta, delta, sd = 10 ** x.T[..., None]
        age, gap = np.maximum(t - start, 0), np.maximum(abs(beta - delta), 1e-100)
        decay = np.exp(np.maximum(-np.minimum(beta, delta) * age, -200))
        return normal(y, -gain / gap * decay * np.expm1(-gap * age), sd).sum(axis=1)

    def invariants(x: Array) -> Array:
        return np.hstack([x[:, :2], np.sort(x[:, 2:4], axis=1), x[:, 4:]])

    def region(x: Array) -> Indices:
        return (x[:, 2] > x[:, 3]).astype(int)

    def from_cube(u: Array) -> Array:
        return np.min(bounds, axis=1) + np.ptp(bounds, axis=1) * u

    bounds, names = [(-2, 1), *[(-5, 5)] * 3, (-2, 2)], ["t0", "km0", "beta", "delta", "sigma"]
    x0, reference = np.mean(bounds, axis=1), recorded("mrna")
    return Case(
        log_prob=log_prob,
        bounds=bounds,
        x0=x0,
        names=names,
        region=region,
        reference=reference,
        invariants=invariants,
        from_cube=from_cube,
        tolerances=TOLERANCES,
    )


SCHOOLS = np.array([[28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]], float)


def eight_schools() -> Case:
    """The centred funnel on the data of Rubin (1981), with mu ~ N(0, 5) and tau ~ half-Cauchy(5).

    Regions split tau at 0.25, 1 and 5. Reference: quadrature over mu and tau.
    """

    def log_prob(x: Array) -> Array:
        return normal(SCHOOLS[0], x[:, 2:], SCHOOLS[1]).sum(axis=1)

    def log_prior(x: Array) -> Array:
        spread = -np.log(np.pi * np.cosh(x[:, 1] - np.log(5)))
        return normal(x[:, 0], 0, 5) + spread + normal(x[:, 2:], x[:, :1], np.exp(x[:, 1:2])).sum(1)

    def region(x: Array) -> Indices:
        return np.digitize(x[:, 1], np.log([0.25, 1, 5]))

    def from_cube(u: Array) -> Array:
        """A transform cannot help but undo the funnel."""
        mu, tau = 5 * special.ndtri(u[:, :1]), 5 * np.tan(np.pi / 2 * u[:, 1:2])
        return np.hstack([mu, np.log(tau), mu + tau * special.ndtri(u[:, 2:])])

    x0, names = np.log(5) * np.eye(10)[1], ["mu", "lntau", *(f"theta{i}" for i in range(1, 9))]
    bounds, reference = [UNBOUNDED] * 10, recorded("eight_schools")
    return Case(
        log_prob=log_prob,
        log_prior=log_prior,
        bounds=bounds,
        x0=x0,
        names=names,
        region=region,
        reference=reference,
        from_cube=from_cube,
        tolerances=TOLERANCES,
    )


def logistic(folder: Path | None) -> Case:
    """Logistic regression on 30 standardised features of breast tumours (Street, Wolberg and
    Mangasarian 1993), with N(0, 2.5) priors. It has one mode, which is skewed.

    Reference: importance sampling from an adapted Student's t.
    """
    *features, benign = columns("breast_cancer", folder)
    design = np.array([np.ones(len(benign)), *((f - f.mean()) / f.std() for f in features)])
    design *= 1 - 2 * benign

    def log_prob(x: Array) -> Array:
        z = x @ design
        return -(np.maximum(z, 0) + np.log1p(np.exp(-np.minimum(abs(z), 40)))).sum(axis=1)

    def log_prior(x: Array) -> Array:
        return normal(x, 0, 2.5).sum(axis=1)

    def region(x: Array) -> Indices:
        return (x[:, 0] > 0).astype(int)

    names = [f"b{i}" for i in range(31)]
    reference = recorded("logistic")
    return Case(
        log_prob=log_prob,
        log_prior=log_prior,
        bounds=[UNBOUNDED] * 31,
        x0=np.zeros(31),
        names=names,
        region=region,
        reference=reference,
        tolerances=TOLERANCES,
    )
