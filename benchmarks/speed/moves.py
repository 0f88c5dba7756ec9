"""Time per step of the two moves of ``sample``, in 100 dimensions with a dense reference.

    python -m benchmarks.speed.moves

The least arithmetic is counted in steps of floor.c, each of which is one triangular product. A
Crank-Nicolson step needs two: to place its point, and to weigh it. A Hamiltonian step needs a full
product each way, which is four.
"""

import ctypes

from .. import one_thread  # noqa: F401

# isort: split
import numpy as np

import modehop
from modehop._engine.mixture import Mixture
from modehop._engine.symmetry import Group
from modehop._evaluation.evaluator import Evaluator
from modehop._sample.atlas import fitting
from modehop._sample.atlas.atlas import Atlas
from modehop._sample.mixture.fit import Fit
from modehop._sample.mixture.reference import Reference
from modehop._sample.mixture.transport import Transport
from modehop.moves._crank_nicolson import CrankNicolson
from modehop.moves._split_hamiltonian import SplitHamiltonian
from modehop.paths._reference import ReferencePath

from ..command import parser_for
from .timing import floor, marginal

DIM, PATHS, FLOOR_LEVELS = 100, 192, 16


def with_gradient(x):
    return -0.5 * np.einsum("ij,ij->i", x, x), -x


def annealing(path, move, rng):
    walkers = path.at(path.reference.draw(PATHS, rng))
    return lambda n: move.anneal(path, walkers, np.linspace(np.zeros(PATHS), 1, n + 2), rng)


def main() -> None:
    rng, period, group = np.random.default_rng(0), np.zeros(DIM), Group.trivial(DIM)
    walls = np.outer([-np.inf, np.inf], np.ones(DIM))
    factor = np.linalg.cholesky(np.cov(rng.standard_normal((DIM, 20 * DIM))))
    mixture = Mixture(np.zeros(1), period[None], factor[None], np.full(1, np.inf), period)
    fit = Fit(Transport.identity(walls, period), mixture, group)
    plain = ReferencePath(
        Evaluator(modehop.Target(floor().gaussian, DIM)), Reference([fit], None, np.ones(1), [])
    )
    smooth = ReferencePath(
        Evaluator(modehop.Target(with_gradient, DIM, vectorized=True, grad=True)),
        Atlas([fitting.to_gaussian(period, factor, *walls, period)], np.ones(1), group),
        True,
    )
    density = ctypes.cast(floor().gaussian, ctypes.c_void_p)
    least, *times = marginal(
        (lambda n: floor().steps(DIM, FLOOR_LEVELS, n, density), 2000),
        (annealing(plain, CrankNicolson(0.1), rng), 160),
        (annealing(smooth, SplitHamiltonian(np.ones(1)), rng), 160),
        repeats=10,
    )
    for name, time, products in zip(("Crank-Nicolson", "Hamiltonian"), times, (2, 4), strict=True):
        ratio = time / PATHS / (products * least / FLOOR_LEVELS)
        print(f"{name}: {1e9 * time / PATHS:.0f} ns a step, {ratio:.1f} times its least arithmetic")


if __name__ == "__main__":
    parser_for(__doc__).parse_args()
    main()
