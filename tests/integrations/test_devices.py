"""A PyMC or NumPyro model's own devices mean what they say, or are named."""

import importlib
import math
from functools import partial

import numpy as np
import pytest
from models import assert_evidence, assert_mean
from scipy import special, stats

import modehop
from benchmarks.checks import catalogues
from modehop._evaluation.evaluator import Evaluator

pytestmark = [
    pytest.mark.integration,
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
]
SWEPT = {"pymc": 2, "numpyro": 1}  # entries for each seed; a NumPyro model takes 3 s to compile
SHARED_BOUNDS = {
    "end": [0, np.inf],
    "within": [0, np.inf],
    "pair[0]": [-3, 0],
    "pair[1]": [0, 1 / 3],
    "below": [-np.inf, 2],
    "shares[2]": [0, 1],
    "contrasts[0]": [-np.inf, np.inf],
}


@pytest.fixture
def numpyro(numpyro):
    """In double precision and unoptimised, which halves the time to compile."""
    import jax

    from modehop._integrations.jax_rows import double_precision

    jax.config.update("jax_disable_most_optimizations", True)
    with double_precision(True):
        yield numpyro
    jax.config.update("jax_disable_most_optimizations", False)


def test_some_of_the_catalogue(package, rng):
    """`python -m benchmarks.checks.catalogues pymc numpyro` tries all of it."""
    catalogue = importlib.import_module(f"benchmarks.checks.catalogues.of_{package}")
    for entry in rng.choice(list(catalogue.ENTRIES), SWEPT[package], replace=False):
        verdict = catalogues.judged(partial(catalogue.target, str(entry)), rng)
        assert verdict.kind != "wrong", (entry, verdict)


@pytest.mark.parametrize(
    ("entry", "kind"),
    [
        ("circular, narrow", "relative"),
        ("circular, chained", "refused"),
        ("ZeroSumTransform", "relative"),
        ("a scale that may be negative", "relative"),
        ("Censored", "refused"),
    ],
)
def test_pymcs_priors_that_lose_mass(pm, rng, entry, kind):
    from benchmarks.checks.catalogues import of_pymc

    assert catalogues.judged(partial(of_pymc.target, entry), rng).kind == kind


def assert_bounds(target, expected):
    for name, bounds in expected.items():
        assert target.bounds[target.names.index(name)].tolist() == bounds, name


def test_pymcs_bounds(pm):
    with pm.Model():
        end = pm.Gamma("end", 2, 1)
        pm.Uniform("within", 0, end)
        pm.Uniform("pair", [-3, 0], [0, 1 / 3])
        pm.Uniform("bare", 2, 5, default_transform=None)
        pm.Truncated("below", pm.Laplace.dist(0, 1), upper=2)
        pm.Dirichlet("shares", np.ones(3))
        pm.Beta("rising", 1, 1, shape=2, transform=pm.distributions.transforms.ordered)
        pm.ZeroSumNormal("contrasts", shape=3)
        target = modehop.from_pymc()
    assert_bounds(target, SHARED_BOUNDS | {"bare": [2, 5], "rising[1]": [0, 1]})


def test_numpyros_bounds(numpyro):
    from numpyro import distributions as d

    def model():
        end = numpyro.sample("end", d.Gamma(2.0))
        numpyro.sample("within", d.Uniform(0, end))
        numpyro.sample("pair", d.Uniform(np.array([-3, 0]), np.array([0, 1 / 3])).to_event(1))
        numpyro.sample("below", d.TruncatedNormal(high=2.0))
        numpyro.sample("shares", d.Dirichlet(np.ones(3)))
        numpyro.sample("contrasts", d.ZeroSumNormal(1.0, (3,)))

    assert_bounds(modehop.from_numpyro(model), SHARED_BOUNDS)


def test_priors_of_extreme_sizes_keep_their_draws(pm):
    with pm.Model():
        pm.Normal("time", 1.2e9, 1e-6)
        pm.HalfNormal("strain", 1e-40)
        pm.LogNormal("mass", 92, 1)
        pm.Dirichlet("shares", np.full(3, 0.02))
        target = modehop.from_pymc()
    assert target._prior.draws_exactly and not target._description.unnormalised


def test_pymcs_randomness_is_named_wherever_it_is(pm):
    def batch():
        return pm.Minibatch(np.arange(9.0), batch_size=3).sum()

    for make in (
        lambda x: pm.Potential("culprit", x * batch()),
        lambda x: pm.Potential("culprit", x * pm.Normal.dist()),
        lambda x: pm.Normal("culprit", x + batch()),
        lambda x: pm.Normal("culprit", x + pm.Normal.dist(), observed=1),
    ):
        with pm.Model(), pytest.raises(ValueError, match="density of culprit is random"):
            make(pm.Normal("x"))
            modehop.from_pymc()
    with pm.Model(), pytest.warns(UserWarning, match="culprit is random, so results leave it out"):
        pm.Deterministic("culprit", pm.Normal("x") + pm.Normal.dist())
        modehop.from_pymc()


