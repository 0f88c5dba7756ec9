"""What a checkpoint adds to a cheap run, and what the bilby plug-in adds to an evaluation.

python -m benchmarks.speed.overheads [checkpoint] [plug_in]

Times are CPU time, taken within the functions concerned: two whole runs differ by more than is
sought here. The second part needs bilby.
"""

import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import numpy as np

import modehop
from modehop._run.driver import Driver
from modehop._run.journal import Journal
from modehop._run.recorder import Recorder

from ..command import run_parts
from ..tables import print_table

REPEATS = 3
# All that a checkpoint adds. The journal does part of its work without one too.
SAVING = (Driver, "mark"), (Driver, "save_last"), (Recorder, "after_step"), (Journal, "witness")


@contextmanager
def timing(*methods):
    """A list of the CPU times of all calls of these methods, none of which may call another."""
    spent = []

    def timed(method):
        def wrapper(*args):
            began = time.process_time()
            found = method(*args)
            spent.append(time.process_time() - began)
            return found

        return wrapper

    with ExitStack() as stack:
        for kind, name in methods:
            stack.enter_context(mock.patch.object(kind, name, timed(getattr(kind, name))))
        yield spent


def two_peaks(x):
    return np.logaddexp(*(-0.5 * (((x - at) / 0.3) ** 2).sum(axis=1) for at in (2, -2)))


def banana(x):
    return -0.5 * (x[:, 0] ** 2 + ((x[:, 1:] - x[:, :1] ** 2) ** 2).sum(axis=1) / 0.1)


def seconds(log_prob, **options):
    began = time.process_time()
    modehop.sample(log_prob, prior=[(-5, 5)] * 4, vectorized=True, rng=1, **options)
    return time.process_time() - began


def checkpoint():
    seconds(two_peaks, draws=100)  # for the imports
    rows = []
    for log_prob, draws in (two_peaks, None), (two_peaks, 60_000), (banana, None):
        plain, added = [], []
        for _ in range(REPEATS):
            with tempfile.TemporaryDirectory() as folder, timing(*SAVING) as spent:
                whole = seconds(log_prob, draws=draws, checkpoint=Path(folder, "run"))
            plain.append(whole - sum(spent))
            added.append(sum(spent) / plain[-1])
        rows.append(
            {
                "density": log_prob.__name__,
                "draws": draws or "default",
                "seconds": f"{np.median(plain):.2f}",
                "added by a checkpoint": f"{np.median(added):.1%}",
            }
        )
    print_table(rows)


def plug_in():
    """The 15 priors and the constraints of a binary black hole, with a likelihood that is free."""
    import bilby

    from modehop._integrations.bilby import Modehop
    from modehop._integrations.bilby_priors import Priors

    bilby.core.utils.logger.setLevel("ERROR")
    priors = bilby.gw.prior.BBHPriorDict()
    priors["geocent_time"] = bilby.prior.Uniform(-0.1, 0.1)

    class Cheap(bilby.Likelihood):
        def log_likelihood(self, parameters):
            return -0.5 * ((parameters["chirp_mass"] - 30) ** 2 + parameters["dec"] ** 2 / 0.01)

    methods = (Priors, "transform"), (Modehop, "_log_likelihoods")
    with tempfile.TemporaryDirectory() as folder, timing(*methods) as spent:
        options = {"max_evals": 60_000, "outdir": folder, "seed": 1, "save": False}
        result = bilby.run_sampler(Cheap(), priors, sampler="modehop", **options)
    each = 1000 * sum(spent) / result.num_likelihood_evaluations
    print(f"Priors, constraints and bilby's call of the likelihood: {each:.3f} ms an evaluation")


if __name__ == "__main__":
    run_parts(__doc__, checkpoint, plug_in)
