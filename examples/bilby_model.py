"""modehop as bilby's sampler. The data fix only the square of the amplitude."""

import bilby
import numpy as np


def signal(time, amplitude, phase):
    return amplitude**2 * np.sin(time + phase)


if __name__ == "__main__":
    time = np.linspace(0, 10, 40)
    data = signal(time, 2.0, 0.02) + np.random.default_rng(1).normal(0, 0.5, len(time))
    result = bilby.run_sampler(
        bilby.likelihood.GaussianLikelihood(time, data, signal, sigma=0.5),
        {
            "amplitude": bilby.prior.Gaussian(0.5, 2),
            "phase": bilby.prior.Uniform(0, 2 * np.pi, boundary="periodic"),
        },
        sampler="modehop",
        outdir="outdir",
        seed=1,
        max_evals=30_000,
    )
    print(result.log_evidence, result.meta_data["modehop"])
