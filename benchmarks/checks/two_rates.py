"""An ODE whose two rates can be exchanged, through pyPESTO, beside its adaptive parallel tempering.

    python -m benchmarks.checks.two_rates --seeds 101 102 103
    python -m benchmarks.checks.two_rates --petab --seeds 101

A decays to B at the rate k1, and B to C at k2. Only C is measured, and it is the same for either
order. A prior on k1 makes the two modes unequal. The objective uses the ODE's solution in closed
form; with --petab it is a PEtab problem, which RoadRunner integrates.
"""

import argparse
import logging
import time
import warnings

import numpy as np
import pypesto
import pypesto.sample
from pypesto.objective import AggregatedObjective, NegLogParameterPriors, get_parameter_prior_dict
from scipy import special, stats

from modehop.pypesto import ModehopSampler

TIMES = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 14])
TRUE_RATES, NOISE = (0.3, 3.0), 0.01
LOWER, UPPER = -2.0, 2.0  # of each rate's log10
PRIOR = (-0.5, 1.0)  # the mean and width of log10 k1
GRID = 1000  # cells along each rate; a mode is 4 of them wide, at the least


def product(k1, k2):
    """C at each time, on a last axis."""
    slow, gap = np.minimum(k1, k2)[..., None], abs(k1 - k2)[..., None]
    return 1 - np.exp(-slow * TIMES) * (1 + slow * TIMES * special.exprel(-gap * TIMES))


DATA = product(*np.array(TRUE_RATES)) + NOISE * np.random.default_rng(0).normal(size=len(TIMES))


def neg_log_likelihood(x):
    """Of log10 k1, log10 k2, and the noise."""
    misses = (product(10 ** x[0], 10 ** x[1]) - DATA) / x[2]
    return 0.5 * (misses**2).sum(axis=-1) + len(DATA) * np.log(x[2] * np.sqrt(2 * np.pi))


def answer():
    """The log evidence, and the probability that k1 is the slower, by the midpoint rule."""
    step = (UPPER - LOWER) / GRID
    grid = LOWER + step * (np.arange(GRID) + 0.5)
    prior = stats.truncnorm(*(np.array([LOWER, UPPER]) - PRIOR[0]) / PRIOR[1], *PRIOR)
    logs = np.array([-neg_log_likelihood([np.full(GRID, x), grid, NOISE]) for x in grid])
    logs += prior.logpdf(grid)[:, None] - np.log(UPPER - LOWER) + 2 * np.log(step)
    return special.logsumexp(logs), np.triu(special.softmax(logs), 1).sum()


def by_hand(function=neg_log_likelihood):
    priors = NegLogParameterPriors(
        [get_parameter_prior_dict(0, "parameterScaleNormal", PRIOR, "log10")]
    )
    return pypesto.Problem(
        AggregatedObjective([pypesto.Objective(function), priors]),
        lb=[LOWER, LOWER, 0],
        ub=[UPPER, UPPER, 1],
        x_names=["k1", "k2", "noise"],
        x_scales=["log10", "log10", "lin"],
        x_fixed_indices=[2],
        x_fixed_vals=[NOISE],
        x_priors_defs=priors,
    )


def _sbml():
    import libsbml

    document = libsbml.SBMLDocument(3, 1)
    model = document.createModel("two_rates")
    for name, value in {"k1": 1, "k2": 1, "A": 1, "B": 0, "C": 0}.items():
        parameter = model.createParameter()
        parameter.setId(name)
        parameter.setValue(value)
        parameter.setConstant(name.startswith("k"))
    for name, rate in {"A": "-k1 * A", "B": "k1 * A - k2 * B", "C": "k2 * B"}.items():
        rule = model.createRateRule()
        rule.setVariable(name)
        rule.setMath(libsbml.parseL3Formula(rate))
    return libsbml.writeSBMLToString(document)