def test_numpyros_randomness_is_named_wherever_it_is(numpyro, rng):
    normal = numpyro.distributions.Normal
    for noise in (lambda: normal().sample(numpyro.prng_key()), rng.normal):
        with pytest.raises(ValueError, match="density of culprit is random"):
            modehop.from_numpyro(
                lambda noise: numpyro.factor("culprit", numpyro.sample("x", normal()) * noise()),
                noise,
            )


def test_a_vague_inverse_gamma(pm, rng, seed):
    data, vague = rng.normal(size=30), 0.001
    with pm.Model():
        pm.Normal("y", 0, pm.InverseGamma("variance", vague, vague) ** 0.5, observed=data)
        result = modehop.sample(modehop.from_pymc(), rng=seed)
    shape, scale = vague + len(data) / 2, vague + data @ data / 2
    assert_mean(result["variance"], scale / (shape - 1))
    log_ratio = special.gammaln(shape) - special.gammaln(vague) + vague * math.log(vague)
    assert_evidence(result, log_ratio - shape * math.log(scale) - 15 * math.log(2 * math.pi))
    assert not result.stats["evidence_is_relative"]


@pytest.mark.filterwarnings("ignore:Data in .* contains missing values")
def test_an_imputed_part_of_a_vector(pm, seed):
    with pm.Model():
        means = pm.Normal("mu") * np.ones(2)
        pm.MvNormal("y", means, [[1, 0.8], [0.8, 1]], observed=np.array([[1, np.nan]]))
        target = modehop.from_pymc()
    result = modehop.sample(target, rng=seed)
    assert_evidence(result, stats.norm(0, 2**0.5).logpdf(1))
    assert_mean(result["y"][:, :, 0, 1], 0.9)
    assert not target._prior.draws_exactly  # or a ladder would take its prior's mass for 1


def test_obs_mask_samples_the_gaps_alone(numpyro, rng):
    d, data = numpyro.distributions, np.array([1.2, np.nan, 0.7, 1.6, np.nan, 0.9])
    seen = ~np.isnan(data)

    def model():
        mean = numpyro.sample("mean", d.Normal(0, 2))
        with numpyro.plate("rows", 6):
            numpyro.sample("y", d.LogNormal(mean, 0.5), obs=np.where(seen, data, 1), obs_mask=seen)

    target = modehop.from_numpyro(model)
    evaluator = Evaluator(target)
    assert evaluator.dim == 3 and not target._description.unnormalised
    points, values, priors = evaluator.parts(evaluator.draw_prior(5, rng))
    mean, gaps = points[:, :1], points[:, 1:]
    expected = stats.norm(0, 2).logpdf(mean[:, 0]) + stats.norm(mean, 0.5).logpdf(gaps).sum(axis=1)
    np.testing.assert_allclose(priors, expected)
    terms = stats.lognorm(0.5, scale=np.exp(mean)).logpdf(data[seen])
    np.testing.assert_allclose(values, terms.sum(axis=1))
    filled = evaluator.user_points(points)[:, 1:]
    assert (filled[:, seen] == data[seen]).all()
    np.testing.assert_allclose(filled[:, ~seen], np.exp(gaps))


def test_circular_reparam_gives_an_angle_again(numpyro, seed):
    from numpyro.infer.reparam import CircularReparam

    d, data = numpyro.distributions, np.array([3.0, -3.1, 2.9, -2.9, 3.1])

    @numpyro.handlers.reparam(config={"angle": CircularReparam()})
    def model():
        angle = numpyro.sample("angle", d.VonMises(3.0, 1.0))
        numpyro.sample("data", d.VonMises(angle, 8.0), obs=data)

    result = modehop.sample(modehop.from_numpyro(model), rng=seed)
    pull = np.exp(3j) + 8 * np.exp(1j * data).sum()
    constants = special.i0(1) * (2 * math.pi * special.i0(8)) ** len(data)
    assert_evidence(result, math.log(special.i0(abs(pull)) / constants))
    assert_mean(np.sin(result["angle"] - np.angle(pull)), 0)
    assert result.names == ("angle",) and len(result.modes) == 1
    assert not result.stats["evidence_is_relative"]
    np.testing.assert_allclose(result["angle_unwrapped"], result["angle"], atol=1e-9)
