"""The size of the next round of each kind, as a pure function of a `Status`."""

from __future__ import annotations

from collections.abc import Iterable

from .status import MANY_DIMENSIONS, Kind, Round, Status

SMALLEST = 0.3, 0.08, 0.1, 0.3, 0.3  # of its first size, that a round of each kind needs
ROUND_SHARE = 0.75  # of what is spare, at most, so that a round's fits are paid for too
ONE_PEAK_SURVEY = 0.4  # of the usual size, where the climbs have found only one smooth peak
MOST_MENDS, MOST_ROUNDS = 3, 40  # in a row; and in a run


def wanted_size(status: Status, kind: Kind) -> float:
    """Twice the last round of this kind, so that the next is a fair check on all before it."""
    first = status.first_sizes[kind]
    has_one_peak = status.search.smooth and status.search.peaks <= status.search.symmetries
    if kind == Kind.SURVEY and has_one_peak and status.dim <= MANY_DIMENSIONS:
        first *= ONE_PEAK_SURVEY
    return max([first, *(2 * each.size for each in status.rounds if each.kind == kind)])


def affordable(status: Status, kinds: Iterable[Kind], spare: float) -> Round | None:
    """A round of the first of these kinds that is large enough to tell anything new."""
    for kind in kinds:
        if all(each.kind == kind == Kind.MEND for each in status.rounds[-MOST_MENDS:]):
            kind = Kind.SURVEY
        least = SMALLEST[kind] * status.first_sizes[kind]
        if kind == Kind.SURVEY and status.search.surveys:  # half the size of the last
            least = max(least, max(each.size for each in status.rounds if each.kind == kind) / 2)
        if ROUND_SHARE * spare >= least and len(status.rounds) < MOST_ROUNDS:
            return Round(kind, min(wanted_size(status, kind), ROUND_SHARE * spare))
    return None
