"""The benchmarks' judge, runner and paired comparison."""

import argparse
import math
from contextlib import contextmanager

import numpy as np
import pytest
from scipy import stats

from benchmarks import ablations, compare, lines, run
from benchmarks.cases import sets
from benchmarks.cases.case import Case, Reference
from benchmarks.cases.judge import errors_of, failures


def standard_normal(tolerances, **known):
    return Case(
        log_prob=lambda x: -0.5 * (x**2).sum(axis=1),
        options={"prior": {"a": stats.norm(0, 9), "b": stats.norm(0, 9)}},
        region=lambda x: (x[:, 0] > 0).astype(int),
        reference=Reference(**known),
        tolerances=tolerances,
    )


def failed(case, draws, log_evidence=None, modes=None):
    return failures(case, errors_of(case, draws, log_evidence, modes))


@pytest.fixture
def draws(rng):
    return rng.normal(size=(4, 5000, 2))


def test_the_judge_sees_each_kind_of_error(draws):
    tolerances = {"weight": 0.05, "log_evidence": 0.15, "mean": 0.25, "modes": 0}
    case = standard_normal(tolerances, weights=[0.5, 0.5], log_evidence=0, means=[0, 0], modes=1)
    assert failed(case, draws, 0.1, 1) == []
    assert failed(case, draws, -0.2) == ["log_evidence"]
    assert failed(case, draws, math.nan) == ["log_evidence"]
    assert failed(case, draws, modes=2) == ["modes"]
    assert failed(case, draws + [0.2, 0]) == ["weight"]
    assert failed(case, draws + [0, 0.3]) == ["mean"]
    assert failed(case, draws[:, :0]) == list(tolerances)


def test_an_uncertain_reference_widens_the_tolerance(draws):
    case = standard_normal({"log_evidence": 0.1}, log_evidence=0, log_evidence_error=0.1)
    assert failed(case, draws, 0.29) == []
    assert failed(case, draws, 0.31) == ["log_evidence"]


def test_the_judge_sees_widths_and_tails(draws):
    quantiles = stats.norm.ppf([0.05, 0.16, 0.5, 0.84, 0.95])[:, None]
    tolerances = {"width": 0.15, "thin_tail": 0.025, "fat_tail": 0.03}
    case = standard_normal(tolerances, quantiles=quantiles)
    assert failed(case, draws) == []
    assert failed(case, 1.3 * draws) == ["width", "fat_tail"]
    assert failed(case, np.minimum(draws, 1.6)) == ["thin_tail"]


def test_the_judge_sees_a_lost_truth(draws):
    case = standard_normal({"above": 1, "isolation": 2}, draw=np.array([0.3, -0.5]))
    assert failed(case, draws) == []
    assert failed(case, 0.1 * draws + 5) == ["above", "isolation"]
    assert failed(case, 0.01 * draws) == ["isolation"]


def line(seed, verdict=lines.RIGHT_QUIET, evaluations=100):
    costs = {"evaluations": evaluations, "seconds": 2.0, "own_seconds": 1.0, "waves_256": 10}
    what = {"case": "readme", "set": "easy", "seed": seed, "without": [], "max_evals": None}
    return what | costs | {"verdict": verdict, "failed": [], "errors": {}, "exception": "Oops"}


def written(path, *runs):
    for each in runs:
        lines.append(path, each)
    return path


def test_paired_differences_and_ratios():
    olds = [line(seed) for seed in range(4)]
    news = [line(0, lines.RIGHT_WARNED, 400), line(1, evaluations=25), line(2), line(3)]
    pairs = list(zip(olds, news, strict=True))
    assert compare.difference(pairs, lines.RIGHT_QUIET) == pytest.approx((-1, 1))
    assert compare.difference(pairs, lines.WRONG_QUIET) == (0, 0)
    expected = 625 / 400, 1, math.log(4) / math.sqrt(6)
    assert compare.ratios(pairs, "evaluations") == pytest.approx(expected)


def test_files_are_paired_by_case_and_seed(tmp_path, capsys):
    old = written(tmp_path / "old", line(0), line(1), line(2), line(3))
    new = written(tmp_path / "new", line(2, lines.CRASHED), line(1, lines.WRONG_QUIET, 50), line(0))
    compare.report_two(old, new, by_case=True)
    output = capsys.readouterr().out
    assert "| easy | 3 | 3 → 1 (-2 ± 1.0) | 0 → 0 | 0 → 1 (+1 ± 1.0) | 0.75; 0.71 ± 0.25" in output
    assert "- readme 1: right, quiet → wrong, quiet" in output
    assert "- readme 2: right, quiet → crashed" in output
    assert "Unpaired: 1 old runs, 0 new." in output
    compare.report_one(new, "case", with_coverage=False)
    assert "| readme | 1 of 3 | 0 | 0 | 1 |" in capsys.readouterr().out


def options_with(**given):
    usual = {"names": ["readme"], "first_seed": 0, "seeds": 3, "like": None, "data": None}
    return argparse.Namespace(**usual | {"without": [], "max_evals": None} | given)


def test_a_killed_benchmark_goes_on(tmp_path):
    out = written(tmp_path / "runs", line(0))
    out.write_text(out.read_text() + '{"case": "read')
    lines.append(out, line(2))
    assert run.missing_runs(options_with(out=out)) == [("readme", 1)]
    like = options_with(out=tmp_path / "other", names=[], like=out)
    assert run.missing_runs(like) == [("readme", 0), ("readme", 2)]
    with pytest.raises(ValueError, match="holds runs with max_evals"):
        run.missing_runs(options_with(out=out, max_evals=5))


def test_an_exception_is_a_line(monkeypatch):
    @contextmanager
    def broken():
        raise RuntimeError("no such part")
        yield

    monkeypatch.setitem(ablations.PARTS, "broken", broken)
    found = run.line_of("readme", 0, options_with(without=["broken"]))
    assert found["verdict"] == lines.CRASHED
    assert "no such part" in found["exception"]


@pytest.mark.parametrize("name", sorted(ablations.PARTS.keys() & ablations.EXPLORERS.keys()))
def test_an_explorer_that_is_switched_off_can_still_be_called_in_any_of_its_rounds(name):
    shares = ablations.EXPLORERS[name].shares
    with ablations.PARTS[name]():
        assert ablations.EXPLORERS[name].shares == shares
        assert ablations.EXPLORERS[name].explore(None, None, None) is None


def test_a_run_is_a_line(seed, tmp_path):
    found = run.line_of("readme", seed, options_with(max_evals=1500))
    saved = lines.read(written(tmp_path / "runs", found))["readme", seed]
    assert saved["verdict"] != lines.CRASHED
    assert saved["waves_256"] <= saved["waves_64"] <= saved["evaluations"] <= 1500
    assert 0 < saved["own_seconds"] < saved["seconds"]


def test_no_name_is_both_a_set_and_a_case():
    assert not sets.SETS.keys() & sets.CASES.keys()
    assert sets.SETS["quick"].keys() <= sets.CASES.keys()
