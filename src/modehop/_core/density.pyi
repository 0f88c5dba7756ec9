from typing import Any

from .._checks import Array

class Density:
    mapper: Any
    error: BaseException | None
    nan_point: Array
    n_evals: int
    n_nan: int
    has_blobs: bool
    threads: int
    def __init__(
        self, log_prob: Any, log_prior: Any, dim: int, box: Array, vectorized: bool, opaque: bool
    ) -> None: ...
    @property
    def native(self) -> bool: ...
    def watch(self, watcher: Any) -> None: ...
    def __call__(
        self, points: Array, objects: list[Any] | None = None, prior_only: bool = False
    ) -> tuple[Array, Array, Array]: ...
