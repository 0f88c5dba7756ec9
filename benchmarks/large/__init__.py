"""Multimodal posteriors of 16 to 151 parameters, each with an answer that needs no sampler.

In each model, most parameters can be integrated out exactly given a few others. The reference
uses that. The sampler gets the full joint density, and is told nothing of it. All data are
simulated, with constants chosen so that several regions hold a tenth of the mass.
"""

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

CASES = {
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
