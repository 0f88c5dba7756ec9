"""The figures of Behrens, Friel and Hurn 2012.

python -m benchmarks.papers.behrens_friel_hurn [PART ...]
"""

import sys
from pathlib import Path

import numpy as np

import modehop
from modehop.ladders import Geometric, MinimumDivergence

from ..command import run_parts
from .figures import autocorrelation_time, mean_with_error, numbers, repeated, show

sys.path.append(str(Path(__file__).parents[2] / "examples"))

# For n = 2, 4, ..., 64: S_n, the acceptance and the autocorrelation time.
TABLE_1 = {
    (0.5, 7.5e8, "tuned"): [
        (0.83386, 0.78, 1.55),
        (0.30241, 0.80, 1.48),
        (0.13214, 0.84, 1.38),
        (0.06218, 0.87, 1.28),
        (0.03023, 0.91, 1.20),
        (0.01492, 0.93, 1.14),
    ],
    (0.5, 7.5e8, "geometric"): [
        (0.90444, 0.78, 1.58),
        (0.38612, 0.79, 1.51),
        (0.18454, 0.82, 1.46),
        (0.09122, 0.85, 1.36),
        (0.04548, 0.89, 1.26),
        (0.02272, 0.89, 1.26),
    ],
    (1e-4, 9.5e3, "tuned"): [
        (1.46627, 0.55, 7.05),
        (0.63456, 0.63, 2.36),
        (0.29879, 0.72, 1.75),
        (0.14591, 0.80, 1.47),
        (0.07234, 0.85, 1.33),
        (0.03607, 0.90, 1.22),
    ],
    (1e-4, 9.5e3, "geometric"): [
        (3.34158, 0.51, 591.36),
        (2.20779, 0.51, 55.56),
        (1.25229, 0.55, 9.13),
        (0.64996, 0.61, 3.11),
        (0.32786, 0.69, 1.91),
        (0.16428, 0.78, 1.54),
    ],
}


def hat_run(seed, a, b, spacing, n):
    def peak_mass(beta):
        return a * (1 + b) ** beta / (a * (1 + b) ** beta + 1 - a)

    def exact_draw(state, beta, rng):
        u, mass = rng.random(), peak_mass(beta)
        return a * u / mass if u < mass else a + (1 - a) * (u - mass) / (1 - mass)

    height = float(np.log1p(b))
    target = modehop.EnergyTarget(lambda x: -height * (x <= a), copy=float)
    ladder = MinimumDivergence(n + 1, 1 / 16, lambda beta: -height * peak_mass(beta))
    choices = {"move": modehop.moves.Kernel(exact_draw)}
    options = {"warmup": 0, "chains": 1, "rng": seed}
    result = modehop.TemperedTransitions(target, ladder, **choices).run(0.5, draws=1, **options)
    divergence = result.stats["divergence" if spacing == "tuned" else "geometric_divergence"]
    sampler = modehop.TemperedTransitions(
        target, ladder if spacing == "tuned" else Geometric(n + 1, 1 / 16), **choices
    )
    result = sampler.run(0.0, draws=400_000 // n, **options)
    mean = (peak_mass(1) * a + (1 - peak_mass(1)) * (1 + a)) / 2
    return divergence, result.stats["acceptance"], autocorrelation_time(result.draws.ravel(), mean)


def witchs_hat():
    for (a, b, spacing), rows in TABLE_1.items():
        for n, expected in zip(2 ** np.arange(1, 7), rows, strict=True):
            runs = repeated(hat_run, 6, a, b, spacing, int(n))
            figures = f"{runs[0, 0]:.5f}, {mean_with_error(runs[:, 1:])}"
            show(f"a = {a}, {spacing}, n = {n}", figures, expected)


def galaxy_run(seed, ladder, warmup, draws):
    from galaxy import MEANS, START, VARIANCES, kernel, labellings, target

    sampler = modehop.TemperedTransitions(target, ladder, move=kernel)
    result = sampler.run(START, draws=draws, warmup=warmup, chains=1, rng=seed)
    means = result.draws[0, :, MEANS:VARIANCES]
    time = np.mean([autocorrelation_time(column, means.mean()) for column in means.T])
    shares = np.bincount(labellings(result.draws[0]), minlength=6) / draws
    return [result.stats["acceptance"], time, *shares]


def galaxy(draws=3000):
    geometric = repeated(galaxy_run, 4, Geometric(513, 1 / 16), 200, draws)
    tuned = repeated(galaxy_run, 4, MinimumDivergence(513, 1 / 16), 3000, draws)
    show(
        "geometric: acceptance, autocorrelation time",
        mean_with_error(geometric[:, :2]),
        "0.0085, 300",
    )
    show("tuned", mean_with_error(tuned[:, :2]), "0.025 to 0.045, 45 to 90")
    show(
        "ratio of acceptances", numbers(tuned[:, 0].mean() / geometric[:, 0].mean()), "2.5 or more"
    )
    show("labellings, tuned", mean_with_error(tuned[:, 2:]), "0.167 each")


if __name__ == "__main__":
    run_parts(__doc__, witchs_hat, galaxy)
