"""Whether two runs of one injection agree, when one is blind and the other starts at the truth.

python -m benchmarks.run injections injections_told --out RUNS.jsonl
python -m benchmarks.checks.twins RUNS.jsonl
"""

import math
from itertools import zip_longest
from pathlib import Path

from .. import lines
from ..command import parser_for
from ..lines import Line
from ..measure import LISTED
from ..tables import print_table


def agree(first: tuple[float, float], second: tuple[float, float]) -> bool:
    """Whether two values, each with its error, are within two joint errors."""
    return abs(first[0] - second[0]) <= 2 * math.hypot(first[1], second[1])


def agreements(blind: Line, told: Line) -> dict[str, bool]:
    """Solutions are paired by rank, and one that the other run lacks is set against zero."""
    evidences = [(run["log_evidence"], run["log_evidence_error"] or 0) for run in (blind, told)]
    solutions = zip_longest(blind["solutions"], told["solutions"], fillvalue=(0, 0))
    same_number = len(blind["solutions"]) == len(told["solutions"])
    in_doubt = max(blind["mass_in_doubt"], told["mass_in_doubt"]) > LISTED
    return {
        "Log evidence": agree(*evidences),
        "Number of solutions": same_number,
        "That, or a stated doubt": same_number or in_doubt,
        "Weights": all(agree(*pair) for pair in solutions),
    }


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("runs", type=Path, metavar="FILE")
    runs = lines.read(parser.parse_args().runs)
    found: dict[str, list[dict[str, bool]]] = {"all": [], "quiet": []}
    for (case, seed), blind in sorted(runs.items()):
        if told := runs.get((f"{case}:told", seed)):
            agreed = agreements(blind, told)
            found["all"].append(agreed)
            if not (blind["warnings"] or told["warnings"]):
                found["quiet"].append(agreed)
            if missed := [name.lower() for name in agreed if not agreed[name]]:
                print(f"- {case} {seed} differs in: {'; '.join(missed)}")
    print_table(
        [
            {"Pairs": f"{len(rows)}, {kind}"}
            | {name: sum(row[name] for row in rows) for name in rows[0]}
            for kind, rows in found.items()
            if rows
        ]
    )


if __name__ == "__main__":
    main()
