"""Chooses one copy of each solution to stand for all, and the maps that lead there."""

from __future__ import annotations

import numpy as np

from ..._checks import Array, Indices
from ..._engine.symmetry import Group
from ..._evaluation.evaluator import Evaluator
from ..._geometry import displacement
from ..._results.copies import Copies
from .frame import ModeFrame, with_logs

RESOLVED_WIDTHS = 5  # between copies, from which a parameter puts them in a sure order
NEARLY_HEAVIEST = 0.75  # of the heaviest solution's weight: noise might have put these first
MAP_PRECISION = 1e-6  # of a parameter's scale, to which a map must hold in the user's coordinates


def _user_maps(evaluator: Evaluator, frame: ModeFrame, group: Group, points: Array) -> Group | None:
    """The group as it acts on the user's parameters, unless a prior's map makes that nonlinear."""
    before = with_logs(evaluator.user_points(points), frame.logs)
    dim = before.shape[1]
    tolerances = MAP_PRECISION * np.maximum(frame.scales, MAP_PRECISION * abs(frame.origin))
    # A parameter comes from a source on the same scale, which is itself if others would also do.
    unlike = np.where(np.not_equal.outer(np.tile(frame.logs, 2), frame.logs), np.inf, 0)
    maps = []
    for after in with_logs(evaluator.user_points(group.images(points)), frame.logs):
        # (point, source under each sign, parameter): the shift that would be needed.
        needed = after[:, None] - np.hstack([before, -before])[..., None]
        gaps = displacement(needed, needed[0], evaluator.target._period)
        holds = abs(gaps).max(axis=0) + unlike <= tolerances
        if not holds.any(axis=0).all():
            return None
        options = (holds * (1 + np.eye(2 * dim, dim))).argmax(axis=0)
        shifts = needed[0, options, np.arange(dim)]
        shifts[abs(shifts) <= tolerances] = 0
        maps.append((options % dim, np.where(options < dim, 1.0, -1), shifts))
    return Group(*map(np.array, zip(*maps, strict=True)))


def _in_order(centres: Array, widths: Array, maps: Group) -> tuple[int, float]:
    """The copy whose first well-resolved parameters ascend, or are positive if they are mirrored.

    The second value is how many widths apart the copies lie in those parameters.
    """
    spreads = np.ptp(centres, axis=0) / widths
    families = maps.sources.min(axis=0)  # equal for parameters that are exchanged
    spreads = np.array([spreads[families == family].mean() for family in families])
    order = np.argsort(-np.minimum(spreads, RESOLVED_WIDTHS), kind="stable")
    keys = np.where((maps.signs < 0).any(axis=0), -centres, centres)
    return int(np.lexsort(keys.T[order[::-1]])[0]), float(spreads[order[0]])


def copies_of(
    evaluator: Evaluator,
    frame: ModeFrame,
    group: Group,
    action: Indices,
    masses: Array,
    locations: Array,
    draws: Array,
) -> Copies | None:
    """Which modes are copies of which, or None if there are no copies that can be folded.

    ``action[g, mode]`` is a mode's image. ``draws`` are working points of the heaviest cell.
    """
    if (action == action[0]).all():
        return None
    maps = _user_maps(evaluator, frame, group, draws)
    if maps is None:
        return None
    period = evaluator.target._period
    centres = with_logs(evaluator.user_points(locations), frame.logs)
    user = with_logs(evaluator.user_points(draws), frame.logs)
    widths = displacement(user, user[0], period).std(axis=0)
    log_widths = np.log(np.maximum(widths, MAP_PRECISION * frame.scales))
    # Exchangeable parameters share a width, so that the choice does not hang on the labelling.
    widths = np.exp(log_widths[maps.sources].mean(axis=0))

    # Noise must not choose between solutions of about one weight, so the most spread out leads.
    orbits = [np.unique(action[:, mode]) for mode in np.unique(action.min(axis=0))]
    copied = [orbit for orbit in orbits if len(orbit) > 1]
    heaviest = max(masses[orbit].sum() for orbit in copied)
    heavy = [orbit for orbit in copied if masses[orbit].sum() > NEARLY_HEAVIEST * heaviest]
    leading = max(heavy, key=lambda orbit: _in_order(centres[orbit], widths, maps)[1])
    leader = leading[_in_order(centres[leading], widths, maps)[0]]

    # The copies nearest to the leader are chosen, so what solutions share has the same names.
    originals = np.arange(len(masses))
    for orbit in orbits:
        gaps = displacement(centres[orbit], centres[leader], period) / widths
        originals[orbit] = orbit[np.log1p(gaps**2).sum(axis=1).argmin()]
    chosen = maps.select((action == originals).argmax(axis=0))
    return Copies(originals, chosen.sources, chosen.signs, chosen.shifts, frame.logs)
