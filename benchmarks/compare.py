"""Tables in Markdown, of one file of runs or of two side by side.

    python -m benchmarks.compare RUNS.jsonl [--cases] [--coverage]
    python -m benchmarks.compare OLD.jsonl NEW.jsonl [--cases]

Two files are paired by case and seed. A difference is the new less the old, a ratio is the new over
the old, and each ± is a standard error.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from . import lines
from .command import parser_for
from .lines import CRASHED, RIGHT_QUIET, RIGHT_WARNED, WRONG_QUIET, WRONG_WARNED, Line
from .tables import print_table

Pair = tuple[Line, Line]  # the old run and the new
Row = dict[str, object]
COUNTS = {
    "Right and quiet": (RIGHT_QUIET,),
    "Warned": (RIGHT_WARNED, WRONG_WARNED),
    "Wrong in silence": (WRONG_QUIET,),
}


def count(runs: Iterable[Line], *verdicts: str) -> int:
    """The number of runs with any of these verdicts."""
    return sum(run["verdict"] in verdicts for run in runs)


def median(values: Iterable[float | None], style: str) -> str:
    """The median size of the values that are known, or nothing if none is."""
    known = [abs(value) for value in values if value is not None]
    return format(np.median(known), style) if known else ""


def summary(runs: Sequence[Line]) -> Row:
    """The counts of verdicts, and the median errors and costs."""
    ended = [run for run in runs if run["verdict"] != CRASHED]

    def error(name: str) -> str:
        return median((run["errors"].get(name) for run in ended), ".3f")

    return {
        "Right and quiet": f"{count(runs, RIGHT_QUIET)} of {len(runs)}",
        "Right, warned": count(runs, RIGHT_WARNED),
        "Wrong, warned": count(runs, WRONG_WARNED),
        "Wrong in silence": count(runs, WRONG_QUIET),
        "Weight error": error("weight"),
        "Log evidence error": error("log_evidence"),
        "Evaluations": median((run["evaluations"] for run in ended), ",.0f"),
        "CPU seconds": median((run["seconds"] for run in ended), ".1f"),
        "Own µs": median((1e6 * run["own_seconds"] / run["evaluations"] for run in ended), ".1f"),
        "Speed-up on 256": median((run["evaluations"] / run["waves_256"] for run in ended), ".0f"),
    }


def coverage(runs: Sequence[Line]) -> Row:
    """How often two stated errors cover the truth, in quiet runs."""
    quiet = [run for run in runs if run["verdict"] in (RIGHT_QUIET, WRONG_QUIET)]
    weights = [miss < 2 for run in quiet for miss in run["weight_misses"] if miss is not None]
    evidences = []
    for run in quiet:
        miss = run["errors"].get("log_evidence")
        if miss is not None and run["log_evidence_error"] is not None:
            stated = math.hypot(run["log_evidence_error"], run["reference_error"])
            evidences.append(abs(miss) < 2 * stated)

    def share(flags: list[bool]) -> str:
        return f"{np.mean(flags):.1%} of {len(flags)}" if flags else ""

    return {"Weights covered": share(weights), "Evidence covered": share(evidences)}


def standard_error(values: Sequence[float]) -> float:
    """The standard error of a mean, which is NaN for one value."""
    if len(values) < 2:
        return math.nan
    return float(np.std(values, ddof=1) / math.sqrt(len(values)))


def difference(pairs: Sequence[Pair], *verdicts: str) -> tuple[int, float]:
    """The change in the number of runs with these verdicts, and its standard error."""
    changes = [count([new], *verdicts) - count([old], *verdicts) for old, new in pairs]
    return sum(changes), len(changes) * standard_error(changes)


def ratios(pairs: Sequence[Pair], field: str) -> tuple[float, float, float]:
    """The ratio of a cost's totals, the geometric mean of its ratios, and that mean's error."""
    before = np.array([old[field] for old, _ in pairs])
    after = np.array([new[field] for _, new in pairs])
    logs = np.log(after / before)
    mean = math.exp(logs.mean())
    return after.sum() / before.sum(), mean, mean * standard_error(logs)


def plus_minus(error: float, style: str) -> str:
    """An error as it follows its value, or nothing if it is unknown."""
    return "" if math.isnan(error) else f" ± {error:{style}}"


def side_by_side(pairs: Sequence[Pair]) -> Row:
    """The changes in the counts of verdicts, and in the costs of the runs that ended both times."""
    olds, news = zip(*pairs, strict=True)
    row: Row = {"Pairs": len(pairs)}
    for heading, verdicts in COUNTS.items():
        row[heading] = f"{count(olds, *verdicts)} → {count(news, *verdicts)}"
        change, error = difference(pairs, *verdicts)
        if change or error > 0:
            row[heading] += f" ({change:+}{plus_minus(error, '.1f')})"
    ended = [pair for pair in pairs if not count(pair, CRASHED)]
    for heading, field in (("Evaluations", "evaluations"), ("Own time", "own_seconds")):
        cell = ""
        if ended:
            total, mean, error = ratios(ended, field)
            cell = f"{total:.2f}; {mean:.2f}{plus_minus(error, '.2f')}"
        row[f"{heading}: total; geometric mean"] = cell
    return row


def print_grouped(items: dict, runs: dict, field: str, row_of: Callable[[list], Row]) -> None:
    """A row for the items whose runs share each value of a field, and one for them all."""
    groups: dict[str, list] = {}
    for key in sorted(items, key=lambda key: (runs[key]["set"], key)):
        groups.setdefault(runs[key][field], []).append(items[key])
    if len(groups) > 1:
        groups["all"] = list(items.values())
    print_table([{field.title(): name} | row_of(group) for name, group in groups.items()])


def described(run: Line) -> str:
    """A verdict, with the errors that were too large."""
    if run["verdict"] == CRASHED:
        return f"crashed ({run['exception']})"
    failed = [f"{name} {run['errors'][name] or math.nan:.3g}" for name in run["failed"]]
    return f"{run['verdict']} ({', '.join(failed)})" if failed else run["verdict"]


def report_one(path: Path, field: str, with_coverage: bool) -> None:
    """Print a file's table, and its runs that crashed or were wrong in silence."""
    runs = lines.read(path)
    print_grouped(runs, runs, field, coverage if with_coverage else summary)
    for (case, seed), run in sorted(runs.items()):
        if run["verdict"] in (WRONG_QUIET, CRASHED):
            print(f"- {case} {seed}: {described(run)}")


