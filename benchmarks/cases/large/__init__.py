"""Multimodal posteriors of 16 to 151 parameters, each with an answer that needs no sampler.

In each model, most parameters can be integrated out exactly given a few others. The reference
uses that. The sampler gets the full joint density, and is told nothing of it. All data are
simulated, with constants chosen so that several regions hold a tenth of the mass.
"""

from dataclasses import replace
from functools import cache

from ..case import Case
from . import (
    calibration,
    clinics,
    earthquake,
    gaussian_process,
    lens_delay,
    plume,
    pulsar,
    spike_slab,
    spins,
    state_space,
    variable_star,
)
from .model import with_gradient

MODELS = {
    "spike_slab": spike_slab.build,
    "variable_star": variable_star.build,
    "earthquake": earthquake.build,
    "pulsar": pulsar.build,
    "gaussian_process": gaussian_process.build,
    "spins": spins.build,
    "lens_delay": lens_delay.build,
    "state_space": state_space.build,
    "clinics": clinics.build,
    "plume": plume.build,
    "calibration": calibration.build,
}
SMALLEST = ("spike_slab", "variable_star", "earthquake")  # of up to 30 parameters
TOLERANCES = {"weight": 0.05, "log_evidence": 0.2, "mean": 0.25}


@cache
def without_gradient(name: str) -> Case:
    """A model's case, with the likelihood and the prior apart, and no gradient."""
    model = MODELS[name]()
    return Case(
        log_prob=model.log_prob,
        log_prior=model.log_prior,
        x0=model.x0,
        bounds=model.bounds,
        periodic=model.periodic,
        region=model.region,
        invariants=model.invariants,
        reference=model.exact(),
        tolerances=TOLERANCES,
    )


def apart(name: str) -> Case:
    """A model's case, with the likelihood and the prior apart, and the gradient of each."""
    case = without_gradient(name)
    return replace(
        case,
        log_prob=with_gradient(case.log_prob),
        log_prior=with_gradient(case.log_prior),
        options={"grad": True},
    )


def whole(name: str) -> Case:
    """A model's case, with the prior summed into the density and its gradient."""
    return replace(apart(name), log_prob=MODELS[name]().value_and_grad, log_prior=None)
