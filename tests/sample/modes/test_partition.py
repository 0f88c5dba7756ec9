"""The modes are the density's own."""

import itertools

import numpy as np
import pytest
from results import exact
from scipy import stats

import modehop
from modehop._results.report import Report
from modehop._sample.modes import consensus, cuts, joins
from modehop._sample.modes.ellipsoids import refined
from modehop._sample.modes.frame import FramedDraws
from modehop._sample.modes.partition import Partition, _leading_cells, _tops
from modehop._storage import records, tree

SURE = [name for name in exact.SHAPES if name not in exact.BORDERLINE]


def assert_weights(result, truths):
    weights, errors = np.array([(mode.weight, mode.weight_error) for mode in result.modes]).T
    np.testing.assert_array_less(abs(weights - truths), 4.5 * errors)


@pytest.mark.parametrize("name", SURE)
def test_the_number_of_modes(rng, name):
    count, shape = exact.SHAPES[name]
    assert len(shape(rng).result(rng).modes) == count


@pytest.mark.parametrize("name", sorted(exact.BORDERLINE - {"hundreds"}))
def test_the_number_of_modes_in_most_trials(rng, monkeypatch, name):
    """One grouping is wrong in up to an eighth of the trials, and six of 12 once in 500."""
    monkeypatch.setattr(consensus, "MOST_TRIALS", 1)
    count, shape = exact.SHAPES[name]
    assert sum(len(shape(rng).result(rng).modes) == count for _ in range(12)) >= 7


@pytest.mark.parametrize(
    ("name", "budget"),
    [(name, budget) for name in ("banana", "four_apart", "relabelled") for budget in (0, 20, 700)]
    # Only the density can refute a symmetry.
    + [("bump_with_a_false_mirror", 700)],
)
def test_a_small_budget_will_do_and_is_kept(rng, name, budget):
    count, shape = exact.SHAPES[name]
    result = shape(rng).result(rng, budget)
    assert len(result.modes) == count and result.n_evals <= budget


def test_one_plain_mode_costs_next_to_nothing(rng):
    shape = exact.pair(rng, 0, 10)
    assert shape.result(rng).n_evals < 100 and shape.partition.cells is None


@pytest.mark.parametrize(("distance", "count"), [(3.29, 1), (3.42, 2)])
def test_at_the_threshold_the_peaks_decide_for_every_seed(rng, distance, count):
    for _ in range(6):
        assert len(exact.pair(rng, distance, 3).result(rng).modes) == count


def test_a_narrow_mode_within_a_wide_one_is_parted_by_its_scale(rng):
    def log_prob(x):
        either = np.logaddexp(*stats.norm.logpdf(x[:, 0], [[-4], [0]], 0.4))
        return either + stats.norm.logpdf(x[:, 1:], 0, np.exp(x[:, :1])).sum(axis=1)

    logs = rng.normal(rng.choice([-4, 0], (4000, 1)), 0.4)
    draws = np.hstack([logs, np.exp(logs) * rng.standard_normal((4000, 40))])
    assert_weights(exact.Shape(log_prob, draws).result(rng), [0.5, 0.5])


@pytest.mark.parametrize(("distance", "count"), [(3.1, 1), (3.6, 2)])
def test_modes_part_where_the_valley_falls_under_half(rng, distance, count):
    """Two unit Gaussians have a valley of half their height when they are 3.33 apart."""
    assert len(exact.pair(rng, distance, 3, n=2000).result(rng).modes) == count


def test_the_error_of_a_weight_includes_its_border(rng):
    near, far = (exact.pair(rng, gap, 2, [0.75, 0.25], n=200_000).result(rng) for gap in (4.5, 20))
    assert_weights(near, [0.75, 0.25])
    assert near.modes[0].weight_error > 2 * near.modes[0]._noise
    assert far.modes[0].weight_error == pytest.approx(far.modes[0]._noise)
    assert not near.warnings


def test_hundreds_of_modes(rng):
    result = exact.gaussians(rng, rng.uniform(-50, 50, (200, 10))).result(rng)
    assert 197 <= len(result.modes) <= 200


def test_a_near_symmetry_makes_no_phantom(rng):
    result = exact.bump(rng, group=exact.mirror(2)).result(rng)
    assert_weights(result, [0.4, 0.4, 0.2])
    np.testing.assert_allclose(result.modes[2].location, [5, 1.5], atol=0.02)
    assert result.folded() is result


def test_the_true_part_of_a_symmetry_is_kept(rng):
    means = [[0, 5, 10], [0, 10, 5]]
    result = exact.gaussians(rng, means, 0.1, group=exact.permutations(3)).result(rng)
    assert [mode.copies for mode in result.folded().modes] == [2]


