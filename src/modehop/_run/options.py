"""The arguments that ``sample`` and every sampler's ``run`` share."""

from __future__ import annotations

import dataclasses
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._checks import State

Seed = Any  # whatever numpy.random.default_rng takes
PathLike = str | os.PathLike[str]
MOST_CHAINS = 100_000  # the largest published populations have some thousands


@dataclass
class Options:
    draws: int | None
    chains: int
    thin: int
    max_evals: int | None
    max_time: float | None
    checkpoint: PathLike | None
    checkpoint_every: float
    rng: Seed
    threads: int | None
    pool: Any
    progress: bool | None
    pool_size: int | None = None
    ess: int | None = None

    def __post_init__(self) -> None:
        self.chains, self.thin = (
            _checks.count("chains", self.chains, most=MOST_CHAINS),
            _checks.count("thin", self.thin),
        )
        for name in ("draws", "ess", "max_evals", "threads", "pool_size"):
            setattr(self, name, _checks.optional_count(name, getattr(self, name)))
        if self.max_time is not None:
            _checks.within("max_time", self.max_time, 0, np.inf, closed=True)
        _checks.within("checkpoint_every", self.checkpoint_every, 0, np.inf, closed=True)
        if not isinstance(self.checkpoint, str | os.PathLike | None):
            raise TypeError(f"checkpoint must be a path, got {self.checkpoint!r}")
        given = self.rng
        if isinstance(given, np.random.RandomState):
            given = given.randint(2**31, size=4)
        try:
            self.entropy = np.random.default_rng(given).integers(2**63, size=4)
        except (TypeError, ValueError) as error:
            raise type(error)(f"rng must be a seed or a Generator, got {self.rng!r}") from None

    @property
    def spends_all(self) -> bool:
        """Whether max_evals sets the run's length, and is not just a cap."""
        return self.max_evals is not None and self.draws is None and self.ess is None

    @property
    def leaves_length_open(self) -> bool:
        """Whether the job is to say how many draws are enough."""
        return self.max_evals is None and self.draws is None and self.ess is None

    @property
    def most_draws(self) -> int | None:
        """Of each chain, in the result. Beside ``ess``, ``draws`` is only the least."""
        return None if self.ess else self.draws

    def new_rng(self) -> np.random.Generator:
        return np.random.Generator(np.random.PCG64(self.entropy))

    def settings(self) -> State:
        """What a resumed run must share with the first. A Generator has moved on by then."""
        stateful = np.random.Generator | np.random.BitGenerator | np.random.RandomState
        seeded = self.rng is not None and not isinstance(self.rng, stateful)
        return {"chains": self.chains, "thin": self.thin, "rng": self.entropy if seeded else None}


def described(value: Any) -> Any:
    """A choice as plain values that can be saved and compared. Functions all look alike."""
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"kind": type(value).__name__, **described(fields)}
    if isinstance(value, dict):
        return {name: described(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [described(item) for item in value]
    if callable(value):
        return "function"
    return value if isinstance(value, int | float | str | None) else np.asarray(value).tolist()
