"""What a checkpoint's run was started with, for those who must choose how to resume it."""

from __future__ import annotations

from io import FileIO
from pathlib import Path

from .._checks import State
from . import archive


def _state(path: Path) -> State:
    """Empty unless this is a whole file. The run itself says what is wrong with one."""
    try:
        with FileIO(path) as file:
            return archive.read(file, path)[1]
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def saved_settings(path: Path) -> State:
    return dict(_state(path).get("settings", {}))


def saved_seconds(path: Path) -> float:
    """The time that all calls have spent on this run, up to its last save."""
    return float((_state(path).get("journal") or {}).get("seconds", 0))