def test_a_faint_mode_on_the_mirror_does_not_join_the_copies(rng):
    means, weights = [[-5, 0], [5, 0], [0, 0]], [0.498, 0.498, 0.004]
    shape = exact.gaussians(rng, means, [[1], [1], [2]], weights, group=exact.mirror(2))
    assert shape.result(rng).folded().modes[0].copies == 2


def test_a_location_is_a_peak_with_mass_or_the_best_draw(rng):
    result = exact.pair(rng, 9, 20, [0.7, 0.3]).result(rng)
    np.testing.assert_allclose(result.modes[1].location, 9 / np.sqrt(20))
    result = exact.funnel(rng, 10).result(rng)
    best = result.draws.reshape(-1, 10)[result.log_prob.argmax()]
    np.testing.assert_array_equal(result.modes[0].location, best)


def test_a_location_is_not_a_higher_draw_that_lies_in_a_neighbour(rng):
    draws = np.append(rng.normal(0, 1, 500), rng.normal(8, 1, 500)).reshape(1, -1, 1)
    labels = (draws[..., 0] > 4).astype(np.int32)
    log_prob = -0.5 * (draws[..., 0] - 8 * labels) ** 2 - 3 * labels
    labels[0, log_prob.argmax()] = 1
    report = Report(locations=np.array([[0.5], [8.5]]), heights=np.array([-0.125, -3.125]))
    result = modehop.Result(report, {"draws": draws, "log_prob": log_prob, "labels": labels})
    locations = np.sort([mode.location[0] for mode in result.modes])
    np.testing.assert_allclose(locations, [0, 8], atol=0.1)


def test_a_light_cell_does_not_give_the_location():
    masses, heights = np.array([0.7, 0.29, 0.01]), np.array([5.0, 1, 4])
    assert _leading_cells(np.array([[0, 1, 1]]), masses, heights)[1].tolist() == [0, 1]


def test_a_speck_is_no_mode_however_long_the_chain_stayed(rng):
    shape = exact.gaussians(rng, [[0, 0], [20, 0]], weights=[1 - 1e-9, 1e-9], n=2000)
    shape.draws[:120] = np.repeat([20, 0] + rng.standard_normal((3, 2)), 40, axis=0)
    assert len(shape.result(rng).modes) == 1


def test_a_trip_into_a_tail_is_no_mode(rng):
    shape = exact.independent(rng, stats.t(3), 2, n=2000)
    shape.draws[:20] = [200, 0] + rng.standard_normal((20, 2))
    assert len(shape.result(rng).modes) == 1


def test_light_modes_need_no_known_peaks(rng):
    means = 30 * np.eye(4, 3)
    shape = exact.gaussians(rng, means, weights=[0.97, 0.01, 0.01, 0.01], n=2000, peaks=())
    assert len(shape.result(rng).modes) >= 3


def test_stray_draws_do_not_join_two_shells(rng):
    one = exact.shell(rng, 5, 2000)
    centres = np.outer(rng.choice([-3.5, 3.5], 2000), np.eye(5)[0])

    def log_prob(x):
        return one.log_prob(np.c_[abs(x[:, 0]) - 3.5, x[:, 1:]])

    draws = one.draws + centres
    shape = exact.Shape(log_prob, draws, draws[:8], group=exact.mirror(5))
    assert len(shape.result(rng).modes) == 2


def test_a_sliver_that_the_fold_cuts_off_keeps_its_mode(rng):
    """The fold is the plane x0 = 0, which the light solution barely crosses."""
    group = exact.Group(
        np.array([[0, 1, 2]] * 2), np.array([[1.0, 1, 1], [-1, -1, 1]]), np.zeros((2, 3))
    )
    shape = exact.relabelled(rng, [[9, 0, 0], [0.5, 9, 9]], [0.7, 0.3], group)
    shape.draws[-1] = [-0.1, 9, 9]
    folded = shape.result(rng, known=4000).folded()
    light = folded.modes[1]
    assert len(folded.modes) == 2 and np.ptp(light.draws, axis=0).max() < 2


def test_a_plain_valley_is_not_in_doubt(rng):
    result = exact.pair(rng, 9, 3, [0.7, 0.3]).result(rng)
    assert result.stats["mass_in_doubt"] < consensus.NEGLIGIBLE
    assert "in doubt" not in repr(result)


def test_the_report_says_that_a_valley_is_in_doubt(rng, monkeypatch):
    verdicts = itertools.cycle([True, False])
    monkeypatch.setattr(joins, "is_parted", lambda *_: next(verdicts))
    result = exact.pair(rng, 5, 1, [0.7, 0.3]).result(rng)
    assert "Some valleys are in doubt" in repr(result) and result.modes[0].weight_error > 0.1


