"""A study's checkpoint: its settings, and a chunk for each finished run."""

from __future__ import annotations

import numbers
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._checks import State
from .._storage import records, tree
from .._storage.archive import Archive
from .experiment import MODEL_OPTIONS, Experiment, Outcome, draw_prior

PRIOR_PROBES = 16  # draws, which tell one prior from another
HARMLESS_OPTIONS = frozenset({"threads", "checkpoint_every"})  # which change no draw


def is_same_height(one: float, other: float) -> bool:
    """Whether two log likelihoods differ by no more than a model's rounding might."""
    return bool(np.isclose(one, other, rtol=1e-9, atol=1e-3))


def _settings(experiment: Experiment) -> State:
    target = experiment.model()
    budget = {
        name: float(value)
        for name, value in experiment.options.items()
        if isinstance(value, numbers.Real) and name not in MODEL_OPTIONS | HARMLESS_OPTIONS
    }
    return {
        "entropy": experiment.entropy,
        "names": list(target.names),
        "period": target._period,
        "prior": draw_prior(target, PRIOR_PROBES, np.random.default_rng(0))[1],
        "options": budget,
    }


class Ledger:
    """The file, which this process alone writes. A run that raised is left out, to be retried."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.archive = Archive(path)
        self._state = b""

    def resume(self, experiment: Experiment, seeded: bool) -> tuple[Experiment, list[Outcome]]:
        """The finished runs. Unless it was ``seeded``, the experiment takes the file's seed."""
        settings = _settings(experiment)
        finished = []
        if contents := self.archive.read():
            chunks, saved = contents
            if "study" not in saved:
                raise self._refusal("it holds a single run")
            if not seeded:
                settings["entropy"] = saved["study"]["entropy"]
                experiment = replace(experiment, entropy=settings["entropy"])
            self._compare_settings(saved["study"], settings)
            finished = [records.from_plain(Outcome, chunk) for chunk in chunks]
            self._compare_model(experiment, finished[0])
        no_journal = tree.pack(None)
        self._state = tree.pack({"study": settings}) + no_journal
        return experiment, finished

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"{self.path} is not the checkpoint of this study: {reason}. It was left as it is; "
            "delete it or choose another path to start afresh"
        )

    def _compare_settings(self, then: State, now: State) -> None:
        if then["entropy"] != now["entropy"]:
            raise self._refusal("its rng was seeded differently")
        for name in ("names", "options"):
            if then[name] != now[name]:
                raise self._refusal(f"its {name} were {then[name]}, and are now {now[name]}")
        for name in ("prior", "period"):
            if not np.allclose(then[name], now[name], rtol=1e-6, atol=0):
                raise self._refusal("its prior was different")

    def _compare_model(self, experiment: Experiment, outcome: Outcome) -> None:
        height = experiment.injection(outcome.number).height()
        if not is_same_height(height, outcome.height):
            raise self._refusal(
                f"simulate or log_likelihood has changed. The log likelihood at the truth of run "
                f"{outcome.number} was {outcome.height}, and is now {height}"
            )

    def add(self, outcome: Outcome) -> None:
        if outcome.error is None:
            self.archive.save(tree.pack(records.to_plain(outcome)), self._state)

    def close(self) -> None:
        self.archive.close()
