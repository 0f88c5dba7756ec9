"""A file of runs, which has a line of JSON for each. README.md lists the fields."""

import json
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np

Line = dict[str, Any]
RIGHT_QUIET = "right, quiet"
RIGHT_WARNED = "right, warned"
WRONG_WARNED = "wrong, warned"
WRONG_QUIET = "wrong, quiet"
CRASHED = "crashed"


def verdict_of(right: bool, warned: bool) -> str:
    """The verdict on a run that ended."""
    if right:
        return RIGHT_WARNED if warned else RIGHT_QUIET
    return WRONG_WARNED if warned else WRONG_QUIET


def read(path: Path) -> dict[tuple[str, int], Line]:
    """The runs of a file, by case and seed."""
    runs = {}
    for number, text in enumerate(path.read_text("utf-8").splitlines(), start=1):
        try:
            line = json.loads(text)
        except json.JSONDecodeError:  # a kill can cut a line short
            print(f"line {number} of {path} is broken, and is left out", file=sys.stderr)
        else:
            runs[line["case"], line["seed"]] = line
    return runs


def append(path: Path, line: Line) -> None:
    """Add a run to a file, on a line of its own even if the last was cut short."""
    text = json.dumps(_plain(line)) + "\n"
    if path.exists() and path.read_bytes()[-1:] not in (b"", b"\n"):
        text = "\n" + text
    with path.open("a", encoding="utf-8") as file:
        file.write(text)


def _plain(value: Any) -> Any:
    """A value in JSON's own types, with numbers rounded, and None for any that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float):
        return round(value, 5) if math.isfinite(value) else None
    return value
