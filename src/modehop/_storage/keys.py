"""The key under which each field of each dataclass is saved. These are the format.

To rename a field, list it here as ``new_name="old key"``. A new field needs a default.
A dataclass that is not listed may be only in the stamped cache of ``sample``.
"""

from __future__ import annotations


def saved_as(alike: str, **renamed: str) -> dict[str, str]:
    """``alike`` lists the fields that are saved under their own names."""
    return {name: name for name in alike.split()} | renamed


JOB = saved_as("rng phase n_modes starts")

KEYS = {
    "Snapshot": saved_as("report settings job sweeps counts set_aside interim"),
    "Tally": saved_as(
        "n_evals n_nan nan_point has_blobs n_gradients penalty_ceilings noise reach highest_energy "
        "raises_when_uncut levels precision best walls failed_share"
    ),
    "Walls": saved_as("allowed refused"),
    "Best": saved_as("point value prior"),
    "Levels": saved_as("lowest highest single first first_draw repeats varied"),
    "Precision": saved_as("rounds_input reach coarse rough"),
    "States": saved_as("points values priors objects"),
    "Mixture": saved_as("log_weights centres factors dof period"),
    "Peaks": saved_as("points heights factors flat groups hits found_at climbs"),
    "AutoState": JOB | saved_as("known locations foreign keeps_draws old_warnings stamp cache"),
    "TemperingState": JOB | saved_as("budget population groups stalls"),
    "PopulationState": saved_as(
        "chains slots table reach widths rng target_level sweep objects path modes newton "
        "move_weights moves_per_swap walk online coordinate_sizes generators tunings "
        "swap ring_edges rescaling ladder_rule divergences scheme log_constants tune_constants "
        "local_moves warm_up hot_falls travel stones"
    ),
    "NewtonRule": saved_as("use_newton ascent_steps has_gradient has_hessian"),
    "Walk": saved_as("roots widths factors stocks"),
    "OnlineShapes": saved_as("means factors decay adapting"),
    "Rescaling": saved_as("maps levels centres landmarks cost peaks"),
    "LadderRule": saved_as("rate decay widest"),
    "WarmUp": saved_as("start round_start ends end every trace"),
    "Stones": saved_as("sums first length log_prior_mass log_prior_mass_error"),
    "Travel": saved_as("levels first"),
}
