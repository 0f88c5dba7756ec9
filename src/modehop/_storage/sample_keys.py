"""The saved keys of the state of ``sample``, and its conversion from format 1."""

from __future__ import annotations

import numpy as np

from .._checks import State
from .keys import JOB, saved_as

KEYS = {
    "AutoState": JOB
    | saved_as("budget rounds chain prior_floor goal warnings frozen_at old_betas"),
    "Rounds": saved_as(
        "budget unit spends_all survey learner peaks waiting size batch fits evidences populations "
        "population_evidence trend sheet sought_sheet began_at"
    ),
    "Sheet": saved_as("settling survey"),
    "Settling": saved_as("axes guess steps reach cost"),
    "Trend": saved_as("log_evidences errors efficiencies"),
    "Survey": saved_as(
        "group leads peaks origin searched predictable betas move_rates overlaps prior_draws "
        "climbs_lead valley_probes last_strike"
    ),
    "Origin": saved_as("marginals centre tethers"),
    "Learner": saved_as(
        "parts beta walkers families steps store hotter hotter_share marginals marginal_share "
        "unsearched patience efficiency acceptance log_evidence error excess"
    ),
    "Part": saved_as("fit effort share stray"),
    "Steps": saved_as("sizes rates"),
    "Store": saved_as("batches"),
    "Drawn": saved_as("reference size states counts log_references"),
    "Chain": saved_as(
        "reference labels locations heights current stride ahead proposed accepted log_sums "
        "top_weights heaviest sheet settled"
    ),
    "Reference": saved_as("fits marginals shares parents"),
    "Fit": saved_as("transport mixture group"),
    "Marginals": saved_as("edges"),
    "Group": saved_as("sources signs shifts"),
    "Transport": saved_as("unfolding period features shears"),
    "Unfolding": saved_as("walls knees"),
    "Features": saved_as("period knots plain_knots"),
    "Shear": saved_as("axis centre bearing log_spread limits linear"),
    "Series": saved_as("terms coefficients"),
}


def from_format_1(job: State) -> State:
    """The ``job`` of a format-1 checkpoint of ``sample``, under the keys of format 2.

    One that was drawing goes on from the same mixture. One in warm-up starts its search again.
    """
    saved = {key: job[key] for key in (*JOB.values(), "budget") if key in job}
    if job["phase"] != "sample":
        return saved | {"phase": "explore"}
    mixture, dim = job["mixture"], job["locations"].shape[1]
    unfolding = {"walls": np.outer([-np.inf, np.inf], np.ones(dim)), "knees": np.zeros((2, dim))}
    fit = {
        "transport": {"unfolding": unfolding, "period": mixture["period"]},
        "mixture": mixture,
        "group": {
            "sources": np.arange(dim)[None],
            "signs": np.ones((1, dim)),
            "shifts": np.zeros((1, dim)),
        },
    }
    chain = {
        "reference": {
            "fits": [fit],
            "marginals": None,
            "shares": np.ones(1),
            "parents": [np.arange(len(job["owners"]))],
        },
        "labels": job["owners"][None],
        "locations": job["locations"],
        "heights": None,
        "current": job["current"],
    }
    return saved | {
        "chain": chain,
        "goal": job["goal"],
        "warnings": list(job["doubts"]),
        "budget": 10 * job["budget"],  # where a run with no max_evals used to stop
        "old_betas": job["mixture_betas"],
    }
