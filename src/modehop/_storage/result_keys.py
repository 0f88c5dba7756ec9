"""The saved keys of a result. See `keys`."""

from __future__ import annotations

from .keys import saved_as

KEYS = {
    "Report": saved_as(
        "betas swap_rates swaps_in_chain useful_swaps round_trips locations heights travel stats "
        "warnings log_evidence log_evidence_error mixture_betas chains names lower period fixed "
        "n_evals n_nan stopped borders copies upper logarithmic prior_transform "
        "copy_counts unfolded warming_up shapes constrained description best_fit "
        "marginals support walls calling dropped"
    ),
    "PriorMarginals": saved_as("deciles ends"),
    "Support": saved_as("lower upper freedom ascending whole hole_columns hole_values tied"),
    "Calling": saved_as(
        "has_prior vectorized batch_size pass_dict whole returns_gradient has_arguments"
    ),
    "Dropped": saved_as("points log_shares"),
    "BestFit": saved_as("point log_likelihood"),
    "Description": saved_as("dims coords observed unnormalised"),
    "Copies": saved_as("originals sources signs shifts logs"),
}
