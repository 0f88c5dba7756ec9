"""Slow models, which have small budgets."""

import re

import numpy as np
from models import assert_mean, gaussian, quietly

import modehop
from modehop._sample.fitters import mixture

BOUNDS = [(-np.inf, np.inf)] * 3 + [(0, np.inf)]


def regression(x, n=30):
    """Three means and their noise, from n data."""
    return -n * np.log(x[:, 3]) - 0.5 * n * (1 + (x[:, :3] ** 2).sum(axis=1)) / x[:, 3] ** 2


def bent(x):
    left = gaussian(x[:, :1] + 8) + gaussian(3 * x[:, 1:] - (x[:, :1] + 8) ** 2)
    return np.logaddexp(left, gaussian(x[:, :1] - 8) + gaussian(3 * x[:, 1:]))


def test_a_regression_on_every_evaluation_gives_a_better_reference(seed, monkeypatch):
    def acceptance():
        settings = {"bounds": BOUNDS, "vectorized": True, "max_evals": 1800}
        runs = [
            quietly(modehop.sample, regression, [1] * 4, rng=seed + k, **settings) for k in range(3)
        ]
        return np.mean([run.stats["acceptance"] for run in runs]), runs[0]

    taught, run = acceptance()
    assert_mean(run.draws[..., :3], 0)
    monkeypatch.setattr(mixture, "taught", lambda fit, *_: fit)
    assert taught > max(acceptance()[0], 0.7)


def test_a_search_that_was_cut_short_says_so_and_its_advice_is_enough(seed):
    settings = {"bounds": [(-40, 40)] * 3, "vectorized": True, "rng": seed}
    short = quietly(modehop.sample, bent, [-8, 0, 0], max_evals=4000, **settings)
    (advice,) = re.findall(r"may exist. Raise max_evals to at least ([\d,]*\d)", short.warnings[0])
    budget = int(advice.replace(",", ""))
    assert_mean(
        modehop.sample(bent, [-8, 0, 0], max_evals=budget, **settings).draws[..., 0] > 0, 0.5
    )
