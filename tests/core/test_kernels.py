"""Each compiled helper against its NumPy reference or its known distribution."""

import numpy as np
import pytest
from scipy import special, stats

import modehop
from benchmarks.reference import kernels as reference
from modehop import targets
from modehop._core import kernels, layout, mixtures, products
from modehop._engine.mixture import Mixture


def test_bits_are_those_of_numpys_sfc64(seed):
    bits = np.random.SFC64(seed)
    stream = bits.state["state"]["state"].copy()
    np.testing.assert_array_equal(kernels.variates(stream, "bits", 1000), bits.random_raw(1000))


def assert_distributed(values, law):
    """A chi-squared test whose outer cells reach the millionth part of each tail."""
    tail = np.array([0, 4e-6, 2e-5, 1e-4, 1e-3])
    edges = np.concatenate([tail, np.linspace(0.01, 0.99, 99), 1 - tail[::-1]])
    counts = np.bincount(np.searchsorted(law.ppf(edges[1:-1]), values), minlength=len(edges) - 1)
    assert stats.chisquare(counts, len(values) * np.diff(edges)).pvalue > 1e-5


@pytest.mark.parametrize(
    ("kind", "shape", "law"),
    [
        ("uniform", 1, stats.uniform()),
        ("normal", 1, stats.norm()),
        ("exponential", 1, stats.expon()),
        ("gamma", 0.4, stats.gamma(0.4)),
        ("gamma", 7, stats.gamma(7)),
    ],
)
def test_variates(rng, kind, shape, law):
    assert_distributed(kernels.variates(layout.new_streams(rng), kind, 4_000_000, shape), law)


def test_walk_variates_are_normal_independent_and_exactly_symmetric(rng):
    words = rng.integers(2**64, size=4_000_000, dtype=np.uint64)
    values = kernels.walk_normals(words)
    np.testing.assert_array_equal(kernels.walk_normals(words ^ np.uint64(1)), -values)
    assert_distributed(values[::2], stats.norm())
    assert_distributed(values[1::2], stats.norm())
    assert_distributed(values[::2] ** 2 + values[1::2] ** 2, stats.chi2(2))


@pytest.mark.filterwarnings("ignore::modehop.ConvergenceWarning")
@pytest.mark.parametrize(
    ("dim", "dense"), [(1, True), (3, False), (11, True), (13, False), (13, True)]
)
def test_successive_walk_steps_are_uncorrelated_and_have_the_given_shape(rng, dim, dense):
    root = np.eye(dim) + dense * np.tril(rng.standard_normal((dim, dim)), -1)
    flat = modehop.Target(
        lambda x: np.zeros(len(x)), dim, bounds=[(-1e4, 1e4)] * dim, vectorized=True
    )
    move = modehop.moves.RandomWalk(root @ root.T, dense=dense)
    result = modehop.ParallelTempering(flat, [1], move=move).run(
        np.zeros(dim), draws=2 * layout.LANES + 2, chains=4000, warmup=0, rng=rng
    )
    white = np.diff(result.draws, axis=1) @ np.linalg.inv(root).T / (2.38 / np.sqrt(dim))
    white = white.reshape(len(white), -1)
    moments = white.T @ white / len(white)
    identity = np.eye(len(moments))
    # Steps in 12 or more dimensions share variates with random signs, and such a pair's product has
    # the variance 3. There are up to tens of thousands of moments.
    allowed = 6 * np.sqrt(3) if dim >= 12 else 6.5 * np.sqrt(1 + identity)
    np.testing.assert_array_less(abs(moments - identity), allowed / np.sqrt(len(white)))


@pytest.mark.parametrize("scales", [np.ones(6), np.logspace(-8, 8, 6)])
def test_rank_one_update_after_100_000_steps(rng, scales):
    vectors = rng.standard_normal((100_000, 6)) @ rng.standard_normal((6, 6)) * scales
    gains = (np.arange(len(vectors)) + 2.0) ** -0.6
    factor = np.diag(scales)
    first = reference.rank_one_update(factor, gains[0], vectors[0])
    for step, (gain, vector) in enumerate(zip(gains, vectors, strict=True)):
        kernels.rank_one_update(factor, gain, vector)
        if step == 0:
            np.testing.assert_allclose(factor, first, rtol=1e-10)
    kept = np.append(np.cumprod(1 - gains[::-1])[::-1], 1)
    fresh = np.linalg.cholesky(
        kept[0] * np.diag(scales**2) + vectors.T * gains * kept[1:] @ vectors
    )
    np.testing.assert_allclose(factor / scales[:, None], fresh / scales[:, None], atol=1e-8)


def random_mixture(rng, size, dim):
    factors = np.tril(rng.normal(0, 0.3, (size, dim, dim)), -1) / dim**0.5 + np.eye(dim)
    log_weights, centres = np.log(rng.dirichlet(np.ones(size))), rng.normal(0, 3, (size, dim))
    return Mixture(log_weights, centres, factors, rng.choice([3, 9, np.inf], size), np.zeros(dim))


@pytest.mark.parametrize(("size", "dim"), [(1, 1), (3, 2), (2, 19), (9, 8), (70, 3), (7, 33)])
def test_mixture_density(rng, size, dim):
    mixture, points = random_mixture(rng, size, dim), rng.normal(0, 4, (50, dim))
    distances = reference.distances(points, mixture.centres, np.linalg.inv(mixture.factors))
    np.testing.assert_allclose(mixture.distances(points), distances, rtol=1e-10)
    expected = reference.log_mixture(
        points, mixture.log_weights, mixture.centres, mixture.factors, mixture.dof
    )
    np.testing.assert_allclose(mixture.log_density(points), expected, rtol=1e-10)


