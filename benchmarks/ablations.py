"""The parts of ``sample`` that ``python -m benchmarks.run --without PART`` can switch off.

Each is a function that gives a context manager, within which the part is absent.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from unittest import mock

import numpy as np

from modehop._sample import policy
from modehop._sample.atlas import bends, fitting, funnel_fit
from modehop._sample.explore.table import EXPLORERS
from modehop._sample.fitters import mixture
from modehop._sample.mixture import (
    gathering,
    ordering,
    refitting,
    shear,
    unfolding,
)
from modehop._sample.mixture.transport import Transport

Switch = Callable[[], AbstractContextManager]


def explorer(name: str) -> Switch:
    return partial(mock.patch.dict, EXPLORERS, {name: EXPLORERS[name]._replace(explore=nothing)})


def replaced(owner: object, name: str, value: object) -> Switch:
    return partial(mock.patch.object, owner, name, value)


def first(argument: object, *_: object) -> object:
    return argument


def nothing(*_: object) -> None:
    return None


PARTS: dict[str, Switch] = {
    **{name: explorer(name) for name in EXPLORERS if name != "climbs"},
    "precautions": replaced(policy, "_precautions", lambda *_: ()),
    "boost": replaced(gathering, "_boost", lambda expected, *_: np.ones(len(expected))),
    "regression": replaced(mixture, "taught", first),
    "tails": replaced(mixture, "TAILS_SHARE", 0),
    "unfolding": replaced(unfolding, "refitted", first),
    "shears": replaced(Transport, "sheared", first),
    "funnel_shears": replaced(ordering.ShearSearch, "with_funnels", lambda _, chain: chain),
    "plainer": replaced(shear, "plainer", first),
    "marginals": replaced(refitting, "_marginals", nothing),
    "flow": replaced(refitting, "with_flow", first),
    "bends": replaced(bends, "fitted", nothing),
    "drivers": replaced(funnel_fit, "MOST_DRIVERS", 0),
    "basis": replaced(funnel_fit, "basis_for", nothing),
    "chart_tails": replaced(fitting, "CHART_DOFS", ()),
}
