"""The evidence from a ladder that reaches the prior."""

import numpy as np
import pytest
from ising import SCHEMES
from models import assert_evidence, assert_same, gaussian, quietly
from scipy import stats

import modehop
from benchmarks.checks import class_evidence
from modehop import ladders, paths
from modehop._evaluation.threads import Pace

NORMAL = -0.5 * np.log(1 + 3**2) * 2  # of `gaussian` under a normal prior of width 3, in 2-d


def run(log_prob=gaussian, scheme=SCHEMES[0], ladder=None, path=None, model=None, **options):
    target = modehop.Target(log_prob, 2, vectorized=True, **model or {})
    sampler = scheme(target, ladder or ladders.EqualRejection(hottest=0), path=path)
    return quietly(sampler.run, [0.5, 0.5], **{"rng": 0, **options})


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("case", [class_evidence.selection, class_evidence.mixture])
def test_it_is_the_exact_one(seed, case, scheme):
    deviation, error = class_evidence.deviation(case(), scheme, seed, draws=2000)
    assert abs(deviation) < 5 and error < 0.2


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        ({"prior": [stats.norm(0, 3)] * 2}, NORMAL),
        ({"log_prior": lambda x: gaussian(x / 3)}, NORMAL + np.log(2 * np.pi * 3**2)),
        ({"bounds": [(0, 9), (-9, 9)]}, np.log(np.pi)),
    ],
    ids=["prior", "log_prior", "bounds"],
)
def test_it_means_what_it_does_for_sample(seed, model, truth):
    assert_evidence(run(model=model, draws=3000, chains=24, rng=seed), truth)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_zero_likelihood_over_part_of_the_prior_and_a_super_cold_level(seed, scheme):
    def half(x):
        return np.where(x[:, 0] > 0, gaussian(x), -np.inf)

    ladder = [2, 1, 0.3, 0.05, 0][scheme is modehop.TemperedTransitions :]
    model = {"bounds": [(-6, 6)] * 2}
    result = run(half, scheme, ladder, model=model, draws=2000, chains=32, rng=seed)
    assert_evidence(result, np.log(np.pi))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"model": {"log_prior": lambda x: gaussian(x[:, :1])}},
        {"model": {"bounds": [(-9, 9)] * 2}, "ladder": [1, 0.01]},
        {"model": {"prior": [stats.norm(0, 3)] * 2}, "path": paths.Power()},
    ],
    ids=["no_prior", "improper_prior", "short_ladder", "tempered_prior"],
)
def test_there_is_none_unless_the_last_level_is_a_proper_prior(options):
    assert run(draws=100, warmup=300, **options).log_evidence is None


def test_neither_threads_nor_a_resume_change_it(tmp_path, monkeypatch):
    target, _, start, _ = class_evidence.mixture()
    sampler, options = modehop.ParallelTempering(target, [1, 0.1, 0]), {"rng": 0, "warmup": 50}
    whole = quietly(sampler.run, start, draws=300, threads=1, **options)
    monkeypatch.setattr(Pace, "choose", lambda *_, **__: (2, True, False))
    for draws in (37, 300):
        result = quietly(sampler.run, start, draws=draws, checkpoint=tmp_path / "run", **options)
    assert whole.log_evidence is not None
    assert_same(result, whole)
