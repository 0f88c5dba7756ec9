"""NumPyro's continuous distributions, its transforms and its reparameterisers.

Each entry is a function that gives a distribution, and perhaps one that gives a reparameteriser.
"""

import jax
import numpy as np
import numpyro
from numpyro import distributions as d
from numpyro.distributions import constraints, transforms
from numpyro.infer import reparam

import modehop

from . import NAME, Unavailable

COVARIANCE = np.array([[1.0, 0.5], [0.5, 2.0]])
ROOT = np.linalg.cholesky(COVARIANCE)
CORRELATION = np.array([[1.0, 0.5], [0.5, 1.0]])
CHAIN = np.array([[0.0, 1, 0], [1, 0, 1], [0, 1, 0]])  # of neighbours
ZEROS, ONES, SHARES = np.zeros(2), np.ones(2), np.array([0.4, 0.6])


def of(name, *args, **kwargs):
    return lambda: getattr(d, name)(*args, **kwargs)


def normals(*shape):
    return d.Normal().expand(shape).to_event(len(shape))


def through(base, name, *args):
    return lambda: d.TransformedDistribution(base(), getattr(transforms, name)(*args))


PLAIN = {
    "AsymmetricLaplace": (0.0, 1.0, 2.0),
    "AsymmetricLaplaceQuantile": (0.0, 1.0, 0.3),
    "Beta": (2.0, 0.5),
    "BetaProportion": (0.3, 5.0),
    "CAR": (0.0, 0.5, 1.0, CHAIN),
    "Cauchy": (1.0, 2.0),
    "Chi2": (3.0,),
    "CirculantNormal": (np.zeros(3), np.array([2, 0.5, 0.5])),
    "Dagum": (2.0, 3.0, 1.5),
    "Delta": (1.5,),
    "Dirichlet": (np.array([1.0, 2, 3]),),
    "DoublyTruncatedPowerLaw": (-1.5, 1.0, 5.0),
    "Exponential": (2.0,),
    "Gamma": (2.0, 3.0),
    "GaussianCopulaBeta": (2 * ONES, 3 * ONES, CORRELATION),
    "GaussianRandomWalk": (2.0, 3),
    "GaussianStateSpace": (2, 0.5 * np.eye(2), COVARIANCE),
    "Gompertz": (2.0, 3.0),
    "Gumbel": (1.0, 2.0),
    "HalfCauchy": (2.0,),
    "HalfNormal": (2.0,),
    "HurdleGamma": (0.4, 2.0, 1.0),
    "HurdleLogNormal": (0.4, 0.0, 1.0),
    "ImproperUniform": (constraints.positive, (), ()),
    "InverseGamma": (2.0, 3.0),
    "InverseWishart": (5.0, COVARIANCE),
    "InverseWishartCholesky": (5.0, COVARIANCE),
    "Kumaraswamy": (2.0, 3.0),
    "LKJ": (3, 2.0),
    "LKJCholesky": (3, 2.0),
    "Laplace": (1.0, 2.0),
    "Levy": (1.0, 2.0),
    "LogNormal": (1.0, 0.5),
    "LogUniform": (0.1, 30.0),
    "Logistic": (1.0, 2.0),
    "LowRankMultivariateNormal": (ZEROS, np.ones((2, 1)), ONES),
    "LowerTruncatedPowerLaw": (-2.5, 2.0),
    "MatrixNormal": (np.zeros((2, 2)), ROOT, ROOT),
    "MultivariateNormal": (ZEROS, COVARIANCE),
    "MultivariateStudentT": (4.0, ZEROS, ROOT),
    "Normal": (1.0, 2.0),
    "Pareto": (3.0, 2.0),
    "Poisson": (3.0,),
    "ProjectedNormal": (ONES,),
    "RelaxedBernoulliLogits": (0.7, 0.3),
    "SineBivariateVonMises": (0.0, 3.0, 2.0, 2.0, 1.0),
    "SoftLaplace": (1.0, 2.0),
    "StudentT": (3.0,),
    "TruncatedPolyaGamma": (),
    "Uniform": (-1.0, 3.0),
    "VonMises": (3.0, 1.0),
    "Weibull": (3.0, 2.0),
    "Wishart": (5.0, COVARIANCE),
    "WishartCholesky": (5.0, COVARIANCE),
    "ZeroSumNormal": (2.0, (3,)),
}
DISTRIBUTIONS = {name: of(name, *parameters) for name, parameters in PLAIN.items()} | {
    "EulerMaruyama": lambda: d.EulerMaruyama(
        np.arange(3.0), lambda x, t: (-x / 2, 1.0), d.Normal()
    ),
    "FoldedDistribution": lambda: d.FoldedDistribution(d.Normal(1.0)),
    "GaussianCopula": lambda: d.GaussianCopula(d.Exponential(ONES), CORRELATION),
    "LeftCensoredDistribution": lambda: d.LeftCensoredDistribution(d.Normal(), True),
    "RightCensoredDistribution": lambda: d.RightCensoredDistribution(d.Normal(), True),
    "IntervalCensoredDistribution": lambda: d.IntervalCensoredDistribution(d.Normal(), 0, 0),
    "MixtureSameFamily": lambda: d.MixtureSameFamily(d.Categorical(SHARES), d.Normal(4 * SHARES)),
    "MixtureGeneral": lambda: d.MixtureGeneral(d.Categorical(SHARES), [d.Normal(), d.Cauchy()]),
    "Mixture of supports": lambda: d.MixtureGeneral(
        d.Categorical(SHARES), [d.Normal(), d.Exponential()], support=constraints.real
    ),
    "Mixture with a spike": lambda: d.MixtureGeneral(
        d.Categorical(SHARES), [d.Normal(), d.Delta()], support=constraints.real
    ),
    "SineSkewed": lambda: d.SineSkewed(d.VonMises(ONES, ONES).to_event(1), 0.4 * ONES),
    "TruncatedCauchy": of("TruncatedCauchy", low=1.0),
    "TruncatedGamma": of("TruncatedGamma", 2.0, 1.0, low=1.0, high=4.0),
    "TruncatedNormal": of("TruncatedNormal", low=-1.0, high=3.0),
    "TruncatedDistribution": lambda: d.TruncatedDistribution(d.Laplace(), high=1.0),
    "mask(True)": lambda: d.Normal().mask(True),
    "mask(False)": lambda: d.Normal().mask(False),
    "padding": lambda: d.Dirichlet(np.ones((3, 3))).mask(np.array([True, False, True])),
    "a scale that may be negative": lambda: d.Normal(0, numpyro.sample("scale", d.Normal(1.0))),
    "a bound that moves": lambda: d.Uniform(0, numpyro.sample("end", d.Gamma(3.0))),
    "AbsTransform": through(d.Normal, "AbsTransform"),
    "AffineTransform": through(d.Normal, "AffineTransform", 1.0, -2.0),
    "AffineTransform, bounded": through(d.Exponential, "AffineTransform", 1.0, 2.0),
    "CholeskyTransform": through(of("Wishart", 5.0, COVARIANCE), "CholeskyTransform"),
    "CorrCholeskyTransform": through(lambda: normals(3), "CorrCholeskyTransform"),
    "DiscreteCosineTransform": through(lambda: normals(3), "DiscreteCosineTransform"),
    "ExpTransform": through(d.Normal, "ExpTransform"),
    "ExpTransform, bounded": through(d.Uniform, "ExpTransform"),
    "HaarTransform": through(lambda: normals(4), "HaarTransform"),
    "L1BallTransform": through(lambda: normals(2), "L1BallTransform"),
    "LowerCholeskyAffine": through(lambda: normals(2), "LowerCholeskyAffine", ONES, ROOT),
    "LowerCholeskyTransform": through(lambda: normals(3), "LowerCholeskyTransform"),
    "OrderedTransform": through(lambda: normals(3), "OrderedTransform"),
    "PermuteTransform": through(lambda: normals(3), "PermuteTransform", np.array([2, 0, 1])),
    "PowerTransform": through(d.LogNormal, "PowerTransform", 2.0),
    "ReshapeTransform": through(lambda: normals(4), "ReshapeTransform", (2, 2), (4,)),
    "ScaledUnitLowerCholeskyTransform": through(
        lambda: normals(3), "ScaledUnitLowerCholeskyTransform"
    ),
    "SigmoidTransform": through(d.Normal, "SigmoidTransform"),
    "SimplexToOrderedTransform": through(of("Dirichlet", np.ones(3)), "SimplexToOrderedTransform"),
    "SoftplusLowerCholeskyTransform": through(lambda: normals(3), "SoftplusLowerCholeskyTransform"),
    "SoftplusTransform": through(d.Normal, "SoftplusTransform"),
    "StickBreakingTransform": through(lambda: normals(2), "StickBreakingTransform"),
    "ZeroSumTransform": through(lambda: normals(2), "ZeroSumTransform", 1),
}
REPARAMETERISED = {
    "CircularReparam": (of("VonMises", 3 * ONES, 2.0), ()),
    "DiscreteCosineReparam": (of("GaussianRandomWalk", 1.0, 4), ()),
    "ExplicitReparam": (of("Gamma", 2.0), (transforms.ExpTransform().inv,)),
    "HaarReparam": (of("GaussianRandomWalk", 1.0, 4), ()),
    "LocScaleReparam": (of("Normal", 1.0, 3.0), ()),
    "ProjectedNormalReparam": (of("ProjectedNormal", ONES), ()),
    "TransformReparam": (through(d.Normal, "ExpTransform"), ()),
}
ENTRIES = [*DISTRIBUTIONS, *REPARAMETERISED]


def compile_quickly():
    numpyro.enable_x64()
    jax.config.update("jax_disable_most_optimizations", True)


def target(entry):
    make, arguments = REPARAMETERISED.get(entry) or (DISTRIBUTIONS[entry], None)
    try:
        config = {} if arguments is None else {NAME: getattr(reparam, entry)(*arguments)}
        jax.eval_shape(lambda: numpyro.handlers.seed(make, 0)().batch_shape)
    except AttributeError as error:
        raise Unavailable(error) from None
    model = numpyro.handlers.reparam(lambda: numpyro.sample(NAME, make()), config)
    return modehop.from_numpyro(model)
