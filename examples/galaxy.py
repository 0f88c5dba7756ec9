"""Label switching in a three-component mixture, by tuned tempered transitions.

The model and its updates follow Behrens, Friel and Hurn (2012), section 3. It needs Numba.
The data are the velocities of 82 galaxies (Postman, Huchra and Geller 1986; Roeder 1990) as in
R's MASS package, whose help page notes that its 26690 should read 26960.
"""

# ruff: noqa: NPY002
import numba
import numpy as np

import modehop

VELOCITIES = np.array([
    9172, 9350, 9483, 9558, 9775, 10227, 10406, 16084, 16170, 18419, 18552, 18600, 18927, 19052,
    19070, 19330, 19343, 19349, 19440, 19473, 19529, 19541, 19547, 19663, 19846, 19856, 19863,
    19914, 19918, 19973, 19989, 20166, 20175, 20179, 20196, 20215, 20221, 20415, 20629, 20795,
    20821, 20846, 20875, 20986, 21137, 21492, 21701, 21814, 21921, 21960, 22185, 22209, 22242,
    22249, 22314, 22374, 22495, 22746, 22747, 22888, 22914, 23206, 23241, 23263, 23484, 23538,
    23542, 23666, 23706, 23711, 24129, 24285, 24289, 24366, 24717, 24990, 25633, 26690, 26995,
    32065, 32789, 34279,
]) / 1000  # fmt: skip

# A state is one array: three weights, three means, three variances, then each galaxy's component.
BLOCKS = WEIGHTS, MEANS, VARIANCES, ALLOCATIONS = 0, 3, 6, 9
START = np.concatenate([[0.1, 0.8, 0.1, 10, 21, 33, 1, 4, 1], np.digitize(VELOCITIES, [15, 30])])


@numba.njit
def component_sums(state):
    """Each component's count, sum of velocities, and sum of squared residuals."""
    sums = np.zeros((3, 3))
    for i, velocity in enumerate(VELOCITIES):
        j = int(state[ALLOCATIONS + i])
        sums[0, j] += 1
        sums[1, j] += velocity
        sums[2, j] += (velocity - state[MEANS + j]) ** 2
    return sums


@numba.njit
def energy(state):
    counts, _, squares = component_sums(state)
    variances = state[VARIANCES:ALLOCATIONS]
    return 0.5 * (counts * np.log(variances) + squares / variances).sum()


@numba.njit
def update_allocations(state, beta):
    """Metropolis steps. They are independent given the rest, so their order does not matter."""
    heights = np.log(state[:MEANS]) - 0.5 * beta * np.log(state[VARIANCES:ALLOCATIONS])
    for i, velocity in enumerate(VELOCITIES):
        old, new = int(state[ALLOCATIONS + i]), int(3 * np.random.random())
        before = (velocity - state[MEANS + old]) ** 2 / state[VARIANCES + old]
        after = (velocity - state[MEANS + new]) ** 2 / state[VARIANCES + new]
        if np.random.standard_exponential() > heights[old] - heights[new] + 0.5 * beta * (
            after - before
        ):
            state[ALLOCATIONS + i] = new


@numba.njit
def update(block, state, beta):
    if block == ALLOCATIONS:
        update_allocations(state, beta)
        return
    counts, totals, squares = component_sums(state)
    for j in range(3):
        if block == WEIGHTS:  # the prior is Dirichlet(1, 1, 1)
            state[j] = np.random.standard_gamma(1 + counts[j])
        elif block == MEANS:  # N(0, 1000)
            pull = beta / state[VARIANCES + j]
            precision = 1 / 1000 + pull * counts[j]
            state[MEANS + j] = np.random.normal(pull * totals[j] / precision, precision**-0.5)
        else:  # InvGamma(1, 1)
            shape = 1 + beta * counts[j] / 2
            state[VARIANCES + j] = (1 + beta * squares[j] / 2) / np.random.standard_gamma(shape)
    state[:MEANS] /= state[:MEANS].sum()


@numba.njit
def update_in_turn(blocks, state, beta, seed):
    # Seeding Numba's own generator takes a fraction of the time that handing it NumPy's does.
    np.random.seed(seed)
    for block in blocks:
        update(block, state, beta)
    return state


def sweep(state, beta, rng):
    return update_in_turn(BLOCKS, state, beta, int(rng.random() * 2**32))


def reversed_sweep(state, beta, rng):
    return update_in_turn(BLOCKS[::-1], state, beta, int(rng.random() * 2**32))


target = modehop.EnergyTarget(
    energy,
    record=lambda state: state[:ALLOCATIONS],
    names=[f"{name}{j}" for name in ("weight", "mean", "variance") for j in range(3)],
    copy=np.copy,
)
kernel = modehop.moves.Kernel(sweep, reversed_sweep)


def labellings(draws):
    """Which of the six orders each draw's means are in."""
    order = draws[..., MEANS:VARIANCES].argsort(axis=-1)
    return 2 * order[..., 0] + (order[..., 1] > order[..., 2])


if __name__ == "__main__":
    ladder = modehop.ladders.MinimumDivergence(levels=513, hottest=1 / 16)
    sampler = modehop.TemperedTransitions(target, ladder, move=kernel, local_moves=1)
    result = sampler.run(START, draws=2000, warmup=2000, chains=1, rng=1)
    print(
        "S_n: {divergence:.2f} tuned, {geometric_divergence:.2f} geometric".format(**result.stats)
    )
    print(f"acceptance: {result.stats['acceptance']:.3f}")
    print("share of each labelling:", np.bincount(labellings(result.draws[0]), minlength=6) / 2000)
