"""How `sample` shares out its evaluations, and when it is content."""

from __future__ import annotations

# Budgets of the first round, in units of `unit`.
CLIMBS = 1.6  # a few dozen climbs, and as many evaluations again for probes
SYMMETRIES = 0.3
MOST_CLIMBING = (
    8.0,
    0.35,
)  # units, and share of the budget, to which several modes extend the climbs
VALLEYS = 1.5  # a sweep or two of probes, for modes under the tails of those known
# Evaluations, as in many dimensions more would not strike; and share of a budget that fits need.
MOST_VALLEYS = 12_000, 0.03
POPULATION = 11.0  # at most: a level whose fit is efficient takes less
LATE_CLIMBS = 0.6  # from the population's hot walkers, which saw modes that it then lost
SCANS = 3.0  # at most: where no coordinate is rugged, they take next to nothing
ECHOES = 1.0  # at most: a few hundred images of each weighty peak, and a few climbs
LAST_EXPLORERS = ("scans", SCANS), ("echoes", ECHOES)  # which start from the best peaks
FIRST_EXPLORERS = (
    ("climbs", CLIMBS),
    ("symmetries", SYMMETRIES),
    ("valleys", VALLEYS),
    ("population", POPULATION),
    ("climbs", LATE_CLIMBS),
    *LAST_EXPLORERS,
)
FIRST_BATCH = 0.25  # of draws from a new reference
FIRST_ROUND = 24.0  # all of that and the final chain; a smaller max_evals shrinks the unit

ROUND_GROWTH = 1.5  # so that a round is a fair check on those before it
EXPLORERS_SHARE = 0.55  # of what warm-up has left, the rest being for fits
LEAST_FOR_A_SHEET = 25.0  # units, as each of its points costs several evaluations
BLIND = 1.0  # in log evidence that a population missed, and climbs then found
NEEDLE = 10.0  # likewise, beyond which a population on a sheet would miss the same mass
BATCH_GROWTH = 1.5
LARGEST_BATCH = 60_000  # beyond, a refit gains more than further draws would
MOST_FITS = 12  # in a round
CLIMBS_SHARES = 0.12, 0.5  # of a later round, as the climbs have stopped finding mass or not
VALLEYS_SHARE = 0.6  # of a round that only looks further, if the known modes are well fitted
SCANS_SHARE = 0.15  # of a later round
SEARCH_SHARE = 0.45  # of max_evals, spent on looking further even after every check has passed
MOST_SEARCH = 400.0  # units, beyond which a larger max_evals only buys draws
FINAL_SHARES = 0.15, 0.35  # of the budget, kept back for the final chain

# With no max_evals, a run ends when its errors are below these.
WANTED_ESS, WANTED_WEIGHT_ERROR, WANTED_EVIDENCE_ERROR = 1000, 0.015, 0.03
WANTED_DRAWS = 3000  # effective proposals, which about give those errors
FIRST_GOAL = 1000  # draws a chain

WEIGHTY = 0.02  # the share of the mass that must not be missed
MINOR = 5e-4  # of the mass; less is too seldom struck to matter, even if the fit lacks it
MINOR_SEARCH = 0.3  # of the budget, beyond which scans go on only for a higher peak
CHASE_SHARE, MOST_CHASED = 0.12, 16  # of a batch, for climbs from so many of its freak weights
STRAY = 0.004  # of the mass, found outside the fit, at which a small batch more is worth its cost
AGREEMENT = 0.05  # in log evidence between two rounds, beyond twice their error
TRUSTED = 0.1  # the efficiency at which one population is believed without a second
RUGGED = 0.3  # the share of climbs that find a new peak, at which it is not


def unit(dim: int) -> int:
    """A climb and a fit both cost more in more dimensions."""
    return 1000 * (dim + 4)


def default_budget(dim: int) -> int:
    """The most that a run spends, unless max_evals says otherwise."""
    return min(100 * unit(dim), max(1_000_000, int(FIRST_ROUND) * unit(dim)))
