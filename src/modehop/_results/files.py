"""A result's report and columns, to and from a file."""

from __future__ import annotations

from io import FileIO
from pathlib import Path

from .._checks import State
from .._storage import archive, records, tree
from .draws import Draws
from .report import Report


def write(path: Path, report: Report, columns: State) -> None:
    file = archive.Archive(path, overwrite=True)
    try:
        chunk = tree.pack(columns) if columns else b""
        file.save(chunk, tree.pack({"report": records.to_plain(report)}) + tree.pack(None))
    finally:
        file.close()


def not_whole(path: object, error: Exception) -> ValueError:
    return ValueError(f"{path} is damaged: it holds no whole result ({error!r})")


def _check_sizes(report: Report, chunk: State) -> None:
    """An array with no elements takes no room in a file, whatever its other axes declare."""
    _, n, dim = chunk["draws"].shape
    for name, column in chunk.items():
        if column.shape[:2] != (report.chains, n):
            raise ValueError(f"its {name} have the shape {column.shape}")
    if not (dim or "log_prob" in chunk):
        raise ValueError(f"its draws have the shape {chunk['draws'].shape}")
    if "labels" in chunk and n:
        locations = report.locations
        if locations is None or not locations.size or chunk["labels"].max() >= len(locations):
            raise ValueError("its labels name modes that it lacks")


def read(path: Path) -> tuple[Report, State]:
    with FileIO(path) as file:
        chunks, saved = archive.read(file, path)
        if "study" in saved:
            raise ValueError(f"{path} is a study's checkpoint: the same call of calibrate reads it")
        try:
            report, draws = records.from_plain(Report, saved["report"]), Draws()
            if not 0 < report.chains <= 2**31:
                raise ValueError(f"it declares {report.chains} chains")
            for chunk in chunks:
                _check_sizes(report, chunk)
                if not draws.count:  # a saved result is one chunk, and needs no room to grow
                    draws = Draws(chunk["draws"].shape[1])
                draws.append(chunk)
            return report, draws.between()
        except (KeyError, TypeError, IndexError, AttributeError, ValueError) as error:
            raise not_whole(path, error) from None
