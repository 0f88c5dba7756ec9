"""Series that follow a recursion or a differential equation."""

import numpy as np

from ..case import Array, Case
from .common import POSITIVE, REAL, load, make_case
from .densities import compiled, normal


def garch11() -> Case:
    """GARCH(1, 1) volatility, flat on the stationary triangle (Stan's stat_comp_benchmarks)."""
    y, first_sd = load("garch11", "y", "sigma1")
    first = float(first_sd) ** 2

    @compiled
    def f(x: Array) -> Array:
        out = np.zeros(len(x))
        for i, (mean, floor, arch, memory) in enumerate(x):
            variance = first
            for value in y:
                out[i] -= 0.5 * (np.log(variance) + (value - mean) ** 2 / variance)
                variance = floor + arch * (value - mean) ** 2 + memory * variance
        return np.where(x[:, 2] + x[:, 3] < 1, out, -np.inf)

    third = (0.0, 1.0, 1 / 3)
    return make_case(
        "garch11", f, {"mean": REAL, "floor": POSITIVE, "arch": third, "memory": third}
    )


def lotka_volterra() -> Case:
    """Predator and prey equations for 21 years of pelts (Hewitt 1921; Stan example-models)."""
    log_pelts = np.log(load("lotka_volterra", "pelts")[0])

    @compiled
    def fit(x: Array) -> Array:
        out, h = np.zeros(len(x)), 0.1  # Runge-Kutta steps in the logs of the populations
        for i, (birth, eaten, death, fed, hares, lynxes, sd1, sd2) in enumerate(x):
            u, v = np.log(hares), np.log(lynxes)
            for year, (seen1, seen2) in enumerate(log_pelts):
                for _ in range(10 if year else 0):
                    du, dv, next_u, next_v = 0.0, 0.0, u, v
                    for ahead, weight in ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
                        prey, predators = np.exp(u + ahead * du), np.exp(v + ahead * dv)
                        du, dv = h * (birth - eaten * predators), h * (fed * prey - death)
                        next_u, next_v = next_u + weight * du, next_v + weight * dv
                    u, v = next_u, next_v
                out[i] -= 0.5 * (((seen1 - u) / sd1) ** 2 + ((seen2 - v) / sd2) ** 2)
            out[i] -= len(log_pelts) * np.log(sd1 * sd2)
        return out

    def f(x: Array) -> Array:
        logs = np.log(x[:, 4:])
        prior = normal(logs[:, :2], np.log(10), 1) + normal(logs[:, 2:], -1, 1) - logs.sum(axis=1)
        return fit(x) + prior + normal(x[:, 0:4:2], 1, 0.5) + normal(x[:, 1:4:2], 0.05, 0.05)

    names = "birth", "eaten", "death", "fed", "hares", "lynxes", "sd_hares", "sd_lynxes"
    return make_case("lotka_volterra", f, dict.fromkeys(names, POSITIVE))
