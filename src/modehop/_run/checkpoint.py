"""Saving a job between its steps, and refusing to resume a different one."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array, State
from .._engine.states import States
from .._evaluation.evaluator import Tally
from .._results.draws import Draws
from .._results.report import Report
from .._storage import records, tree
from .._storage.archive import Archive
from .job import Job
from .journal import Journal
from .options import described

# A save copies the new draws a few times, so they are never left to pile up.
SMALL_SAVE, UNSAVED_SHARE = 2**21, 1 / 32  # in bytes, and of all the draws
WITNESSES = 3  # of each kind, evaluated again on resuming


@dataclass
class Snapshot:
    """A run between two steps."""

    report: Report
    settings: State
    job: State
    sweeps: int  # since warm-up ended
    counts: Tally
    set_aside: int = 0  # draws at the start of the file, from before the job was last reopened
    interim: State = field(default_factory=dict)  # the columns of a round's draws, in warm-up


class Checkpoint:
    def __init__(self, path: Path, job: Job[Any], draws: Draws, journal: Journal) -> None:
        self.path, self.job, self.draws, self.journal = path, job, draws, journal
        self.settings = described(
            {**job.settings(), **job.evaluator.target._settings(), **job.options.settings()}
        )
        self.archive = Archive(path)
        self._marked: tuple[bytes, int] | None = None
        self._saved_draws = self._set_aside = 0
        self._preamble, self.due = b"", -np.inf

    def resume(self) -> Snapshot | None:
        """Restore the job from the file, if there is one."""
        contents = self.archive.read()
        if contents is None:
            return None
        chunks, saved = contents
        if "job" not in saved:
            raise ValueError(
                f"{self.path} is a saved result, not a checkpoint; choose another path"
            )
        snapshot, evaluator = records.from_plain(Snapshot, saved), self.job.evaluator
        self._compare_settings(snapshot.settings)
        spent = snapshot.counts.n_evals + len(saved["journal"]["keys"])
        if spent > evaluator.limit:
            raise ValueError(
                f"max_evals is {evaluator.limit}, but the run in {self.path} has already made "
                f"{spent} evaluations. modehop.load reads it as it is"
            )
        for chunk in chunks:
            self.draws.append(chunk)
        self.job.restore(records.from_plain(type(self.job.state), snapshot.job))
        self.journal.restore(saved["journal"])
        evaluator.restore(snapshot.counts)
        self._compare_density()
        evaluator.restore(snapshot.counts)
        self._saved_draws, self._set_aside = self.draws.count, snapshot.set_aside
        self.due = time.monotonic() + self.job.options.checkpoint_every
        return snapshot

    def _refuse(self, reason: str) -> ValueError:
        return ValueError(
            f"{self.path} is the checkpoint of another run: {reason}. It was left as it is; "
            "delete it or choose another path to start afresh"
        )

    def _compare_settings(self, saved: State) -> None:
        for name, then in saved.items():
            now = self.settings.get(name)
            if name == "rng" and None not in (then, now) and then != now:
                raise self._refuse("its rng was seeded differently")
            if name != "rng" and not _same(then, now, 1e-6 if name == "prior" else 1e-13):
                raise self._refuse(f"{name} was {_brief(then)} and is now {_brief(now)}")

    def _compare_density(self) -> None:
        """Evaluate a few saved states again. These are not counted."""
        witnesses, density = self.job.witnesses(), self.job.evaluator.density
        floor, density.prior_floor = density.prior_floor, -np.inf
        if self.journal.recent is not None:
            points, values = self.journal.recent
            witnesses.append(States(points, values, np.full(len(values), np.nan)))
        for states in witnesses:
            few = states.select(np.arange(len(states.values))[:WITNESSES])
            _, values, priors = density(few.points, few.objects)
            for name, now, then in (
                ("log_prob", values, few.values),
                ("log_prior", priors, few.priors),
            ):
                differs = ~np.isclose(
                    now, then, rtol=1e-9, atol=1e-6 + 8 * self.job.evaluator.noise
                ) & ~np.isnan(then)
                for i in np.flatnonzero(differs)[:1]:
                    raise self._refuse(
                        f"the density has changed. {name} was {then[i]} at "
                        f"{few.points[i].tolist() or 'a saved state'}, and is now {now[i]}"
                    )
        density.prior_floor = floor

    def mark(self, sweeps: int, report: Report, interim: State) -> None:
        """Take a copy of the job between two steps, which is what ``save`` writes."""
        counts = self.job.evaluator.tally()
        job = records.to_plain(self.job.export())
        self._hold(Snapshot(report, self.settings, job, sweeps, counts, self._set_aside, interim))

    def _hold(self, snapshot: Snapshot) -> None:
        self._marked = tree.pack(records.to_plain(snapshot)), self.draws.count

    def amend(self, report: Report) -> None:
        """Change the copy's report alone, as the job may have stopped in the middle of a step."""
        if self._marked is not None:
            snapshot = records.from_plain(Snapshot, tree.unpack(self._marked[0])[0])
            snapshot.report = report
            self._hold(snapshot)

    def set_aside(self, fresh: Draws) -> None:
        """Settle the draws so far in the file, and go on with these instead."""
        self.save()
        self._set_aside += self.draws.count
        self.draws, self._saved_draws, self._marked = fresh, 0, None

    def rewrite(self, draws: Draws, earlier: Array | None) -> None:
        """The next save replaces the whole file, with these draws after those set aside."""
        self.archive.close()
        self.archive = Archive(self.path, overwrite=True)
        self._preamble = b"" if earlier is None else tree.pack({"draws": earlier})
        self._set_aside = 0 if earlier is None else earlier.shape[1]
        self.draws, self._saved_draws, self._marked = draws, 0, None

    def close(self) -> None:
        self.archive.close()

    def is_due(self, now: float) -> bool:
        unsaved = self.draws.bytes_from(self._saved_draws)
        return now >= self.due or unsaved > max(
            SMALL_SAVE, UNSAVED_SHARE * self.draws.bytes_from(0)
        )

    def save(self) -> None:
        if self._marked is None:
            return
        (state, count), self._marked = self._marked, None  # a save that is cut short is not retried
        fresh = self.draws.between(self._saved_draws, count)
        chunk = tree.pack(fresh) if count > self._saved_draws else b""
        self.archive.save(self._preamble + chunk, state + tree.pack(self.journal.export()))
        self._preamble = b""
        self._saved_draws, self._marked = count, (state, count)
        self.due = time.monotonic() + self.job.options.checkpoint_every


def _same(then: Any, now: Any, rounding: float) -> bool:
    """A later release may add settings, or work a prior's quantiles out otherwise."""
    if isinstance(then, dict) and isinstance(now, dict):
        return all(_same(item, now.get(name), rounding) for name, item in then.items())
    if isinstance(then, list) and isinstance(now, list):
        return len(then) == len(now) and all(map(_same, then, now, [rounding] * len(now)))
    if isinstance(then, float) and isinstance(now, float):
        return then == now or abs(then - now) < rounding * max(abs(then), rounding)
    return bool(then == now)


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) < 200 else text[:200] + "..."
