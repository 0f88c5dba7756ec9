"""Sweep the whole catalogues: python -m benchmarks.checks.catalogues pymc numpyro"""

import argparse
import collections
import functools
import importlib
import warnings

import numpy as np

from . import Verdict, judged

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("packages", nargs="+", choices=["pymc", "numpyro"])
parser.add_argument("--only", nargs="+", help="the entries to try")
parser.add_argument("--seed", type=int, default=1)
options = parser.parse_args()
warnings.simplefilter("ignore")

for package in options.packages:
    catalogue = importlib.import_module(f".of_{package}", __package__)
    catalogue.compile_quickly()
    counts = collections.Counter()
    for entry in catalogue.ENTRIES:
        if options.only and entry not in options.only:
            continue
        rng = np.random.default_rng(options.seed)
        try:
            verdict = judged(functools.partial(catalogue.target, entry), rng)
        except Exception as error:
            verdict = Verdict("wrong", repr(error))
        counts[verdict.kind] += 1
        print(f"{entry:36}{verdict.kind:12}{verdict.detail[:150]}", flush=True)
    print(f"{package}: {dict(counts)}")