@pytest.mark.parametrize("parted", [2, 5])
def test_the_usual_grouping_is_kept_and_the_others_widen_its_errors(rng, parted):
    """A fifth of the draws is a mode in some of seven trials, of which the first is not usual."""
    owners, weights = (np.arange(1000) % 5 == 0).astype(int), np.full(1000, 1e-3)
    splits = [True] * 2 + [False] * 5 if parted == 2 else [False] * 2 + [True] * 5
    trials = iter(consensus.Grouping(None, [0, 1], np.array([[0, int(s)]]), owners) for s in splits)
    kept, errors, doubt = consensus.consensus(lambda _: next(trials), weights, rng)
    shares = np.array([1.0] if parted == 2 else [0.8, 0.2])
    np.testing.assert_allclose(np.bincount(kept.solutions, weights), shares)
    np.testing.assert_allclose(errors * shares, 0.2 * np.sqrt(2 / 7))
    assert doubt == pytest.approx(0.4 * 2 / 7)


def test_repeats_and_lightly_weighted_points(rng):
    """One trial in 40 cuts through the heavy mode's tail, and then joins the light mode to it."""

    def is_parted():
        shape = exact.gaussians(rng, [[0, 0], [20, 0]], weights=[1 - 1e-4, 1e-4], n=800)
        light = [20, 0] + rng.standard_normal((40, 2))
        heavy = shape.draws[shape.draws[:, 0] < 10]
        repeated = np.repeat(heavy, rng.geometric(0.3, len(heavy)), 0)
        shape.draws = np.concatenate([repeated[:2000], light])
        shape.weights = np.repeat([1 / 2000, 1e-4 / 40], [2000, 40])
        return np.array_equal(shape.result(rng).labels.ravel(), shape.draws[:, 0] > 10)

    assert sum(is_parted() for _ in range(10)) >= 7


@pytest.mark.parametrize("distinct", [1, 2, 3])
def test_a_chain_that_hardly_moved(rng, distinct):
    shape = exact.pair(rng, 0, 3, n=distinct)
    shape.draws = np.repeat(shape.draws, 50, axis=0)
    assert len(shape.result(rng).modes) == 1


@pytest.mark.parametrize(("units", "origin"), [([1e-100, 1e100], 3), ([1, 1], 1e9)])
def test_units_and_origin_do_not_matter(rng, units, origin):
    means = (origin + np.array([[0, 0], [4, 4]])) * units
    assert_weights(exact.gaussians(rng, means, units, [0.7, 0.3]).result(rng), [0.7, 0.3])


def test_a_log_uniform_parameter_is_judged_by_its_logarithm(rng):
    logs = exact.gaussians(rng, [[-5], [5]], 2.0)
    model = {"prior": [stats.loguniform(1e-9, 1e9)]}
    shape = exact.Shape(lambda x: logs.log_prob(np.log(x)), np.exp(logs.draws), model=model)
    assert_weights(shape.result(rng), [0.5, 0.5])


def test_a_partition_is_reproducible_and_can_be_saved(seed):
    saved = []
    for _ in range(2):
        rng = np.random.default_rng(seed)
        shape = exact.SHAPES["two_parts_alike"][1](rng)
        shape.result(rng)
        saved.append(tree.pack(records.to_plain(shape.partition)))
    restored = records.from_plain(Partition, tree.unpack(saved[0])[0])
    assert saved[0] == saved[1] == tree.pack(records.to_plain(restored))


def test_a_peak_that_is_listed_twice_hides_no_valley(rng):
    places = rng.standard_normal((600, 3)) + np.repeat([[0, 0, 0], [20, 0, 0]], 300, axis=0)
    draws = FramedDraws(places, np.zeros(600), places, np.zeros(600), np.full(600, 1 / 600))
    twice = FramedDraws(*(np.zeros(shape) for shape in [(2, 3), 2, (2, 3), 2, 2]))
    cells = cuts.cut_up(draws, twice, np.zeros(3), 10)
    assert not {*cells[:300]} & {*cells[300:]}


@pytest.mark.parametrize("dim", [3, 48])
def test_a_peak_beyond_all_draws_in_one_coordinate_is_no_location(rng, dim):
    places = rng.standard_normal((500, dim))
    cell = FramedDraws(places, np.zeros(500), places, np.zeros(500), np.full(500, 1 / 500))
    ellipsoids, cells = refined(cell, np.zeros(500, int), np.zeros(dim))
    for offset, is_its_peak in (0, True), (10, False):
        place = offset * np.eye(1, dim)
        peak = FramedDraws(place, np.ones(1), place, np.ones(1), np.zeros(1))
        tops, peaked = _tops(ellipsoids, cells, peak)
        assert peaked.tolist() == [is_its_peak]
        assert abs(tops.places).max() < 6


def test_the_table_of_products(rng):
    group, point = exact.permutations(4, 2), rng.random((1, 8))
    once = group.images(point)[:, 0]
    np.testing.assert_array_equal(once[group.products(np.zeros(8))], group.images(once))
