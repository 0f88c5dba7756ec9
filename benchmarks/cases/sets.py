"""Every case by name, and the sets that they make up. Nothing is built until it is asked for."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from . import (
    easy,
    gauntlet,
    hidden_mass,
    injections,
    joint_priors,
    large,
    many_parameters,
    overlapping,
    peer_problems,
    posteriordb,
    random_mixtures,
    real,
    skew_modes,
    textbook,
)
from .case import Case

Builder = Callable[[int, Path | None], Case]  # from the seed, and the folder of data
USUAL_SEEDS = 5


class Entry(NamedTuple):
    """A case's set, and the way to build it."""

    home: str
    build: Builder


CASES: dict[str, Entry] = {}
SETS: dict[str, dict[str, int]] = {}  # each one's cases, with their numbers of seeds


def _add(home: str, name: str, build: Builder) -> None:
    if name in CASES:
        raise ValueError(f"two cases are called {name}")
    CASES[name] = Entry(home, build)
    SETS.setdefault(home, {})[name] = USUAL_SEEDS


def _fixed(make: Callable[..., Case], *arguments: object) -> Builder:
    """The builder of a case that is the same for every seed."""
    once = cache(partial(make, *arguments))
    return lambda seed, folder: once()


def _from_data(make: Callable[..., Case], *arguments: object) -> Builder:
    """The builder of a case that depends on the folder of data alone."""
    once = cache(partial(make, *arguments))
    return lambda seed, folder: once(folder)


def _seeded(make: Callable[..., Case], *arguments: object, **options: object) -> Builder:
    """The builder of a case that the seed decides."""
    return lambda seed, folder: make(*arguments, seed, **options)


def _add_real() -> None:
    for name, make in real.CASES.items():
        _add("real", name, _from_data(make))
    for name, budget in real.CUBE_BUDGETS.items():
        _add("cubes", f"{name}:cube", _from_data(real.cube, name, budget))
    for name in ("galaxies", "mrna", "eight_schools"):
        budget = real.CUBE_BUDGETS[name] // 3
        _add("cubes_small", f"{name}:small_cube", _from_data(real.cube, name, budget))
    for name in real.TABLES:
        _add("reruns", f"{name}:rerun", _from_data(real.rerun, name))


def _add_posteriordb() -> None:
    for name in posteriordb.MODULES:
        _add("posteriordb", name, _fixed(posteriordb.build, name))
    for name in posteriordb.SMALL:
        _add("posteriordb_small", f"{name}:small", _fixed(posteriordb.with_small_budget, name))
    plain = _fixed(posteriordb.without_gradient, "accel_gp")
    _add("posteriordb_no_gradient", "accel_gp:no_gradient", plain)


def _add_gauntlet() -> None:
    boxed = partial(_seeded, gauntlet.boxed_case)
    for name in gauntlet.CASES:
        _add("gauntlet", name, boxed(name))
        _add("gauntlet_own_box", f"{name}:own_box", _fixed(gauntlet.in_own_box, name))
        _add("gauntlet_unbounded", f"{name}:unbounded", _fixed(gauntlet.unbounded, name))
        for thousands in (10, 30, 60):
            _add("gauntlet_small", f"{name}:{thousands}k", boxed(name, max_evals=1000 * thousands))
    for name in gauntlet.CHEAP:
        _add("coverage", f"{name}:no_budget", boxed(name, max_evals=None))
    _add("gauntlet_long", "rugged_6d:3000k", boxed("rugged_6d", max_evals=3_000_000))


def _add_large() -> None:
    for name in large.MODELS:
        _add("large", name, _fixed(large.apart, name))
        _add("large_whole", f"{name}:whole", _fixed(large.whole, name))
    for name in large.SMALLEST:
        _add("large_no_gradient", f"{name}:no_gradient", _fixed(large.without_gradient, name))


def _add_others() -> None:
    for name in injections.NAMES:
        _add("injections", name, _seeded(injections.injection, name))
        _add("injections_told", f"{name}:told", _seeded(injections.told, name))
    for name in textbook.MODELS:
        _add("textbook", name, _fixed(textbook.solved, name))
    for home, cases in (
        ("peer_problems", peer_problems.CASES),
        ("many_parameters", many_parameters.CASES),
        ("hidden_mass", hidden_mass.CASES),
        ("skew_modes", skew_modes.CASES),
        ("easy", easy.CASES),
    ):
        for name, make in cases.items():
            _add(home, name, _fixed(make))
    _add("mixtures", "mixture", _seeded(random_mixtures.boxed_mixture))
    _add("mixtures", "mixture:hidden", _seeded(random_mixtures.hidden_mixture))
    _add("overlapping", "overlap", _seeded(overlapping.case, grad=False))
    _add("overlapping", "overlap:gradient", _seeded(overlapping.case, grad=True))
    for name in joint_priors.MODELS:
        _add("joint_priors", name, _seeded(joint_priors.case, name, grad=False))
        _add("joint_priors", f"{name}:gradient", _seeded(joint_priors.case, name, grad=True))


def _add_quick() -> None:
    """About 14 CPU minutes in all."""
    parts = {
        "quick_injections": dict.fromkeys(SETS["injections"], 2),
        "quick_real": dict.fromkeys(SETS["real"], 2),
        "quick_posteriordb": dict.fromkeys(posteriordb.SMALL, 1),
        "quick_posteriordb_small": dict.fromkeys(SETS["posteriordb_small"], 2),
        "quick_gauntlet": dict.fromkeys(SETS["gauntlet"], 1),
        "quick_hidden_mass": dict.fromkeys(SETS["hidden_mass"], 3),
        "quick_large": dict.fromkeys(["plume", "clinics", "earthquake"], 1),
    }
    SETS["quick"] = {name: seeds for part in parts.values() for name, seeds in part.items()}
    SETS.update(parts)


_add_real()
_add_posteriordb()
_add_gauntlet()
_add_large()
_add_others()
_add_quick()


def selected(names: Iterable[str], first_seed: int, seeds: int | None) -> list[tuple[str, int]]:
    """The case and seed of each run of these sets or cases, with the earliest seeds first."""
    counts: dict[str, int] = {}
    for name in names:
        if name in SETS:
            counts |= SETS[name]
        elif name in CASES:
            counts[name] = USUAL_SEEDS
        else:
            raise ValueError(f"{name} is neither a set nor a case")
    runs = [(name, first_seed + i) for name, usual in counts.items() for i in range(seeds or usual)]
    return sorted(runs, key=lambda run: run[1])
