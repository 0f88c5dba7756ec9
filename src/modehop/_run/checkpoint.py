"""Saving a job between its steps, and refusing to resume a different one."""

from __future__ import annotations

import time
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array, Mask, State
from .._engine.states import States
from .._evaluation.evaluator import Tally
from .._results.draws import Draws
from .._results.report import Report
from .._storage import records, tree
from .._storage.archive import Archive
from . import borders
from .job import Job
from .journal import Journal
from .options import described

# A save copies the new draws a few times, so they are never left to pile up.
SMALL_SAVE, UNSAVED_SHARE = 2**22, 1 / 32  # in bytes, and of all the draws
WITNESSES = 3  # of each kind, evaluated again on resuming
NOT_SAVED = (
    "the checkpoint was not saved: {reason}. Any earlier save is whole. The run goes on, and its "
    "result can be kept with result.save"
)


@dataclass
class Snapshot:
    """A run between two steps."""

    report: Report
    settings: State
    job: State
    sweeps: int  # since warm-up ended
    counts: Tally
    set_aside: int = 0  # draws at the start of the file, from before the job was last reopened
    interim: State = field(default_factory=dict)  # draws for `load` that are not yet the run's


class Checkpoint:
    def __init__(self, path: Path, job: Job[Any], draws: Draws, journal: Journal) -> None:
        self.path, self.job, self.draws, self.journal = path, job, draws, journal
        self.settings = described(
            {**job.settings(), **job.evaluator.target._settings(), **job.options.settings()}
        )
        self.archive = Archive(path)
        self._marked: tuple[bytes, int] | None = None
        self._saved_draws = self._set_aside = 0
        self._offered_draws = 0  # to the last save, which may have failed
        self._preamble = b""  # draws that are to go before the run's own
        self.due = -np.inf
        self._began = time.monotonic()  # as if all calls had followed one another
        self._border: tuple[Array, Mask] | None = None
        self._failure: str | None = None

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
        self._compare_border(saved["journal"].get("border"))
        evaluator.restore(snapshot.counts)
        self._saved_draws = self._offered_draws = self.draws.count
        self._set_aside = snapshot.set_aside
        self._began -= saved["journal"].get("seconds", 0)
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
                    point = self.job.evaluator.user_points(few.points[i]).tolist()
                    raise self._refuse(
                        f"the density has changed. {name} was {then[i]} at "
                        f"{point or 'a saved state'}, and is now {now[i]}"
                    )
        density.prior_floor = floor

    def _compare_border(self, border: tuple[Array, Mask] | None) -> None:
        constraint = self.job.evaluator.constraint
        if border is None or constraint is None:
            return
        points, allowed = self._border = border
        with np.errstate(all="ignore"):
            changed = np.flatnonzero(constraint.allows(points) != allowed)
        for i in changed[:1]:
            then, now = ("true", "false") if allowed[i] else ("false", "true")
            raise self._refuse(
                f"the constraint has changed. It was {then} at {points[i].tolist()}, "
                f"and is now {now}"
            )

    def _find_border(self) -> None:
        evaluator = self.job.evaluator
        if self._border is None and evaluator.constraint and evaluator.target._prior is None:
            for states in self.job.witnesses()[:1]:
                self._border = borders.probes(evaluator, states.points[0])

    def mark(self, sweeps: int, report: Report, columns: State) -> None:
        """Take a copy of the job between two steps. A save writes that, and the journal since.

        `load` is to show this report, and any of these draws that are not the run's own.
        """
        self._find_border()
        counts = self.job.evaluator.tally()
        job = records.to_plain(self.job.export())
        interim = _beyond(columns, self.draws.count)
        snapshot = Snapshot(report, self.settings, job, sweeps, counts, self._set_aside, interim)
        packed = tree.pack(records.to_plain(snapshot))
        self.journal.clear()
        self._marked = packed, self.draws.count

    def amend(self, report: Report, columns: State) -> None:
        """Have the copy show this answer, though the job may have gone on since it was taken."""
        if self._marked is not None:
            packed, count = self._marked
            snapshot = records.from_plain(Snapshot, tree.unpack(packed)[0])
            snapshot.report = report
            snapshot.interim = _beyond(columns, count)
            self._marked = tree.pack(records.to_plain(snapshot)), count

    def set_aside(self, fresh: Draws) -> None:
        """Leave the draws so far at the start of the file, and go on with these instead."""
        self._preamble += self._chunk(self.draws.count)
        self._set_aside += self.draws.count
        self._take(fresh)

    def rewrite(self, draws: Draws, earlier: Array | None) -> None:
        """The next save replaces the whole file, with these draws after those set aside."""
        self.archive.close()
        self.archive = Archive(self.path, overwrite=True)
        self._preamble = b"" if earlier is None else tree.pack({"draws": earlier})
        self._set_aside = 0 if earlier is None else earlier.shape[1]
        self._take(draws)

    def _take(self, draws: Draws) -> None:
        self._marked = None
        self.draws = draws
        self._saved_draws = self._offered_draws = 0

    def close(self) -> None:
        self.archive.close()

    @property
    def draws_pile_up(self) -> bool:
        waiting = self.draws.bytes_from(self._offered_draws)
        return waiting > SMALL_SAVE and waiting > UNSAVED_SHARE * self.draws.bytes_from(0)

    def _chunk(self, count: int) -> bytes:
        """The draws up to this count that the file lacks."""
        if count <= self._saved_draws:
            return b""
        return tree.pack(self.draws.between(self._saved_draws, count))

    def save(self) -> None:
        """Write the copy. If that fails it warns, and the next save makes up for it."""
        if self._marked is None:
            return
        (state, count), self._marked = self._marked, None  # a save that is cut short is not retried
        since = self.journal.export()
        since |= {"border": self._border, "seconds": time.monotonic() - self._began}
        failure = None
        try:
            self.archive.save(self._preamble + self._chunk(count), state + tree.pack(since))
        except OSError as error:
            failure = error.strerror
        else:
            self._preamble = b""
            self._saved_draws = count
        self._offered_draws = count
        self._marked = state, count
        self.due = time.monotonic() + self.job.options.checkpoint_every
        is_news, self._failure = failure not in (None, self._failure), failure
        if is_news:
            warnings.warn(NOT_SAVED.format(reason=failure), RuntimeWarning, stacklevel=2)


def _beyond(columns: State, count: int) -> State:
    """The draws after so many, if there are any."""
    if not columns or columns["draws"].shape[1] <= count:
        return {}
    return {name: column[:, count:] for name, column in columns.items()}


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
