"""The saved keys of a result. See `keys`."""

from __future__ import annotations

from .keys import saved_as

KEYS = {
    "Report": saved_as(
        "betas swap_rates swaps_in_chain useful_swaps round_trips locations heights travel stats "
        "warnings log_evidence log_evidence_error mixture_betas chains names lower period fixed "
        "n_evals n_nan stopped borders copies upper logarithmic prior_transform "
        "copy_counts unfolded warming_up shapes constrained description best_fit"
    ),
    "BestFit": saved_as("point log_likelihood"),
    "Description": saved_as("dims coords observed unnormalised"),
    "Copies": saved_as("originals sources signs shifts logs"),
}
