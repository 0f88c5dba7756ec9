"""PyMC's continuous distributions and its transforms. Each entry makes one variable."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor
from pymc.distributions import transforms

import modehop

from . import NAME, Unavailable

COVARIANCE = np.array([[1.0, 0.5], [0.5, 2.0]])
CHAIN = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])  # of neighbours
GRID = np.linspace(0, 2, 20)
normal = pm.Normal.dist


def of(name, *args, **kwargs):
    return lambda: getattr(pm, name)(NAME, *args, **kwargs)


def under(transform, name, *args, **kwargs):
    return lambda: of(name, *args, **kwargs, default_transform=transform())()


def custom(dist):
    return of("CustomDist", dist=lambda size: dist(normal(size=size)))


PLAIN = {
    "AsymmetricLaplace": {"kappa": 2, "mu": 0, "b": 1},
    "Beta": {"alpha": 2, "beta": 0.5},
    "CAR": {"mu": np.zeros(3), "W": CHAIN, "alpha": 0.5, "tau": 1},
    "Cauchy": {"alpha": 1, "beta": 2},
    "ChiSquared": {"nu": 3},
    "DiracDelta": {"c": 1.5},
    "Dirichlet": {"a": [1, 2, 3]},
    "ExGaussian": {"mu": 0, "sigma": 1, "nu": 2},
    "Exponential": {"lam": 2},
    "Flat": {},
    "Gamma": {"alpha": 2, "beta": 3},
    "Gumbel": {"mu": 0, "beta": 2},
    "HalfCauchy": {"beta": 2},
    "HalfFlat": {},
    "HalfNormal": {"sigma": 2},
    "HalfStudentT": {"nu": 3, "sigma": 2},
    "HurdleGamma": {"psi": 0.6, "alpha": 2, "beta": 1},
    "HurdleLogNormal": {"psi": 0.6, "mu": 0, "sigma": 1},
    "ICAR": {"W": CHAIN},
    "Interpolated": {"x_points": GRID, "pdf_points": 1 + GRID},
    "InverseGamma": {"alpha": 2, "beta": 3},
    "KroneckerNormal": {"mu": np.zeros(4), "covs": [COVARIANCE, COVARIANCE]},
    "Kumaraswamy": {"a": 2, "b": 3},
    "LKJCorr": {"n": 3, "eta": 2},
    "Laplace": {"mu": 0, "b": 2},
    "LogNormal": {"mu": 1, "sigma": 0.5},
    "Logistic": {"mu": 1, "s": 2},
    "LogitNormal": {"mu": 1, "sigma": 0.5},
    "MatrixNormal": {"mu": np.zeros((2, 2)), "rowcov": COVARIANCE, "colcov": COVARIANCE},
    "Moyal": {"mu": 1, "sigma": 2},
    "MvNormal": {"mu": np.zeros(2), "cov": COVARIANCE},
    "MvStudentT": {"nu": 4, "mu": np.zeros(2), "scale": COVARIANCE},
    "Normal": {"mu": 1, "sigma": 2},
    "NormalMixture": {"w": [0.3, 0.7], "mu": [-2, 1]},
    "Pareto": {"alpha": 2, "m": 3},
    "Poisson": {"mu": 3},
    "Rice": {"nu": 2, "sigma": 1.5},
    "SkewNormal": {"alpha": 3},
    "SkewStudentT": {"a": 2, "b": 4},
    "StickBreakingWeights": {"alpha": 2, "K": 2},
    "StudentT": {"nu": 3},
    "Triangular": {"lower": 1, "c": 2, "upper": 5},
    "TruncatedNormal": {"lower": -1, "upper": 3},
    "Uniform": {"lower": -1, "upper": 3},
    "VonMises": {"mu": 3, "kappa": 1},
    "Wald": {"mu": 1, "lam": 2, "alpha": 0.5},
    "Weibull": {"alpha": 2, "beta": 3},
    "Wishart": {"nu": 4, "V": COVARIANCE},
    "ZeroSumNormal": {"sigma": 2, "shape": 3},
}
ENTRIES = {name: of(name, **parameters) for name, parameters in PLAIN.items()} | {
    "AR": of("AR", rho=[0.5], init_dist=normal(), steps=2),
    "Censored": of("Censored", normal(), lower=-1, upper=1),
    "EulerMaruyama": of(
        "EulerMaruyama", 0.5, lambda x, a: (-a * x, 1), (1,), init_dist=normal(), steps=2
    ),
    "GARCH11": of("GARCH11", omega=1, alpha_1=0.2, beta_1=0.3, initial_vol=1, steps=2),
    "GaussianRandomWalk": of("GaussianRandomWalk", init_dist=normal(), steps=2),
    "LKJCholeskyCov": of("LKJCholeskyCov", n=2, eta=2, sd_dist=pm.Exponential.dist(1)),
    "Mixture": of("Mixture", [0.4, 0.6], [pm.Gamma.dist(2, 1), pm.Exponential.dist(3)]),
    "Mixture of supports": of("Mixture", [0.4, 0.6], [pm.Uniform.dist(1, 2), normal()]),
    "MvGaussianRandomWalk": of(
        "MvGaussianRandomWalk",
        mu=np.zeros(2),
        cov=COVARIANCE,
        init_dist=pm.MvNormal.dist(np.zeros(2), COVARIANCE),
        steps=1,
    ),
    "MvStudentTRandomWalk": of(
        "MvStudentTRandomWalk",
        nu=5,
        mu=np.zeros(2),
        scale=COVARIANCE,
        init_dist=pm.MvNormal.dist(np.zeros(2), COVARIANCE),
        steps=1,
    ),
    "Truncated": of("Truncated", pm.Laplace.dist(0, 1), lower=-1, upper=2),
    "CustomDist of an exponential": custom(pm.math.exp),
    "CustomDist of a clip": custom(lambda x: pm.math.clip(x, 0, 5)),
    "CustomDist of a density": of("CustomDist", logp=lambda x: -(x**2)),
    "a scale that may be negative": lambda: pm.Normal(NAME, 0, pm.Normal("scale", 1, 1)),
    "a bound that moves": lambda: pm.Uniform(NAME, 0, pm.Gamma("end", 3, 1)),
    "no transform": under(lambda: None, "Gamma", 2, 1),
    "log": under(lambda: transforms.log, "Normal"),
    "log_exp_m1": under(lambda: transforms.log_exp_m1, "Gamma", 2, 1),
    "logodds": under(lambda: transforms.logodds, "Exponential", 1),
    "Interval, narrow": under(partial(transforms.Interval, -1, 1), "Normal"),
    "Interval, wide": under(partial(transforms.Interval, -1, 2), "Beta", 2, 2),
    "circular, narrow": under(lambda: transforms.circular, "Uniform", 0, 2 * np.pi),
    "circular, wide": under(lambda: transforms.circular, "Uniform", -2, 2),
    "circular, chained": of("Uniform", -np.pi, np.pi, transform=transforms.circular),
    "ordered": under(lambda: transforms.ordered, "Normal", shape=2),
    "ordered, chained": of("Gamma", 2, 1, shape=2, transform=transforms.ordered),
    "simplex": under(lambda: transforms.simplex, "Gamma", 2, 1, shape=3),
    "sum_to_1": under(lambda: transforms.sum_to_1, "Dirichlet", [2, 3, 4]),
    "sum_to_1, narrow": under(lambda: transforms.sum_to_1, "Normal", shape=3),
    "ZeroSumTransform": under(lambda: transforms.ZeroSumTransform([-1]), "Normal", shape=3),
}


def compile_quickly():
    pytensor.config.mode, pytensor.config.cxx = "FAST_COMPILE", ""


def target(entry):
    with pm.Model() as model:
        try:
            ENTRIES[entry]()
        except AttributeError as error:
            raise Unavailable(error) from None
    return modehop.from_pymc(model)
