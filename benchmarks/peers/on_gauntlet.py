"""modehop and its peers on the gauntlet, one run at a time. samplers.py says what to install.

python -m benchmarks.peers.on_gauntlet run RUNS.jsonl [SAMPLER ...]   adds the missing runs
python -m benchmarks.peers.on_gauntlet report RUNS.jsonl PLOT.png     prints a table, and plots
"""

from .. import one_thread  # noqa: F401

# isort: split
import importlib
import json
import multiprocessing
from collections import defaultdict
from pathlib import Path

import numpy as np

from ..cases import gauntlet
from ..cases.gauntlet import BUDGET
from ..command import parser_for
from ..measure import measured
from . import samplers as peers

# Each sampler's module, its number of seeds, and its time limit in seconds.
SAMPLERS = {
    "modehop": ("modehop", 2, 60),
    "ptemcee": ("ptemcee", 2, 60),
    "eryn": ("eryn.ensemble", 1, 60),
    "reddemcee": ("reddemcee", 1, 60),
    "dynesty_rwalk": ("dynesty", 1, 40),
    "nautilus_light": ("nautilus", 1, 360),
}


def score(sampler, name, seed):
    case = gauntlet.CASES[name]()
    if sampler == "modehop":
        line = measured(case, seed, BUDGET)
        return {
            "status": "finished",
            "weight_error": line["errors"]["variation"],
            "evidence_error": abs(line["errors"]["log_evidence"]),
            "evaluations": line["evaluations"],
            "cpu_seconds": line["seconds"],
        }
    found = peers.score(sampler, case, BUDGET, seed, SAMPLERS[sampler][2])
    return {**found, "evidence_error": found["stepping_stone_error"] or found["evidence_error"]}


def read_runs(path):
    """Maps (sampler, case) to its runs."""
    runs = defaultdict(list)
    for run in map(json.loads, Path(path).read_text().splitlines()):
        runs[run["sampler"], run["case"]].append(run)
    return runs


def run(path, *samplers):
    Path(path).touch()
    done = read_runs(path)
    samplers = samplers or list(SAMPLERS)
    for module in ["arviz_stats.base", *(SAMPLERS[sampler][0] for sampler in samplers)]:
        importlib.import_module(module)
    for name in gauntlet.CASES:
        for sampler in samplers:
            for seed in range(len(done[sampler, name]), SAMPLERS[sampler][1]):
                with multiprocessing.get_context("fork").Pool(1) as pool:
                    try:
                        found = pool.apply_async(score, (sampler, name, seed)).get(
                            SAMPLERS[sampler][2] + 40
                        )
                    except Exception as error:
                        found = {"status": f"no answer: {error!r}"}
                with open(path, "a") as file:
                    print(
                        json.dumps({"sampler": sampler, "case": name, **found}, default=float),
                        file=file,
                    )


def report(path, picture):
    from matplotlib import pyplot

    runs = read_runs(path)

    def median(field, sampler, name):
        return np.median([run.get(field, np.nan) for run in runs[sampler, name]] or np.nan)

    def medians(field):
        return np.array([
            [median(field, sampler, name) for sampler in SAMPLERS]
            for name in gauntlet.CASES
        ])  # fmt: skip

    errors, seconds, evaluations = map(medians, ("weight_error", "cpu_seconds", "evaluations"))
    labels = [sampler.split("_")[0] for sampler in SAMPLERS]
    print("| Case |", " | ".join(labels), "|")
    for i, name in enumerate(gauntlet.CASES):
        cells = [
            "none"
            if np.isnan(errors[i, j])
            else f"{errors[i, j]:.3f}, {seconds[i, j]:.{int(seconds[i, j] < 10)}f} s"
            + f", {evaluations[i, j] / 1000:.0f}k" * bool(evaluations[i, j] < 0.95 * BUDGET)
            + " †" * (runs[sampler, name][0]["status"] == "time-out")
            for j, sampler in enumerate(SAMPLERS)
        ]
        print(f"| {name} |", " | ".join(cells), "|")
    figure, panels = pyplot.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    for axes, costs, unit in zip(
        panels, (evaluations, seconds), ("evaluations", "CPU seconds"), strict=True
    ):
        for label, marker, cost, error in zip(labels, "osD^vP", costs.T, errors.T, strict=True):
            axes.loglog(cost, np.maximum(error, 2e-4), marker, label=label, alpha=0.7)
        axes.set(xlabel=unit)
    panels[0].xaxis.set_minor_formatter("")
    panels[0].set_xticks([3e4, 1e5, 3e5], ["30,000", "100,000", "300,000"])
    panels[0].set(ylabel="weight error (one point for each case)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    commands = {"run": run, "report": report}
    parser = parser_for(__doc__)
    parser.add_argument("command", choices=commands)
    parser.add_argument("arguments", nargs="+")
    options = parser.parse_args()
    commands[options.command](*options.arguments)
