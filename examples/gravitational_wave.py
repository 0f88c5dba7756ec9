"""A binary black hole, injected into two detectors' noise and fitted through bilby. Needs lalsuite.

The likelihood is marginalised over the phase, and the sky position and the spins are fixed. That
leaves one mode, and takes about 300,000 evaluations.
If the hour runs out it gives the answer so far, and running it again goes on from there.
"""

import bilby

TIME = 1126259642.413
INJECTED = {"chirp_mass": 28.1, "mass_ratio": 0.8, "chi_1": 0.0, "chi_2": 0.0, "phase": 1.3}
INJECTED |= {"luminosity_distance": 2000.0, "theta_jn": 0.4, "psi": 2.659}
INJECTED |= {"geocent_time": TIME, "ra": 1.375, "dec": -1.2108}

bilby.core.utils.logger.setLevel("WARNING")
bilby.core.utils.random.seed(1)
waveforms = bilby.gw.WaveformGenerator(
    duration=2,
    sampling_frequency=512,
    frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
    waveform_arguments={"waveform_approximant": "IMRPhenomD", "minimum_frequency": 20},
)
detectors = bilby.gw.detector.InterferometerList(["H1", "L1"])
detectors.set_strain_data_from_power_spectral_densities(512, 2, start_time=TIME - 1.5)
detectors.inject_signal(parameters=INJECTED, waveform_generator=waveforms)

priors = bilby.gw.prior.BBHPriorDict(aligned_spin=True)  # with constraints on the two masses
priors["chirp_mass"] = bilby.gw.prior.UniformInComponentsChirpMass(25, 35, name="chirp_mass")
priors["geocent_time"] = bilby.prior.Uniform(TIME - 0.02, TIME + 0.02)
for name in ("chi_1", "chi_2", "ra", "dec"):  # to keep the run to a few minutes
    priors[name] = INJECTED[name]
likelihood = bilby.gw.GravitationalWaveTransient(
    detectors, waveforms, priors=priors, phase_marginalization=True
)

result = bilby.run_sampler(
    likelihood, priors, sampler="modehop", label="black_holes", seed=1, ess=2000, max_time=3600
)
found = result.meta_data["modehop"]
samples = result.posterior.assign(mode=found["labels"])
print(samples.groupby("mode")[["chirp_mass", "luminosity_distance", "theta_jn", "psi"]].median())
print(f"{len(samples):,} samples from {result.num_likelihood_evaluations:,} evaluations")
print(f"log Bayes factor {result.log_bayes_factor:.2f} +- {result.log_evidence_err:.2f}")
print(f"weights {[round(weight, 2) for weight in found['weights']]}, warnings {found['warnings']}")
low, high = samples["chirp_mass"].quantile([0.005, 0.995])
print(
    f"The injected chirp mass is {'' if low < INJECTED['chirp_mass'] < high else 'not '}recovered"
)
