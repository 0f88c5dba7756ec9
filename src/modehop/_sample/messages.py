"""The warning for each doubt of the policy. Each says what was seen, and what to try."""

from __future__ import annotations

from .status import Kind, Status

SHORT_SEARCH = (
    "The search for modes had only {s.search.evaluations:,} evaluations, too few to trust in "
    "{dimensions}: the draws are of the modes that it found, and others may exist. {enough}"
)
FEW_CLIMBS = (
    "The search could pay for only {s.search.climbs} climbs, too few to trust that it found every "
    "mode. {again}"
)
CLIMBS_DISAGREE = (
    "The searches disagree: the climbs ended in many places, and no search from the prior could be "
    "made, so modes may be missing. {again}"
)
BEST_UNEXPLAINED = (
    "A point was evaluated whose log density is {s.peak_fall:.0f} above the typical draw's, and "
    "the mass about it could not be weighed. The log evidence is only a lower bound. {again}"
)
UNWEIGHED = (
    "The search saw {s.fit.unweighed} places that may hold mass, and could not pay to weigh them. "
    "{again}"
)
MORE_THAN_PEAKS = (
    "The density is more than its peaks, and no search from the prior could be made: the draws are "
    "of what the climbs found, and more mass may exist. {enough}"
)
EVIDENCE_CHANGED = (
    "The last round of the search still changed the log evidence by {s.evidence_change:+.2g}, so "
    "more mass may be missing. {again}"
)
NEEDLES = (
    "The density has narrow peaks along some coordinate, and a search of this size can miss "
    "some. {again}{gradient}"
)
HARD_TO_FIT = (
    "The density is hard to fit: only {s.pilots.efficiency:.1%} of the proposals are effective, so "
    "mass may be missing. {again}"
)
MISSING_MASS = (
    "The importance weights are heavy-tailed: about {s.chain.missing_share:.0%} of the mass lies "
    "where the fit has almost none, in a tail or in modes that it lacks. {again}{ladder}"
)
HEAVY_TAIL = (
    "The importance weights are heavy-tailed (Pareto shape {s.chain.tail_index:.2f}), so much mass "
    "may lie where the fit has almost none. {again}"
)
FEW_JUMPS = (
    "Only about {s.chain.effective_jumps:.0f} of {s.chain.jumps:,} jumps through the fit count, "
    "too few to weigh the modes or to trust the log evidence. Raise max_evals.{gradient}"
)
NO_JUMPS = (
    "Only about {s.chain.effective_jumps:.0f} of {s.chain.jumps:,} jumps through the fit count, so "
    "the modes are not weighed, and the log evidence is only a lower bound. {again}{gradient}"
)
LOWER_BOUNDS = BEST_UNEXPLAINED, NO_JUMPS
AGAIN = "Double max_evals (a checkpoint then goes on), tighten the prior, or add starts to x0."


def worded(warning: str, status: Status) -> str:
    """A warning with the run's own figures, and the advice that suits it."""
    # Enough for climbs, a survey and the draws, unless the density is hard.
    enough = max(status.first_sizes[Kind.SURVEY] / 2, 4 * status.spent)
    gradient = "" if status.has_gradient else " A gradient would help."
    ladder = gradient if status.fit.levels else ""
    if status.chain and status.chain.divergences:
        ladder = " Some trajectories diverged, so smoother coordinates may help."
    return warning.format(
        s=status,
        dimensions="1 dimension" if status.dim == 1 else f"{status.dim} dimensions",
        enough=f"Raise max_evals to at least {round(enough, -3):,.0f}.",
        again=AGAIN,
        gradient=gradient,
        ladder=ladder,
    )
