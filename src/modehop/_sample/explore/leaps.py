"""Leaps from a known peak, which are climbed from where they land high and beyond a valley.

The explorers that use them differ only in where they leap to.
"""

from __future__ import annotations

import numpy as np

from ..._checks import Array, Indices
from ..._engine.states import States
from ..._evaluation.evaluator import Evaluator
from ..._geometry import displacement, row_norms
from ..._peaks.peak_list import PeakList
from ..._peaks.search import beyond_valley
from .first_fit import WEIGHTY
from .known import Known

TESTED_LEAPS, TESTED_SHARE = 16, 0.25  # the highest, that are tested: so many, and this share more
# In rank among so many leaps. Nearer starts would mostly climb to the same peak.
STARTS_APART, RANKING_LEAPS = 0.04, 64
MANY_LEAPS = 1500  # beyond which no more are tested
KNOWN_WIDTHS = 2.5  # within which a climb would only find a known peak again


class Leaper(PeakList):
    """The known peaks, with the best leaps from them, which it climbs from side by side."""

    def __init__(self, evaluator: Evaluator, known: Known) -> None:
        super().__init__(evaluator, known.peaks)
        self.known = known
        self.starts: list[States] = []

    def _new(self, states: States, axes: Indices | slice) -> States:
        """The states that lie under no copy of a known peak, as far as these coordinates tell."""
        images = self.known.group.images(states.points)
        new = np.ones(len(states.values), bool)
        for k in np.flatnonzero(self.flat == 0):
            gaps = displacement(images, self.points[k], self.evaluator.period)
            near = (abs(gaps) < KNOWN_WIDTHS * row_norms(self.factors[k]))[..., axes].all(axis=2)
            new &= ~near.any(axis=0) | (states.totals > self.heights[k])
        return states.select(np.flatnonzero(new))

    def leap(
        self, source: int, points: Array, most: int, axes: Indices | slice = np.s_[:]
    ) -> float:
        """Keep so many of these points. ``axes`` tell one peak from another; by default, all do.

        Returns the height that the better leaps reach.
        """
        states = States(*self.evaluator.parts(points[: self.evaluator.remaining // 2])).finite()
        tested = TESTED_LEAPS + int(TESTED_SHARE * min(len(points), MANY_LEAPS))
        states = self._new(states.select(np.argsort(-states.totals)[:tested]), axes)
        sources = np.full(len(states.values), source)
        apart = beyond_valley(self, states.points, states.totals, sources)
        among = points[:: 1 + len(points) // RANKING_LEAPS, axes]
        ranks = (among[:, None] < states.points[:, axes]).sum(axis=0)
        rows: list[int] = []
        while apart.any() and len(rows) < most:
            rows.append(int(apart.argmax()))
            apart &= (abs(ranks - ranks[rows[-1]]) > STARTS_APART * len(among)).any(axis=1)
        self.starts.append(states.select(np.array(rows, int)))
        return float(states.totals[-1]) if len(ranks) else -np.inf

    def climb(self, aimed: bool = False) -> bool:
        """Climb from all that have been kept. Returns whether a weighty peak was found."""
        began_at = self.evaluator.spent
        starts = States.joined(*self.starts)
        self.starts = []
        self.climb_afresh(starts.points, starts.totals, aimed)
        return bool(self.shares[self.found_at > began_at].sum() > WEIGHTY)
