"""Each of SciPy's distributions, shifted and scaled, is the distribution that it says."""

import numpy as np
import pytest
from scipy import special, stats
from scipy.stats._distr_params import distcont, distdiscrete

from modehop._priors.independent import IndependentPrior
from modehop._priors.marginals import FromDensity, marginal_of

SLOW = {"ksone", "kstwo", "levy_stable", "studentized_range", "skellam"}  # in SciPy itself


def catalogue(listed):
    return [
        pytest.param(name, shapes, id=name, marks=[pytest.mark.integration] * (name in SLOW))
        for name, shapes in {name: shapes for name, shapes in listed if type(name) is str}.items()
    ]


def prior_of(distribution):
    return IndependentPrior([marginal_of("x", distribution)], ("x",), np.zeros(0, int))


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
@pytest.mark.parametrize(("name", "shapes"), catalogue(distcont))
def test_continuous(name, shapes, rng):
    distribution = getattr(stats, name)(*shapes, rng.normal(0, 5), scale=rng.uniform(1.5, 9))
    prior, z = prior_of(distribution), np.linspace(-3, 3, 5)[:, None] + rng.uniform(-0.3, 0.3)
    x = prior.to_user(z)
    np.testing.assert_allclose(special.ndtri(distribution.cdf(x)), z, atol=1e-4)
    np.testing.assert_allclose(prior.to_working(x), z, atol=1e-4)


@pytest.mark.parametrize(("name", "shapes"), catalogue(distdiscrete))
def test_discrete(name, shapes, rng):
    family, loc = getattr(stats, name), rng.normal(0, 5)
    prior, z = prior_of(family(*shapes, loc=loc)), rng.uniform(-2.5, 2.5, (20, 1))
    x, unshifted = prior.to_user(z), family(*shapes).ppf(special.ndtr(z))
    np.testing.assert_array_equal(x, unshifted + loc)
    np.testing.assert_array_equal(prior.to_user(prior.to_working(x)), x)
    np.testing.assert_allclose(prior.log_density(x), family(*shapes).logpmf(unshifted[:, 0]))


def test_listed_values_with_a_shift():
    prior = prior_of(stats.rv_discrete(values=([0.5, 4, 7.3], [0.2, 0.3, 0.5]))(loc=0.1))
    x = prior.to_user(np.array([[-2], [-0.5], [1]]))
    np.testing.assert_allclose(x[:, 0], [0.6, 4.1, 7.4])
    np.testing.assert_allclose(np.exp(prior.log_density(x)), [0.2, 0.3, 0.5])
    assert np.isnan(prior.to_working(np.array([[4.0]]))).all()


def with_only_the_density(density, low=-np.inf, high=np.inf):
    kind = type("OnlyDensity", (stats.rv_continuous,), {"_pdf": lambda _, x: density(x)})
    return kind(a=low, b=high)


@pytest.mark.parametrize(
    ("known", "furthest"),
    [
        (stats.norm(), 30),
        (stats.norm(3000, 1), 30),
        (stats.norm(0, 1e-7), 30),
        (stats.t(2), 20),
        (stats.gamma(0.1), 5),
        (stats.lognorm(3), 20),
        (stats.weibull_max(2), 20),
        (stats.beta(0.5, 0.5), 4),
        (stats.triang(0.3), 5),
        (stats.dweibull(3), 20),
        (stats.rv_histogram(([1, 0, 3, 2], [0, 1, 2, 3, 5]), density=True), 5),
    ],
)
def test_a_density_alone_gives_the_quantiles(known, furthest, rng):
    sizes = []

    def density(x):
        sizes.append(x.size)
        return known.pdf(x)

    marginal = marginal_of("", with_only_the_density(density, *known.support()))
    z = rng.uniform(-furthest, furthest, 500)
    x = marginal.from_normal(z)
    found = np.where(z < 0, special.ndtri(known.cdf(x)), -special.ndtri(known.sf(x)))
    np.testing.assert_allclose(found, z, atol=1e-4)
    np.testing.assert_allclose(marginal.to_normal(x), z, atol=1e-4)
    assert len(sizes) < 100 and sum(sizes) < 100_000


def test_a_cdf_that_is_a_quadrature_is_not_searched():
    assert isinstance(marginal_of("", stats.geninvgauss(2.3, 1.5)), FromDensity)


def test_a_density_that_is_not_normalised_is_refused():
    with pytest.raises(ValueError, match="mass has a density that integrates to 2.507"):
        marginal_of("mass", with_only_the_density(lambda x: np.exp(-x * x / 2)))
