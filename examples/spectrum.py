"""How many components has a spectrum? Compare the models, read the best, and calibrate it.

python spectrum.py [--runs N] [--checkpoint FILE] [--plots FOLDER]
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import modehop

Array = NDArray[np.float64]
Parameters = dict[str, Any]

VELOCITY = np.linspace(-50, 50, 60)  # km/s
WIDTH = 4.0  # km/s: the spectrograph's, as the lines are not resolved
SPLITTING = 70.0  # km/s, from each component's line to its second, which is half as high
NOISE = 1.0
TRUTH = {"continuum": 10.0, "centre1": -35.0, "height1": 12.0, "centre2": 5.0, "height2": 3.5}


def prior_of(components: int) -> dict[str, Any]:
    prior = {"continuum": stats.norm(10, 3)}
    for k in range(1, components + 1):
        prior[f"centre{k}"] = (-110, 45)  # wherever one of its lines would be seen
        prior[f"height{k}"] = stats.loguniform(2, 20)
    return prior


def line(offsets: Array) -> Array:
    return np.exp(-0.5 * (offsets / WIDTH) ** 2)


def flux(p: Parameters, velocity: Array = VELOCITY) -> Array:
    """The spectrum of one point, or a row for each of many."""
    columns = {name: np.asarray(value)[..., None] for name, value in p.items()}
    total = columns["continuum"] + np.zeros_like(velocity)
    for k in range(1, len(p) // 2 + 1):
        offsets = velocity - columns[f"centre{k}"]
        total += columns[f"height{k}"] * (line(offsets) + line(offsets - SPLITTING) / 2)
    return total


def simulate(truth: Parameters, rng: np.random.Generator) -> Array:
    return rng.normal(flux(truth), NOISE)


def log_likelihood(p: Parameters, data: Array) -> Array:
    residuals = (data - flux(p)) / NOISE
    return -0.5 * np.sum(residuals**2 + np.log(2 * np.pi * NOISE**2), axis=1)


def fit(components: int, data: Array) -> modehop.Result:
    return modehop.sample(
        log_likelihood,
        prior=prior_of(components),
        args=(data,),
        pass_dict=True,
        vectorized=True,
        rng=1,
    )


def calibrate(components: int, runs: int, checkpoint: Path | None) -> modehop.Study:
    return modehop.calibrate(
        simulate,
        log_likelihood,
        prior=prior_of(components),
        pass_dict=True,
        vectorized=True,
        runs=runs,
        checkpoint=checkpoint,
        rng=1,
    )


def plot_solutions(result: modehop.Result, data: Array) -> Any:
    """The data, and the 90% band of each solution's spectrum, which goes on beyond them."""
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(figsize=(9, 3.5), layout="constrained")
    axes.errorbar(VELOCITY, data, NOISE, fmt="k.", linewidth=0.6)
    wider = np.linspace(-90, 90, 400)
    for number, solution in enumerate(result.folded().modes[:2]):
        spectra = flux(dict(zip(result.names, solution.draws.T, strict=True)), wider)
        low, high = np.quantile(spectra, [0.05, 0.95], axis=0)
        label = f"solution {number}: {solution.weight:.0%}"
        axes.fill_between(wider, low, high, alpha=0.5, label=label)
    axes.set(xlabel="velocity (km/s)", ylabel="flux")
    axes.legend()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=100, help="of the calibration")
    parser.add_argument("--checkpoint", type=Path, metavar="FILE", help="of the calibration")
    parser.add_argument("--plots", type=Path, metavar="FOLDER", help="where to save two figures")
    options = parser.parse_args()

    data = simulate(TRUTH, np.random.default_rng(1))
    names = ["none", "one", "two", "three"]
    results = {name: fit(components, data) for components, name in enumerate(names)}
    table = modehop.compare(results)
    print(table, end="\n\n")

    components = int(table["probability"].argmax())
    best = results[names[components]]
    print(best, end="\n\n")
    print(dict(zip(best.names, best.best_fit.point.round(2).tolist(), strict=True)))
    print(f"log likelihood {best.best_fit.log_likelihood:.1f}, {best.information_gain:.1f} nats\n")

    study = calibrate(components, options.runs, options.checkpoint)
    print(study)
    if options.plots:
        options.plots.mkdir(parents=True, exist_ok=True)
        plot_solutions(best, data).savefig(options.plots / "spectrum-solutions.png", dpi=80)
        study.plot().savefig(options.plots / "spectrum-calibration.png", dpi=80)


if __name__ == "__main__":
    main()
