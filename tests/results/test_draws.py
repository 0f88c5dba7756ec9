"""The store of draws."""

import signal

import numpy as np
import pytest

from modehop._results.draws import Column, Draws, check_fits


@pytest.mark.parametrize("watched", [False, True])
def test_growth_keeps_the_draws_and_earlier_views(rng, watched):
    whole, draws, views = rng.normal(size=(3, 500, 2)), Draws(), []
    for block in np.array_split(whole, 60, axis=1):
        draws.append({"draws": block, "blobs": block[..., 0].astype(object)})
        views += [draws.between()["draws"]] if watched else []
    for view in [*views, draws.between()["draws"]]:
        np.testing.assert_array_equal(view, whole[:, : view.shape[1]])
    np.testing.assert_array_equal(draws.between()["blobs"], whole[..., 0])


def test_draws_that_no_result_looks_at_grow_in_place():
    column = Column(np.zeros((4, 1, 2)), 10)
    identity = id(column.flat)
    column.grow(1000, 10)
    assert id(column.flat) == identity and column.array.shape == (4, 1000, 2)


def test_a_column_that_starts_late_is_unknown_before():
    draws, block = Draws(), np.ones((2, 3, 1))
    draws.append({"draws": block})
    draws.append({"draws": block, "log_likelihood": block[..., 0]})
    np.testing.assert_array_equal(draws.between()["log_likelihood"][0], [np.nan] * 3 + [1] * 3)


def test_a_limit_on_addresses_counts_as_the_memory(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (5 * 10**8, resource.RLIM_INFINITY))
    with pytest.raises(MemoryError, match="0.8 GB of memory, and there is 0.5 GB"):
        check_fits("the draws", 1e8, "")


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_waits_until_a_column_has_grown(rng, monkeypatch):
    whole, draws = rng.normal(size=(3, 20, 2)), Draws()
    draws.append({"draws": whole[:, :10]})
    held, concatenate = draws.between(), np.concatenate

    def interrupted(parts):
        signal.raise_signal(signal.SIGINT)
        return concatenate(parts)

    monkeypatch.setattr(np, "concatenate", interrupted)
    with pytest.raises(KeyboardInterrupt):
        draws.append({"draws": whole[:, 10:]})
    monkeypatch.undo()
    assert draws.between()["draws"].base is not held["draws"].base
    np.testing.assert_array_equal(draws.between()["draws"], whole[:, :10])
