"""Chooses one copy of each solution to stand for all, and the maps that lead there."""

from __future__ import annotations

import numpy as np

from ..._checks import Array, Indices
from ..._engine.symmetry import Group
from ..._evaluation.evaluator import Evaluator
from ..._geometry import displacement
from ..._results.copies import Copies
from .frame import Frame

RESOLVED = 5  # widths between copies, from which a parameter puts them in a sure order
RIVAL = 0.75  # of the heaviest solution's weight
EXACT = 1e-6  # of a parameter's scale, to within which a map must hold in the user's coordinates


def _user_maps(evaluator: Evaluator, frame: Frame, group: Group, points: Array) -> Group | None:
    """The group as it acts on the user's parameters, unless a prior's map makes that nonlinear."""
    if not evaluator.mapped:
        return group
    before = frame.logged(evaluator.user_points(points))
    period = evaluator.target._period
    dim = before.shape[1]
    scales = np.maximum(frame.scales, EXACT * abs(frame.origin))
    found = []
    for after in frame.logged(evaluator.user_points(group.images(points))):
        changed = np.flatnonzero((abs(after - before) > EXACT * scales).any(axis=0))
        sources = np.arange(dim)
        signs = np.ones(dim)
        shifts = np.zeros(dim)
        for i in changed:
            # (point, option): what is left of the image after each source, under each sign.
            rest = after[:, [i]] - np.hstack([before[:, changed], -before[:, changed]])
            misses = abs(displacement(rest, rest[0], np.full(rest.shape[1], period[i]))).max(axis=0)
            misses[np.tile(frame.logs[changed] != frame.logs[i], 2)] = np.inf
            if misses.min() > EXACT * scales[i]:
                return None
            mirrored, source = divmod(int(misses.argmin()), len(changed))
            sources[i] = changed[source]
            signs[i] = 1 - 2 * mirrored
            shift = rest[0, misses.argmin()]
            shifts[i] = shift if abs(shift) > EXACT * scales[i] else 0
        found.append((sources, signs, shifts))
    return Group(*map(np.array, zip(*found, strict=True)))


def _in_order(centres: Array, widths: Array, maps: Group) -> tuple[int, float]:
    """The copy whose first well-resolved parameters ascend, or are positive if they are mirrored.

    Also how far its copies lie apart in those.
    """
    resolved = np.ptp(centres, axis=0) / widths
    families = maps.sources.min(axis=0)
    resolved = np.array([resolved[families == family].mean() for family in families])
    order = np.argsort(-np.minimum(resolved, RESOLVED), kind="stable")
    keys = np.where((maps.signs < 0).any(axis=0), -centres, centres)
    return int(np.lexsort(keys.T[order[::-1]])[0]), float(resolved[order[0]])


def copies_of(
    evaluator: Evaluator,
    frame: Frame,
    group: Group,
    action: Indices,
    masses: Array,
    locations: Array,
    draws: Array,
) -> Copies | None:
    """``action[g, mode]`` is a mode's image. ``draws`` are working points of the heaviest cell."""
    if (action == action[0]).all():
        return None
    maps = _user_maps(evaluator, frame, group, draws)
    if maps is None:
        return None
    period = evaluator.target._period
    centres, user = (frame.logged(evaluator.user_points(x)) for x in (locations, draws))
    widths = displacement(user, user[0], period).std(axis=0)
    # Exchangeable parameters share a width, so that the choice does not hang on the labelling.
    widths = np.exp(np.log(np.maximum(widths, EXACT * frame.scales))[maps.sources].mean(axis=0))
    orbits = [np.unique(action[:, mode]) for mode in np.unique(action.min(axis=0))]
    # Noise must not choose between solutions of about one weight, so the most spread out leads.
    several = [orbit for orbit in orbits if len(orbit) > 1]
    heaviest = max(masses[orbit].sum() for orbit in several)
    rivals = [orbit for orbit in several if masses[orbit].sum() > RIVAL * heaviest]
    first = max(rivals, key=lambda orbit: _in_order(centres[orbit], widths, maps)[1])
    lead = first[_in_order(centres[first], widths, maps)[0]]
    originals = np.arange(len(masses))
    for orbit in orbits:  # what two solutions share goes under the same names
        gaps = displacement(centres[orbit], centres[lead], period) / widths
        originals[orbit] = orbit[np.log1p(gaps**2).sum(axis=1).argmin()]
    chosen_maps = maps.select((action == originals).argmax(axis=0))
    return Copies(originals, chosen_maps.sources, chosen_maps.signs, chosen_maps.shifts, frame.logs)
