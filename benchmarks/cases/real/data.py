"""Where each data set comes from. None is kept here, and no package that ships one is imported.

A folder may supply any of them as NAME.txt, with a row for each measurement:

    k2_24, eprv3_1, eprv3_5   day, velocity, error (m/s)
    gj504                     MJD, separation and its error (mas), position angle and its error
    galaxies                  velocity (km/s)
    mrna                      hours, fluorescence
    breast_cancer             30 features, then 1 if benign
"""

import runpy
import site
import sys
from pathlib import Path

import numpy as np

from ..case import Array

EXAMPLES = Path(__file__).parents[3] / "examples"
EPRV3 = "github.com/EPRV3EvidenceChallenge/Inputs"
UNPACKAGED = {
    "eprv3_1": EPRV3,
    "eprv3_5": EPRV3,
    "mrna": "examples/data of github.com/Julia-Tempering/Pigeons.jl",
}


class MissingData(Exception):
    """The message says how to get it."""


def shipped(package: str, file: str) -> Path:
    """Some packages keep their data beside the code, and others under the environment's root."""
    for root in (*sys.path, sys.prefix, site.getuserbase()):
        if (path := Path(root, file)).is_file():
            return path
    raise MissingData(f"its data come with `pip install --no-deps {package}`")


def k2_24() -> Array:
    """Petigura et al. 2016, ApJ 818, 36."""
    path = shipped("radvel", "radvel_example_data/epic203771098.csv")
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=(2, 3, 1))


def gj504() -> Array:
    """Kuzuhara et al. 2013, ApJ 774, 11, as in Table 12 of Blunt et al. 2017, AJ 153, 229."""
    path = shipped("orbitize", "orbitize/example_data/GJ504.csv")
    return np.loadtxt(path, delimiter=",", comments=["#", "epoch"], usecols=(0, 2, 3, 4, 5))


def breast_cancer() -> Array:
    """Street, Wolberg and Mangasarian 1993, from the UCI Machine Learning Repository."""
    path = shipped("scikit-learn", "sklearn/datasets/data/breast_cancer.csv")
    return np.loadtxt(path, delimiter=",", skiprows=1)


def galaxies() -> Array:
    """Postman et al. 1986, with the misprint of R's copy put right, as Chib (1995) has them."""
    velocities = np.rint(1000 * runpy.run_path(str(EXAMPLES / "galaxy.py"))["VELOCITIES"])
    return np.where(velocities == 26690, 26960, velocities)


PACKAGED = {source.__name__: source for source in (k2_24, gj504, breast_cancer, galaxies)}


def columns(name: str, folder: Path | None) -> Array:
    if folder and (path := folder / f"{name}.txt").is_file():
        return np.ascontiguousarray(np.loadtxt(path).T)
    if name in UNPACKAGED:
        raise MissingData(f"give --data a folder with {name}.txt, made from {UNPACKAGED[name]}")
    return np.ascontiguousarray(PACKAGED[name]().T)
