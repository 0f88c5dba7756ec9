"""A base for dataclasses whose every field is an array with a row for each item."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np

from .._checks import Indices, Mask


class Rows:
    """Indexing and joining act on all of the fields together."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Indices | Mask | slice) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def __setitem__(self, rows: Indices | Mask, new: Self) -> None:
        for name, column in vars(new).items():
            getattr(self, name)[rows] = column

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))