def test_mixture_draws(rng):
    mixture, direction = random_mixture(rng, 4, 3), rng.standard_normal(3)
    scales = np.linalg.norm(direction @ mixture.factors, axis=1)
    parts = stats.t(np.minimum(mixture.dof, 1e9), mixture.centres @ direction, scales)
    quantiles = parts.cdf(mixture.draw(50_000, rng) @ direction[:, None]) @ np.exp(
        mixture.log_weights
    )
    assert stats.kstest(quantiles, "uniform").pvalue > 1e-5


def test_independence_chain(rng):
    log_weights, variates = rng.standard_normal((3, 201)), rng.exponential(size=(3, 200))
    np.testing.assert_array_equal(
        mixtures.independence_chain(log_weights, variates),
        reference.independence_chain(log_weights, variates),
    )


def test_kmeans_matches_reference_on_any_number_of_threads(rng):
    points, weights = rng.standard_normal((20_000, 5)), rng.random(20_000)
    centres, labels = kernels.kmeans(points, weights, points[:11], 8)
    np.testing.assert_allclose(centres, reference.kmeans(points, weights, points[:11], 8)[0])
    np.testing.assert_array_equal(labels, reference.nearest(points, centres))
    for threads in (2, 3):
        np.testing.assert_array_equal(
            kernels.kmeans(points, weights, points[:11], 8, threads)[0], centres
        )


def test_kmeans_revives_an_empty_cluster():
    points = np.array([[0.0], [0.2], [10], [10.2]])
    centres, _ = kernels.kmeans(points, np.ones(4), [[5], [1000]])
    np.testing.assert_allclose(np.sort(centres.ravel()), [0.1, 10.1])


def test_kmeans_with_fewer_distinct_points_than_centres(rng):
    points, weights = np.repeat([[1.0], [2]], 5, axis=0), np.ones(10)
    start = kernels.seed_centres(points, weights, 4, layout.new_streams(rng))
    centres, labels = kernels.kmeans(points, weights, start)
    assert np.isfinite(centres).all()
    np.testing.assert_array_equal(centres[labels], points)


def test_built_in_densities(rng):
    x, covariance = rng.normal(0, 20, (30, 5)), np.eye(5) + 0.5
    np.testing.assert_allclose(targets.StandardGaussian(5).log_prob(x), stats.norm.logpdf(x).sum(1))
    mixture = targets.GaussianMixture(x[:2], [covariance, 4 * covariance], [1, 3])
    parts = [stats.multivariate_normal(x[k], 4**k * covariance).logpdf(x) for k in (0, 1)]
    np.testing.assert_allclose(mixture.log_prob(x), special.logsumexp(parts, 0, [[0.25], [0.75]]))
    skewed = targets.SkewNormals()
    parts = stats.skewnorm.logpdf(x[..., None], 2, skewed.locations, skewed.scales).sum(axis=1)
    np.testing.assert_allclose(skewed.log_prob(x), special.logsumexp(parts, 1, 0.25), rtol=1e-7)
    design, response = rng.standard_normal((20, 4)), rng.standard_normal(20)
    squares = ((response - x[:, :4] @ design.T) ** 2).sum(axis=1)
    expected = -10 * x[:, 4] - 0.5 * squares * np.exp(-x[:, 4]) - 3 * (abs(x[:, :4]) ** 0.5).sum(1)
    np.testing.assert_allclose(targets.BridgeRegression(design, response).log_prob(x), expected)


@pytest.mark.parametrize(
    ("target", "span"),
    [
        (targets.GaussLaplace(), (-110, 110)),
        (targets.WitchsHat(0.1, 20), (0, 1)),
        (targets.SkewNormals(1), (-70, 70)),
        (targets.needles([-3, 4], [0.5, 2], 1, [1, 2]), (-20, 20)),
    ],
)
def test_exact_draws_follow_the_normalised_density(rng, target, span):
    grid, step = np.linspace(*span, 40_001, retstep=True)
    running = np.cumsum(np.exp(target.log_prob(grid[:, None]))) * step
    assert running[-1] == pytest.approx(1, abs=1e-3)
    quantiles = np.interp(target.draw(10_000, rng)[:, 0], grid, running)
    assert stats.kstest(quantiles, "uniform").pvalue > 1e-5


@pytest.mark.parametrize("bins", [1, 2, 7, 200])
def test_histogram_heights_are_those_of_a_sorted_search(rng, bins):
    edges, heights = np.sort(rng.normal(size=(3, bins + 1))), rng.normal(size=(3, bins))
    points = np.vstack([rng.normal(size=(500, 3)), edges.T, [[np.nan, np.inf, -np.inf]]])
    padded = np.pad(heights, ((0, 0), (1, 1)), constant_values=-np.inf)
    expected = [padded[i, np.searchsorted(edges[i], points[:, i], side="right")] for i in range(3)]
    np.testing.assert_array_equal(mixtures.histogram_heights(edges, heights, points).T, expected)


@pytest.mark.parametrize(("most", "expected"), [(8, [0, 2, 5]), (2, [0, 5])])
def test_elimination_leaves_the_least_squares_fit_of_the_terms_that_matter(rng, most, expected):
    design = rng.normal(size=(400, 8))
    wanted = design[:, [2, 5]] @ [[1, 0], [2, -3]] + 0.01 * rng.normal(size=(400, 2))
    inverse = np.linalg.inv(design.T @ design)
    coefficients = inverse @ design.T @ wanted
    kept = products.eliminate(inverse, coefficients, np.ones(8), 1.0, most)
    assert np.flatnonzero(kept).tolist() == expected
    np.testing.assert_allclose(coefficients[kept], np.linalg.lstsq(design[:, kept], wanted)[0])
