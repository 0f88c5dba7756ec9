"""Three textbook models that ``sample`` was not tuned on.

The data are simulated. The answers come from quadrature, which takes seconds for each.
"""

import numpy as np
from scipy import signal

from .case import Array, Case, Indices
from .real.quadrature import PartlyLinear, Regression


def arma() -> PartlyLinear:
    """Econometrics: 80 quarters of inflation as an ARMA(1, 1) series, by its exact likelihood.

    The two roots nearly cancel, which leaves a ridge. The moving average need not be invertible,
    so the ridge has stretched and bent images, at the reciprocal coefficient and a smaller shock.
    """
    shocks = np.random.default_rng(1).normal(0, 0.8, 280)
    inflation = 2.5 + signal.lfilter([1, -0.4], [1, -0.6], shocks)[-80:]
    columns = np.column_stack([np.ones(len(inflation)), inflation])

    def regression(x: Array) -> Regression:
        """The innovations algorithm, applied to the constant and to the series."""
        ar, ma, log_shock = x.T
        variance, forecast = (1 + 2 * ar * ma + ma**2) / (1 - ar**2), np.zeros((2, len(x)))
        surprises, variances = [], []
        for row in columns[..., None]:
            surprises.append(row - forecast)
            variances.append(variance)
            forecast = ar * row + ma / variance * surprises[-1]
            variance = 1 + ma**2 - ma**2 / variance
        scale = np.exp(-log_shock) / np.sqrt(variances)
        constant, series = np.swapaxes(surprises, 0, 1) * scale
        return Regression(constant.T[..., None], series.T, np.log(scale).sum(axis=0))

    def region(x: Array) -> Indices:
        return np.digitize(x[:, 1], [-1, 0, 1])

    nonlinear = {"ar": (-1, 1), "ma": (-4, 4), "ln_shock": (-3, 1)}
    return PartlyLinear(nonlinear, {"mean": (0, 10)}, regression, region, (60, 240, 40))


def kriging() -> PartlyLinear:
    """Geostatistics: ore grades in 14 boreholes, as a trend, a Gaussian process and a nugget.

    The scatter is either a short-range field or noise. Whichever explains it leaves the other's
    parameters free over decades, so the mass lies on plateaus that meet at right angles.
    """
    rng = np.random.default_rng(2)
    places = np.sort(rng.uniform(-1, 1, 14))  # km
    squared_gaps, identity = (places[:, None] - places) ** 2, np.eye(len(places))

    def root(x: Array) -> Array:
        reach, sill, nugget = np.exp(x.T)[..., None, None]
        field = sill**2 * np.exp(-np.minimum(0.5 * squared_gaps / reach**2, 100))
        return np.linalg.cholesky(field + nugget**2 * identity)

    scatter = root(np.log([[0.12, 0.5, 0.2]]))[0] @ rng.normal(size=len(places))
    columns = np.column_stack([np.ones(len(places)), places, 3 + 0.8 * places + scatter])

    def regression(x: Array) -> Regression:
        roots = root(x)
        white = np.linalg.solve(roots, columns)
        log_jacobian = -np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        return Regression(white[..., :2], white[..., 2], log_jacobian)

    def region(x: Array) -> Indices:
        return (x[:, 0] > 0) + 2 * (x[:, 1] > -2) + 4 * (x[:, 2] > -2)

    nonlinear = {"ln_range": (-6, 4), "ln_sill": (-6, 3), "ln_nugget": (-6, 3)}
    linear = {"level": (0, 10), "trend": (0, 10)}
    return PartlyLinear(nonlinear, linear, regression, region, (60, 54, 54))


def thin_film() -> PartlyLinear:
    """Optics: a film on silicon, from Airy's formula for its reflectance over a narrow band.

    The fringes fix index times thickness only up to their order, so each order is a thin
    hyperbola. Along it, the instrument's gain and baseline make up for the change in contrast.
    """
    wavelengths, substrate = np.linspace(600, 660, 24), 3.9  # nm, and silicon's index
    baseline = np.column_stack([np.ones(len(wavelengths)), np.linspace(-1, 1, len(wavelengths))])

    def reflectance(index: Array, thickness: Array) -> Array:
        top, bottom = (1 - index) / (1 + index), (index - substrate) / (index + substrate)
        fringe = 2 * top * bottom * np.cos(4 * np.pi * index * thickness / wavelengths)
        return (top**2 + bottom**2 + fringe) / (1 + (top * bottom) ** 2 + fringe)

    noise = np.random.default_rng(3).normal(0, 0.03, len(wavelengths))
    measured = 0.9 * reflectance(1.6, 1400) + baseline @ [0.03, 0.01] + noise

    def regression(x: Array) -> Regression:
        index, thickness, log_noise = x.T[..., None]
        design = np.empty((len(x), len(wavelengths), 3))
        design[..., 0], design[..., 1:] = reflectance(index, thickness), baseline
        scale = np.exp(-log_noise)
        log_jacobian = -len(wavelengths) * log_noise[:, 0]
        return Regression(design * scale[..., None], measured * scale, log_jacobian)

    def region(x: Array) -> Indices:
        return np.rint(2 * x[:, 0] * x[:, 1] / wavelengths.mean()).astype(int)

    nonlinear = {"index": (1.2, 2.4), "thickness": (100, 3000), "ln_noise": (-5, -1)}
    linear = {"gain": (1, 0.3), "offset": (0, 0.1), "tilt": (0, 0.05)}
    return PartlyLinear(nonlinear, linear, regression, region, (24, 1450, 24))


MODELS = {model.__name__: model for model in (arma, kriging, thin_film)}


def solved(name: str) -> Case:
    """A model's case, with its answer by quadrature."""
    model = MODELS[name]()
    return model.case(model.reference())
