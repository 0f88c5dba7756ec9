"""Quantities with units, and pandas tables with labels."""

import numpy as np
import pandas
import pytest
from models import gaussian, run, two_modes

import modehop
from modehop._evaluation.evaluator import Evaluator

TABLE = pandas.DataFrame({"low": [0, 0], "high": [100, 1]}, index=["b", "a"])


@pytest.mark.parametrize(
    "bounds",
    [
        TABLE,
        TABLE.T,
        pandas.Series({"b": (0, 100), "other": (5, 6), "a": (0, 1)}),
        pandas.DataFrame([(0, 1), (0, 100)], columns=["low", "high"]),
    ],
)
def test_bounds_are_matched_by_label(bounds):
    target = modehop.Target(gaussian, bounds=bounds, names=["a", "b"])
    np.testing.assert_array_equal(target.bounds, [[0, 1], [0, 100]])


def test_labels_that_do_not_match_are_named():
    with pytest.raises(ValueError, match=r"bounds must have each of the labels \['a', 'c'\]"):
        modehop.Target(gaussian, bounds=TABLE, names=["a", "c"])
    with pytest.warns(UserWarning, match="labels of bounds.*read in order"):
        modehop.Target(gaussian, bounds=TABLE, names=["A", "B"])


@pytest.mark.parametrize(
    "x0", [pandas.Series({"a": 0.5, "b": 70}), pandas.DataFrame([{"a": 0.5, "b": 70}])]
)
@pytest.mark.parametrize("model", [{"bounds": TABLE}, {"prior": {"b": (0, 100), "a": (0, 1)}}])
def test_starts_are_matched_by_label(x0, model):
    def first_point(x):
        raise LookupError(x)

    target = modehop.Target(first_point, **model)
    for start in (
        lambda: modehop.sample(target, x0),
        lambda: modehop.ParallelTempering(target).run(x0),
    ):
        with pytest.raises(LookupError) as caught:
            start()
        np.testing.assert_allclose(caught.value.args[0], [70, 0.5])


def test_a_returned_series_is_matched_by_label():
    def both(x):
        return 0.0, pandas.Series({"b": 2.0, "a": 1.0})

    evaluator = Evaluator(modehop.Target(both, names=["a", "b"], grad=True))
    np.testing.assert_array_equal(evaluator.gradient(np.zeros(2)), [1, 2])


@pytest.fixture
def units():
    return pytest.importorskip("astropy.units")


@pytest.mark.integration
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_returned_quantity_counts_as_its_float(units, vectorized):
    def value_in(unit):
        target = modehop.Target(lambda x: gaussian(x) * unit, 1, vectorized=vectorized)
        return Evaluator(target)(np.array([[2.0]]))

    assert value_in(units.km / units.m) == pytest.approx(-2000)
    with pytest.raises(TypeError, match="units cancel"):
        value_in(units.km)


@pytest.mark.integration
@pytest.mark.parametrize("method", ["sample", "parallel"])
@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("part", [0, slice(None)])
def test_blobs_keep_their_units_through_a_checkpoint(units, method, vectorized, part, tmp_path):
    def log_prob(x):
        return two_modes(x), x[..., part] * units.km

    for draws in (5, 10):
        model = {"vectorized": vectorized}
        result = run(method, log_prob, model, draws=draws, checkpoint=tmp_path / "run")
    result.save(tmp_path / "result")
    for kept in (result, modehop.load(tmp_path / "run"), modehop.load(tmp_path / "result")):
        metres = [[blob.to_value("m") for blob in chain] for chain in kept.blobs]
        np.testing.assert_allclose(metres, 1000 * result.draws[..., part])
