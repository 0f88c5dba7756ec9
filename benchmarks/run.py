"""Run ``modehop.sample`` on cases with known answers, and write a line of JSON for each run.

    python -m benchmarks.run quick --out new.jsonl --data FOLDER
    python -m benchmarks.run --like old.jsonl --out new.jsonl --data FOLDER
    python -m benchmarks.run --list

Runs that the file already holds are skipped, so the same command goes on after a kill.
"""

import argparse
import multiprocessing
import os
import threading
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import ExitStack
from pathlib import Path

from . import lines
from .cases.real.data import MissingData
from .cases.sets import CASES, SETS, selected
from .command import parser_for
from .measure import measured

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def settings_of(options: argparse.Namespace) -> lines.Line:
    """The options that change what a run does, and so must be alike throughout a file."""
    return {"without": sorted(options.without), "max_evals": options.max_evals}


def with_place(error: Exception) -> str:
    """An exception in brief, with its innermost frames, since the last is often NumPy's."""
    frames = traceback.extract_tb(error.__traceback__)[-3:]
    places = [f"{Path(frame.filename).name}:{frame.lineno}" for frame in frames]
    return f"{repr(error)[:200]} at {' > '.join(places)}"


def line_of(name: str, seed: int, options: argparse.Namespace) -> lines.Line:
    """One run. It raises only if the case cannot be built, for want of data or of a package."""
    line = {"case": name, "set": CASES[name].home, "seed": seed}
    try:
        case = CASES[name].build(seed, options.data)
        with ExitStack() as stack:
            for part in options.without:
                from .ablations import PARTS  # it knows the internals of this version alone

                stack.enter_context(PARTS[part]())
            line |= measured(case, seed, options.max_evals)
    except MissingData:
        raise
    except Exception as error:  # one broken run should not cost the others
        if isinstance(error, ModuleNotFoundError) and error.name == "numba":
            raise MissingData("it needs `pip install numba`") from error
        line |= {"verdict": lines.CRASHED, "exception": with_place(error)}
    return line | settings_of(options)


def start_worker() -> None:
    """Silence a worker, and have it end with its parent, even one that is killed."""

    def end_with_parent() -> None:
        multiprocessing.parent_process().join()
        os._exit(1)

    warnings.simplefilter("ignore")
    threading.Thread(target=end_with_parent, daemon=True).start()


def described(line: lines.Line) -> str:
    """A run in a few words, for whoever watches."""
    if line["verdict"] == lines.CRASHED:
        return f"crashed: {line['exception']}"
    words = [line["verdict"], f"{line['evaluations']:,} evaluations", f"{line['seconds']:.1f} s"]
    words += [f"{name} {line['errors'][name]:.3g}" for name in line["failed"]]
    return "; ".join(words)


def run_all(runs: list[tuple[str, int]], options: argparse.Namespace) -> None:
    """Append each run to the file as it ends."""
    # The workers are spawned, so they load their BLAS afresh and obey these.
    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(options.processes, context, start_worker)
    try:
        futures = {pool.submit(line_of, *run, options): run for run in runs}
        for count, future in enumerate(as_completed(futures), start=1):
            try:
                line = future.result()
            except MissingData as reason:
                outcome = f"skipped: {reason}"
            else:
                lines.append(options.out, line)
                outcome = described(line)
            name, seed = futures[future]
            print(f"{count}/{len(runs)} {name} {seed}: {outcome}", flush=True)
    finally:
        pool.shutdown(cancel_futures=True)


def wanted_runs(options: argparse.Namespace) -> list[tuple[str, int]]:
    """The case and seed of each run that the command asks for."""
    if not options.like:
        return selected(options.names, options.first_seed, options.seeds)
    runs = list(lines.read(options.like))
    if options.names:
        names = {name for name, _ in selected(options.names, 0, 1)}
        runs = [(name, seed) for name, seed in runs if name in names]
    for name, _ in runs:
        if name not in CASES:
            raise ValueError(f"{options.like} holds {name}, which is not a case")
    return runs


def missing_runs(options: argparse.Namespace) -> list[tuple[str, int]]:
    """The wanted runs that the file lacks."""
    done = lines.read(options.out) if options.out.exists() else {}
    for line in done.values():
        for key, value in settings_of(options).items():
            if line[key] != value:
                raise ValueError(f"{options.out} holds runs with {key} = {line[key]}, not {value}")
    return [run for run in wanted_runs(options) if run not in done]


def check(options: argparse.Namespace) -> None:
    """Raise a ValueError for options that cannot work, before any run is paid for."""
    if not options.out or not (options.names or options.like):
        raise ValueError("give --out, and sets, cases or --like")
    for folder in (options.data, options.out.parent):
        if folder and not folder.is_dir():
            raise ValueError(f"{folder} is not a folder")
    if options.without:
        from .ablations import PARTS

        for part in options.without:
            if part not in PARTS:
                raise ValueError(f"{part} is not one of the parts: {', '.join(PARTS)}")


def main() -> None:
    parser = parser_for(__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="SET_OR_CASE")
    add("--out", type=Path, metavar="FILE")
    add("--first-seed", type=int, default=0, metavar="N")
    add("--seeds", type=int, metavar="K", help="for each case; by default 5, or a quick set's own")
    add("--like", type=Path, metavar="FILE", help="take the cases and seeds from this file")
    add("--processes", type=int, default=2, metavar="N")
    add("--without", nargs="+", default=[], metavar="PART", help="of benchmarks/ablations.py")
    add("--data", type=Path, metavar="FOLDER", help="as benchmarks/cases/real/data.py describes")
    add("--max-evals", type=int, metavar="N", help="in the place of each case's own budget")
    add("--list", action="store_true", help="print the sets and their cases")
    options = parser.parse_args()
    if options.list:
        for name, cases in SETS.items():
            print(f"{name}: {' '.join(cases)}")
        return
    try:
        check(options)
        runs = missing_runs(options)
    except (ValueError, OSError) as error:
        parser.error(str(error))
    run_all(runs, options)


if __name__ == "__main__":
    main()
