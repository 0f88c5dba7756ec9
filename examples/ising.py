"""A small Ising model below its critical temperature, under each of the three schemes."""

import numpy as np

import modehop

SIDE = 4
COUPLING = 0.6  # the critical value is 0.44
SITES = range(SIDE * SIDE)
NEIGHBOURS = [
    [
        (row + down) % SIDE * SIDE + (column + right) % SIDE
        for down, right in ((0, 1), (1, 0), (0, -1), (-1, 0))
    ]
    for row in range(SIDE)
    for column in range(SIDE)
]


def energy(spins):
    return -COUPLING * sum(
        spins[i] * (spins[a] + spins[b]) for i, (a, b, _, _) in enumerate(NEIGHBOURS)
    )


def gibbs(spins, beta, rng, order=SITES):
    thresholds = rng.logistic(size=len(spins)).tolist()
    for i in order:
        a, b, c, d = NEIGHBOURS[i]
        field = 2 * beta * COUPLING * (spins[a] + spins[b] + spins[c] + spins[d])
        spins[i] = 1 if thresholds[i] < field else -1
    return spins


def reversed_gibbs(spins, beta, rng):
    return gibbs(spins, beta, rng, SITES[::-1])


target = modehop.EnergyTarget(
    energy,
    record=lambda spins: [energy(spins), sum(spins)],
    names=["energy", "magnetisation"],
    copy=list,
)
kernel = modehop.moves.Kernel(gibbs, reversed_gibbs)
SCHEMES = (modehop.ParallelTempering, modehop.SimulatedTempering, modehop.TemperedTransitions)

if __name__ == "__main__":
    for scheme in SCHEMES:
        sampler = scheme(target, np.linspace(1, 0.3, 8), move=kernel)
        result = sampler.run([1] * len(SITES), draws=2000, rng=1)
        print(scheme.__name__, result, sep="\n", end="\n\n")
