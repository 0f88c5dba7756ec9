"""Two ways to cross the ladder from a reference to its target, with the same moves and cost.

    python -m benchmarks.speed.ladders

The target is 60 rotated bananas' coordinates, and the reference their best Gaussian. Tempered
transitions are what ``sample`` uses. Even-odd swaps are those of Syed et al. (2022).
"""

from .. import one_thread  # noqa: F401

# isort: split
import numpy as np

import modehop
from modehop._diagnostics.screen import roughly_effective
from modehop._engine.mixture import Mixture
from modehop._engine.symmetry import Group
from modehop._evaluation.evaluator import Evaluator
from modehop._sample.mixture.fit import Fit
from modehop._sample.mixture.reference import Reference
from modehop._sample.mixture.transport import Transport
from modehop._schemes.chain import Chain
from modehop._schemes.transitions import Ladder
from modehop.moves._crank_nicolson import CrankNicolson
from modehop.paths._reference import ReferencePath, Walkers

from ..cases.many_parameters import BANANAS_DIM as DIM
from ..cases.many_parameters import TURN, bananas
from ..command import parser_for
from ..tables import print_table

BUDGET = 600_000
CHAINS = 16


def exact(n: int, rng: np.random.Generator) -> np.ndarray:
    y = rng.standard_normal((n, DIM))
    y[:, 1::2] += (y[:, ::2] ** 2 - 1) / 2
    return y @ TURN.T


def new_path() -> ReferencePath:
    root = np.linalg.cholesky(TURN * np.resize([1, 1.5], DIM) @ TURN.T)
    zeros, walls = np.zeros(DIM), np.outer([-np.inf, np.inf], np.ones(DIM))
    mixture = Mixture(np.zeros(1), zeros[None], root[None], np.full(1, 400.0), zeros)
    fit = Fit(Transport.identity(walls, zeros), mixture, Group.trivial(DIM))
    evaluator = Evaluator(modehop.Target(bananas, dim=DIM, vectorized=True))
    return ReferencePath(evaluator, Reference([fit], None, np.ones(1), []))


def transitions(levels: int, rng: np.random.Generator) -> tuple[np.ndarray, int]:
    path, ladder = new_path(), Ladder(CrankNicolson(0.3), np.linspace(0, 1, levels + 2))
    chain, draws = Chain(ladder, path.at(exact(8, rng)), CHAINS, 3, 3 * levels // 2), []
    while path.space.spent < BUDGET:
        draws.append(chain.cycle(path, 4, rng).points.reshape(CHAINS, -1, DIM))
    return np.concatenate(draws, axis=1), chain.accepted


def swaps(levels: int, rng: np.random.Generator) -> tuple[np.ndarray, int]:
    path, move, draws = new_path(), CrankNicolson(0.3), []
    betas = np.tile(np.linspace(0, 1, levels + 1)[1:], CHAINS)
    walkers, seen = path.at(exact(len(betas), rng)), np.ones(len(betas), bool)
    rows, arrivals = np.arange(len(betas)).reshape(CHAINS, -1), 0
    while path.space.spent < BUDGET:
        walkers = move.anneal(path, walkers, np.tile(betas, (3, 1)), rng)[0]
        pool = Walkers.joined(walkers, path.at(path.reference.draw(CHAINS, rng)))
        order = np.column_stack([len(betas) + np.arange(CHAINS), rows])
        for low in range(len(draws) % 2, levels, 2):
            gains = np.diff(pool.log_ratios[order[:, low : low + 2]])[:, 0] / -levels
            swapped = np.flatnonzero(rng.exponential(size=CHAINS) > -gains)
            order[swapped, low : low + 2] = order[swapped, low : low + 2][:, ::-1]
        walkers, seen = pool.select(order[:, 1:]), np.append(seen, [False] * CHAINS)[order[:, 1:]]
        arrivals += np.count_nonzero(~seen[:, -1])
        seen[:, -1] = True
        seen = seen.ravel()
        draws.append(walkers.states.points[rows[:, -1]])
    return np.stack(draws, axis=1), arrivals


def main() -> None:
    rows, rng = [], np.random.default_rng(0)
    for scheme, lengths in (transitions, (128, 512)), (swaps, (8, 32)):
        for levels in lengths:
            draws, arrivals = scheme(levels, rng)
            # The squares of the bananas' own axes mix the slowest.
            sizes = roughly_effective((draws @ TURN)[..., ::2] ** 2)
            rows.append({
                "Scheme": scheme.__name__,
                "Levels": levels,
                "Fresh arrivals": arrivals,
                "Least ESS": f"{sizes.min():.0f}",
                "Median ESS": f"{np.median(sizes):.0f}",
            })  # fmt: skip
    print_table(rows)


if __name__ == "__main__":
    parser_for(__doc__).parse_args()
    main()
