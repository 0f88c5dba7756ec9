"""Linear regressions."""

import numpy as np

from ..case import Array, Case, Function
from .common import POSITIVE, REAL, load, make_case, vector
from .densities import normal, student


def regression(*columns: Array, n: int | None = None) -> Function:
    """The normal likelihood of (coefficients, sigma). The last column is the response."""
    table = np.column_stack(columns)
    root, count = np.linalg.qr(table, mode="r"), n or len(table)

    def log_likelihood(x: Array) -> Array:
        squares = ((x[:, :-1] @ root[:, :-1].T - root[:, -1]) ** 2).sum(axis=1)
        return -count * np.log(x[:, -1]) - 0.5 * squares / x[:, -1] ** 2

    return log_likelihood


def earnings() -> Case:
    """Dollars earned against height, with flat priors (Gelman and Hill 2006, ch. 4)."""
    height, earn = load("earnings", "height", "earn")
    f = regression(np.ones_like(earn), height, earn)
    return make_case("earnings", f, {"intercept": REAL, "slope": REAL, "sigma": POSITIVE})


def nes2000() -> Case:
    """Party identity in the 2000 US election study, flat priors (Gelman and Hill 2006, ch. 4)."""
    fields = "real_ideo", "race_adj", "age_discrete", "educ1", "gender", "income", "partyid7"
    ideology, race, age, *rest = load("nes2000", *fields)
    f = regression(np.ones_like(age), ideology, race, np.eye(4)[age.astype(int) - 1, 1:], *rest)
    return make_case("nes2000", f, vector("b", 9) | {"sigma": POSITIVE})


def kilpisjarvi() -> Case:
    """Summer temperature against a far-off year: correlation -0.99999 (Bales et al. 2019)."""
    year, warmth = load("kilpisjarvi", "x", "y")
    fit = regression(np.ones_like(year), year, warmth)

    def f(x: Array) -> Array:
        return fit(x) + normal(x[:, 0], warmth.mean(), 100) + normal(x[:, 1], 0, 0.1 / 3)

    return make_case("kilpisjarvi", f, {"intercept": REAL, "slope": REAL, "sigma": POSITIVE})


def ar5() -> Case:
    """An autoregression of order five (arK of Stan's stat_comp_benchmarks)."""
    (y,) = load("ar5", "y")
    fit = regression(np.ones(len(y) - 5), *(y[5 - k : -k] for k in range(1, 6)), y[5:])

    def f(x: Array) -> Array:
        return fit(x) + normal(x[:, :6], 0, 10) + student(x[:, 6], 1, 0, 2.5)

    return make_case("ar5", f, {"level": REAL} | vector("lag", 5) | {"sigma": POSITIVE})
