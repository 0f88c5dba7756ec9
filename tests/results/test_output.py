"""Summaries, reports, plots, progress and ArviZ."""

import sys

import numpy as np
import pytest
from models import assert_mean, gaussian, quietly, run, two_modes

import modehop

NAMES = [r"$\broken{$", "<b>&"]
BOTH_MODES = [[-4, 0], [4, 0]]


def test_the_summary_of_a_gaussian(seed):
    result = modehop.sample(
        lambda x: gaussian(x / [1e-20, 3] - [0, 2]), [0, 0], draws=3000, vectorized=True, rng=seed
    )
    summary = result.summary()
    np.testing.assert_array_less(abs(summary["mean"] - [0, 6]), 5 * summary["mcse"])
    np.testing.assert_allclose(summary["mcse"], summary["sd"] / np.sqrt(summary["ess"]), rtol=0.2)
    assert_mean((result.draws / [1e-20, 3] - [0, 2]) ** 2, 1)
    draws = result.draws.reshape(-1, 2)
    np.testing.assert_allclose(summary["sd"], draws.std(axis=0), rtol=1e-3)
    np.testing.assert_allclose([summary["q5"], summary["q95"]], np.quantile(draws, [0.05, 0.95], 0))
    assert (summary["r_hat"] < 1.02).all()


def test_a_chain_that_never_moves_has_no_effective_draws():
    stuck = modehop.moves.Kernel(lambda state, beta, rng: state)
    with pytest.warns(modehop.ConvergenceWarning, match="never moved"):
        result = modehop.ParallelTempering(modehop.Target(gaussian, 1), [1], move=stuck).run(0)
    assert result.summary()["ess"] == 0


def test_the_report_gives_the_verdict_first_and_names_as_plain_text(seed):
    result = modehop.sample(two_modes, BOTH_MODES, names=NAMES, vectorized=True, rng=seed)
    text, html = repr(result), result._repr_html_()
    parts = ("All checks passed", "weight", "log evidence", *(f"\n{name}" for name in NAMES))
    order = [text.index(part) for part in parts]
    assert order == sorted(order) and order[0] == 0
    assert "&lt;b&gt;&amp;" in html and NAMES[1] not in html
    assert repr(run("parallel", draws=5)).startswith("DO NOT TRUST")


def test_progress_is_silent_in_a_log_unless_asked_for(capsys):
    run("sample")
    assert capsys.readouterr() == ("", "")
    run("sample", x0=BOTH_MODES, progress=True)
    shown = capsys.readouterr().err
    assert "evaluations, 2 modes" in shown and shown.count("%") <= 3


@pytest.mark.integration
def test_to_arviz():
    arviz = pytest.importorskip("arviz")
    result = run("sample", model={"names": ["a", "b"]})
    data = result.to_arviz()
    np.testing.assert_array_equal(data.posterior["b"], result.draws[..., 1])
    np.testing.assert_array_equal(data.sample_stats["lp"], result.log_prob)
    np.testing.assert_array_equal(data.sample_stats["mode"], result.labels)
    assert list(arviz.summary(data).index) == ["a", "b"]


@pytest.fixture
def pyplot():
    yield (module := pytest.importorskip("matplotlib.pyplot"))
    module.close("all")


@pytest.mark.parametrize("method", ["sample", "parallel", "simulated"])
def test_the_overview_draws_names_as_plain_text(pyplot, method):
    figure = run(method, model={"names": NAMES, "vectorized": True}).plot()
    figure.canvas.draw()
    assert {*NAMES} < {axes.get_ylabel() for axes in figure.axes}


@pytest.mark.parametrize(("dim", "panels"), [(1, 1), (2, 4)])
def test_the_corner_plot(pyplot, seed, dim, panels):
    result = quietly(
        modehop.sample, gaussian, np.ones(dim), names=NAMES[:dim], max_evals=3000, rng=seed
    )
    figure = result.plot_corner()
    figure.canvas.draw()
    assert len(figure.axes) == panels
    with pytest.raises(ValueError, match="names must be some of"):
        result.plot_corner(["other"])


@pytest.mark.parametrize(
    ("module", "method"),
    [("matplotlib.pyplot", "plot"), ("matplotlib.pyplot", "plot_corner"), ("arviz", "to_arviz")],
)
def test_a_missing_extra_says_what_to_install(monkeypatch, module, method):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {module.split('.')[0]}"):
        getattr(run("parallel"), method)()