def report_two(old_path: Path, new_path: Path, by_case: bool) -> None:
    """Print two files' paired tables, and the runs whose verdict changed."""
    olds = lines.read(old_path)
    news = lines.read(new_path)
    pairs = {key: (olds[key], news[key]) for key in olds if key in news}
    print_grouped(pairs, olds, "set", side_by_side)
    if by_case:
        print_grouped(pairs, olds, "case", side_by_side)
    for (case, seed), (old, new) in sorted(pairs.items()):
        if old["verdict"] != new["verdict"] or new["verdict"] == CRASHED:
            print(f"- {case} {seed}: {described(old)} → {described(new)}")
    if not len(olds) == len(news) == len(pairs):
        print(f"\nUnpaired: {len(olds) - len(pairs)} old runs, {len(news) - len(pairs)} new.")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("old", type=Path, metavar="FILE")
    parser.add_argument("new", type=Path, metavar="NEW_FILE", nargs="?")
    parser.add_argument("--cases", action="store_true", help="give a row for each case")
    parser.add_argument("--coverage", action="store_true", help="of one file's stated errors")
    options = parser.parse_args()
    for path in (options.old, options.new):
        if path and not path.is_file():
            parser.error(f"{path} is not a file")
    if options.new:
        report_two(options.old, options.new, options.cases)
    else:
        report_one(options.old, "case" if options.cases else "set", options.coverage)


if __name__ == "__main__":
    main()
