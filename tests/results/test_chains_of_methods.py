"""Any chain of a result's methods gives a result that prints, plots, saves and loads."""

import functools
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from models import chosen_seed, run
from scipy import stats

import modehop

PRIOR = {"a": (-5, 5), "v": stats.norm([0, 0]), "turn": (0, 2 * np.pi), "n": stats.randint(0, 3)}
PRIOR |= {"k": 2.5}


def log_likelihood(p, width=0.6):
    """Mirrored in a. Of its blobs, one is odd in a, one is even, and one is not a number."""
    values = -0.5 * ((p["a"] ** 2 - 4) / width) ** 2 + 2 * np.cos(p["turn"])
    return values, {"flux": 2 * p["a"], "power": p["a"] ** 2, "tag": np.full(len(values), "a")}


@functools.cache
def source(method, _seed):
    target = modehop.Target(
        log_likelihood, prior=PRIOR, periodic=["turn"], pass_dict=True, vectorized=True
    )
    return run(method, target, x0=None, max_evals=30_000, draws=250)


def through_a_file(result, folder):
    result.save(folder / "run")
    return modehop.load(folder / "run")


def from_a_blob(result, _):
    if "flux" not in result._quantities.derived:  # a fold has lost it
        return result
    return result.with_derived(lambda p: {"double": 2 * p["flux"], "square": p["flux"] ** 2})


def new_prior(result, _, **changes):
    try:
        return result.reweighted(prior=PRIOR | changes)
    except ValueError as error:
        assert "before folded()" in str(error) or "excludes every draw" in str(error)
        return result


STEPS = {
    "fold": lambda result, _: result.folded(),
    "fold by": lambda result, _: result.folded(by=lambda p: {"a": -abs(p["a"])}),
    "sort": lambda result, _: result.folded(by=lambda p: p | {"v": np.sort(p["v"])}),
    "derive": lambda result, _: result.with_derived(lambda p: {"cube": p["a"] ** 3, "one": 1}),
    "derive again": lambda result, _: result.with_derived(
        lambda p: {name: p[name] + 0 for name in ("cube", "power") if name in p}
    ),
    "from a blob": from_a_blob,
    "even prior": functools.partial(new_prior, a=stats.norm(0, 3)),
    "odd prior": functools.partial(new_prior, a=stats.norm(1, 3)),
    "cut prior": functools.partial(new_prior, a=(0, 5), n=1),
    "ratio": lambda result, _: result.reweighted(lambda p: 0.1 * p["a"] + 0.1 * p.get("power", 0)),
    "array": lambda result, _: result.reweighted(0.1 * result["v[0]"]),
    "likelihood": lambda result, _: result.reweighted(
        log_likelihood=functools.partial(log_likelihood, width=0.5)
    ),
    "file": through_a_file,
    "pickle": lambda result, _: pickle.loads(pickle.dumps(result)),
}
chains = st.tuples(
    st.sampled_from(["sample", "sample", "parallel"]),
    st.lists(st.sampled_from(list(STEPS)), min_size=2, max_size=6),
)


def after(method, steps, folder):
    result = source(method, chosen_seed())
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for step in steps:
            result = STEPS[step](result, folder)
    return result


@settings(max_examples=15)
@example(("sample", ["from a blob", "cut prior", "fold by"]))
@given(chains)
def test_any_chain_prints_saves_and_stays_true_to_its_draws(tmp_path, chain):
    result = after(*chain, tmp_path)
    loaded = through_a_file(result, tmp_path)
    for each in result, loaded:
        a = each["a"]
        truths = {"flux": 2 * a, "power": a**2, "double": 4 * a, "square": 4 * a**2}
        for name in truths.keys() & each._quantities.derived.keys():
            np.testing.assert_allclose(each[name], truths[name], atol=1e-9, err_msg=name)
        assert not each.modes or sum(mode.weight for mode in each.modes) == pytest.approx(1)
        assert each.best_fit.log_likelihood >= each.log_likelihood.max()
    assert "evaluations" in repr(result) and "<table" in loaded._repr_html_()
    assert loaded._quantities.derived.keys() == result._quantities.derived.keys()
    assert (loaded.warnings, loaded.log_evidence) == (result.warnings, result.log_evidence)


@pytest.mark.integration
@settings(max_examples=8)
@given(chains)
def test_any_chain_plots_and_exports(tmp_path, chain):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    result = after(*chain, tmp_path)
    for figure in result.plot(), result.plot_corner(["a", "n", "k"]):
        figure.canvas.draw()
    pyplot.close("all")
    assert result.summary().to_latex().count("&") == 1 + len(result.summary().names)
    result.to_getdist(tmp_path / "chains")
    assert np.loadtxt(tmp_path / "chains_1.txt").shape[1] == 2 + len(result.summary().names)
