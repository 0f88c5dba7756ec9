"""The three schemes with fixed settings, batched over chains and levels.

``factors`` is (level, dim, dim): each level's random-walk step is its factor times noise.
Each sampler returns its draws as (chain, draw, dim) and its acceptance between levels.
"""

import numpy as np

from .kernels import nearest
from .moves import walk


def metropolis(path, x, cache, betas, propose, rng):
    describe, density = path
    y, log_hastings = propose(x, betas, rng)
    proposed = describe(y)
    log_ratio = density(proposed, betas) - density(cache, betas) + log_hastings
    taken = (rng.exponential(size=log_ratio.shape) > -log_ratio)[..., None]
    return np.where(taken, y, x), np.where(taken, proposed, cache)


def pair_chances(log_prob, swap, edges=None):
    """The chance of each pair i < j, as (chain, pair) (Łącki and Miasojedow 2015, section 3)."""
    i, j = np.triu_indices(log_prob.shape[1], 1)
    if swap == "equi_energy":
        gaps = abs(log_prob[:, i] - log_prob[:, j])
        weights = np.exp(gaps.min(axis=1, keepdims=True) - gaps)
    elif swap == "rings":
        rings = np.searchsorted(edges, log_prob)
        weights = 1.0 * (rings[:, i] == rings[:, j])
    else:
        weights = np.ones((len(log_prob), 1)) * ((j == i + 1) | (swap == "random_pair"))
    return i, j, weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


def stretch(offsets, beta, new_beta, chosen):
    """A map is the power 1/2 (Gaussian) or 1 (Laplace), or a polynomial's (power, scale)."""
    if np.isscalar(chosen):
        ratio = (beta / new_beta)[..., None] ** chosen
        return ratio * offsets, offsets.shape[-1] * np.log(ratio[..., 0])
    power, scale = chosen
    ratio, base = ((power * beta - 1) / (power * new_beta - 1))[..., None], 1 + abs(offsets) / scale
    slopes = ratio * base ** (ratio - 1)
    return np.sign(offsets) * scale * (base**ratio - 1), np.log(slopes).sum(axis=-1)


def rescale(x, beta, new_beta, centres, maps, rng):
    """Tawn 2017, eqs. 2.13 and 2.34. Each point picks one of the maps."""
    home = nearest(x, centres)
    moved, log_jacobian = stretch(x - centres[home], beta, new_beta, maps[0])
    for count, chosen in enumerate(maps[1:], 2):
        picked = rng.random(home.shape) < 1 / count
        other, other_log_jacobian = stretch(x - centres[home], beta, new_beta, chosen)
        moved = np.where(picked[..., None], other, moved)
        log_jacobian = np.where(picked, other_log_jacobian, log_jacobian)
    moved = moved + centres[home]
    return moved, np.where(nearest(moved, centres) == home, log_jacobian, -np.inf)


def parallel(path, x0, betas, factors, draws, rng, *, moves=1, swap="even_odd", **options):
    """``x0`` is (chain, level, dim). Options: ``edges`` for rings, ``centres`` and ``maps``."""
    describe, density = path
    x, chains = x0.copy(), np.arange(len(x0))[:, None]
    cache, out = describe(x), np.empty((len(x), draws, x.shape[-1]))
    tried = taken_in_all = 0
    for sweep in range(draws):
        for _ in range(moves):
            x, cache = metropolis(path, x, cache, betas, walk(factors), rng)
        if swap == "even_odd":
            i = np.arange(sweep % 2, len(betas) - 1, 2)[None]
            j, possible = i + 1, np.ones((len(x), i.size), bool)
        else:
            i, j, chances = pair_chances(cache[..., 0], swap, options.get("edges"))
            pick = (np.cumsum(chances, axis=1) > rng.random((len(x), 1))).argmax(axis=1)[:, None]
            i, j, possible = i[pick], j[pick], chances[chains, pick] > 0
        old, new = np.concatenate([i, j], axis=1), np.concatenate([j, i], axis=1)
        moved, moved_cache, log_ratio = x[chains, old], cache[chains, old], 0
        if "centres" in options:
            maps = options.get("maps", [0.5])
            moved, log_ratio = rescale(moved, betas[old], betas[new], options["centres"], maps, rng)
            moved_cache = describe(moved)
        log_ratio += density(moved_cache, betas[new]) - density(cache[chains, old], betas[old])
        log_ratio = log_ratio[:, : i.shape[1]] + log_ratio[:, i.shape[1] :]
        taken = possible & (rng.exponential(size=log_ratio.shape) > -log_ratio)
        both = np.concatenate([taken, taken], axis=1)[..., None]
        x[chains, new] = np.where(both, moved, x[chains, new])
        cache[chains, new] = np.where(both, moved_cache, cache[chains, new])
        tried, taken_in_all = tried + possible.sum(), taken_in_all + taken.sum()
        out[:, sweep] = x[:, 0]
    return out, taken_in_all / tried


def simulated(path, x0, betas, factors, log_constants, steps, rng):
    """Tawn, Roberts and Rosenthal 2019, algorithm 1. Returns the visits to the target, pooled."""
    describe, density = path
    x, cache, level = x0.copy(), describe(x0), np.zeros(len(x0), int)
    visits, rates = [], []
    for _ in range(steps):
        new = np.clip(level + rng.choice([-1, 1], len(x)), 0, len(betas) - 1)
        log_ratio = density(cache, betas[new]) - density(cache, betas[level])
        taken = rng.exponential(size=len(x)) > log_constants[level] - log_constants[new] - log_ratio
        rates.append(taken[new != level])
        level = np.where(taken, new, level)
        x, cache = metropolis(path, x, cache, betas[level], walk(factors[level]), rng)
        visits.append(x[level == 0])
    return np.concatenate(visits), np.concatenate(rates).mean()


def transitions(path, x0, betas, factors, draws, rng):
    """Behrens, Friel and Hurn 2012, section 2.1."""
    describe, density = path
    x, cache = x0.copy(), describe(x0)
    out, accepted = np.empty((len(x), draws, x.shape[-1])), 0
    for draw in range(draws):
        y, seen, log_ratio = x, cache, 0
        for level in range(1, len(betas)):
            log_ratio += density(seen, betas[level]) - density(seen, betas[level - 1])
            y, seen = metropolis(path, y, seen, betas[level], walk(factors[level]), rng)
        for level in range(len(betas) - 1, 0, -1):
            y, seen = metropolis(path, y, seen, betas[level], walk(factors[level]), rng)
            log_ratio += density(seen, betas[level - 1]) - density(seen, betas[level])
        taken = (rng.exponential(size=len(x)) > -log_ratio)[:, None]
        x, cache = np.where(taken, y, x), np.where(taken, seen, cache)
        out[:, draw], accepted = x, accepted + taken.mean()
    return out, accepted / draws