def from_petab():
    import pandas as pd
    import petab.v1 as petab
    import pypesto.petab
    from petab.v1.models.sbml_model import SbmlModel

    parameters = {
        "parameterId": ["k1", "k2", "noise"],
        "parameterScale": ["log10", "log10", "lin"],
        "lowerBound": [10**LOWER, 10**LOWER, 0],
        "upperBound": [10**UPPER, 10**UPPER, 1],
        "nominalValue": [1, 1, NOISE],
        "estimate": [1, 1, 0],
        "objectivePriorType": ["parameterScaleNormal", np.nan, np.nan],
        "objectivePriorParameters": [";".join(map(str, PRIOR)), np.nan, np.nan],
    }
    observables = {
        "observableId": ["made"],
        "observableFormula": ["C"],
        "noiseFormula": ["noiseParameter1_made"],
    }
    measurements = {
        "observableId": "made",
        "simulationConditionId": "only",
        "time": TIMES,
        "measurement": DATA,
        "noiseParameters": "noise",
    }
    problem = petab.Problem(
        model=SbmlModel.from_string(_sbml()),
        condition_df=pd.DataFrame({"conditionId": ["only"]}).set_index("conditionId"),
        observable_df=pd.DataFrame(observables).set_index("observableId"),
        measurement_df=pd.DataFrame(measurements),
        parameter_df=pd.DataFrame(parameters).set_index("parameterId"),
    )
    importer = pypesto.petab.PetabImporter(problem, "unused", simulator_type="roadrunner")
    return importer.create_problem()


def share_slower(trace):
    return float(np.mean(trace[:, 0] < trace[:, 1]))


def by_tempering(x0, evaluations, seed, levels):
    """It is run until it has called the objective as often. A fifth is left out as burn-in."""
    calls = []
    problem = by_hand(lambda x: calls.append(0) or neg_log_likelihood(x))
    np.random.seed(seed)  # noqa: NPY002
    quiet = {"show_progress": False}
    sampler = pypesto.sample.AdaptiveParallelTemperingSampler(
        pypesto.sample.AdaptiveMetropolisSampler(quiet), n_chains=levels, options=quiet
    )
    sampler.initialize(problem, x0)
    while len(calls) < evaluations:
        sampler.sample(-(-(evaluations - len(calls)) // levels))
    result = pypesto.Result(problem)
    result.sample_result = sampler.get_samples()
    trace = result.sample_result.trace_x[0]
    result.sample_result.burn_in = len(trace) // 5
    try:
        log_evidence = pypesto.sample.evidence.parallel_tempering_log_evidence(
            result, "steppingstone"
        )
    except ValueError:  # a level has failed Geweke's test
        log_evidence = np.nan
    ess = pypesto.sample.effective_sample_size(result)
    return share_slower(trace[len(trace) // 5 :]), log_evidence, ess


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs="+", type=int, default=[101, 102, 103])
    parser.add_argument("--levels", nargs="*", type=int, default=[10])
    parser.add_argument("--petab", action="store_true")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    print("by quadrature: log evidence {:.3f}, k1 slower {:.3f}".format(*answer()))
    problem, x0 = from_petab() if options.petab else by_hand(), np.log10(TRUE_RATES)
    for seed in options.seeds:
        start = time.process_time()
        found = pypesto.sample.sample(problem, None, ModehopSampler(rng=seed), x0=x0)
        result, ess = found.sample_result.modehop, pypesto.sample.effective_sample_size(found)
        print(
            f"seed {seed}: {result.n_evals:,} evaluations, {len(result.modes)} modes, "
            f"k1 slower {share_slower(found.sample_result.trace_x[0]):.3f}, "
            f"log evidence {result.log_evidence:.3f} +- {result.log_evidence_error:.3f}, "
            f"ESS {ess:.0f}, {time.process_time() - start:.1f} s",
            *result.warnings,
        )
        for levels in () if options.petab else options.levels:
            figures = by_tempering(x0, result.n_evals, seed, levels)
            print(
                "  {} levels: k1 slower {:.3f}, log evidence {:.2f}, ESS {:.0f}".format(
                    levels, *figures
                ),
                flush=True,
            )


if __name__ == "__main__":
    main()
