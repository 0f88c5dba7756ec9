"""The runs whose files pin each released format. To write them, run this under that release:

PYTHONPATH=RELEASE/src:tests python tests/storage/released.py tests/data/formatN.npz [METHOD ...]

With `stages` for the methods, it writes checkpoints of `sample` that stopped at each of its stages.
tests/data/format3_stages.npz holds those of commit 3fd2d1a.
"""

import contextlib
import sys
import tempfile
from pathlib import Path

import numpy as np
from models import BETAS, SAMPLERS, gaussian, quietly, two_modes, with_blob

import modehop
from modehop import ladders, moves, paths, swaps

DRAWS = 12
ARRAYS = "draws log_prob blobs labels betas swap_rates useful_swaps n_evals round_trips"
CLASSES = {
    **SAMPLERS,
    "online": lambda target: modehop.ParallelTempering(
        target,
        ladders.Adaptive(3, continuing=True),
        swap=swaps.EnergyRings([-4]),
        move=moves.Mix([moves.OnlineWalk(), moves.Coordinate()]),
    ),
    "newton": lambda target: modehop.HAT(target, BETAS[:2], path=paths.NewtonHAT()),
    "reclustered": lambda target: modehop.QuanTA(
        target, BETAS[:2], swap=swaps.Rescaled(2, recluster=True)
    ),
}
METHODS = ["sample", "energy", *CLASSES]
GRADIENT_DIM = 25  # from which format 2 saved a job of another kind
STAGES = [
    "plain/warm-up",
    "plain/drawing",
    "plain/warned",
    "gradient/warm-up",
    "gradient/drawing",
]
AMPLE_EVALS = 40_000
TOO_FEW_EVALS = 1500
THIN = 8  # which keeps the files small


class Broken(Exception):
    pass


def run(method, path, draws=DRAWS, calls=np.inf):
    """A short run, whose density breaks after this many calls."""

    def log_prob(x):
        nonlocal calls
        if (calls := calls - 1) < 0:
            raise Broken
        return with_blob(x)

    options = {"draws": draws, "chains": 2, "rng": 0, "checkpoint": path}
    if method == "sample":
        return quietly(modehop.sample, log_prob, [3, 0.5], max_evals=20_000, **options)
    if method == "gradient":

        def with_gradient(x):
            slope = np.r_[4 * np.tanh(4 * x[0] + 0.5 * np.log(7 / 3)), 0 * x[1:]] - x
            return log_prob(x)[0] + gaussian(x[2:]), slope

        starts = np.outer([-3, 3], np.eye(GRADIENT_DIM)[0])
        return quietly(modehop.sample, with_gradient, starts, grad=True, **options)
    if method == "energy":
        target = modehop.EnergyTarget(lambda x: -log_prob(x)[0], copy=np.copy)
        step = moves.Proposal(lambda x, beta, rng: (x + rng.normal(size=2), 0.0))
        sampler = modehop.ParallelTempering(target, BETAS, move=step)
    else:
        sampler = CLASSES[method](modehop.Target(log_prob, 2))
    return quietly(sampler.run, np.array([3, 0.5]), warmup=60, **options)


def arrays_of(result):
    arrays = {name: getattr(result, name) for name in ARRAYS.split()}
    arrays.update(log_evidence=result.log_evidence, log_evidence_error=result.log_evidence_error)
    arrays.update(locations=[mode.location for mode in result.modes])
    arrays.update(weights=[mode.weight for mode in result.modes])
    arrays.update({f"stats.{name}": value for name, value in result.stats.items()})
    return {name: value for name, value in arrays.items() if value is not None}


def assert_labelled_by_side(result):
    """A draw in the valley between the two modes may have either label."""
    sides = np.sign([mode.location[0] for mode in result.modes])
    assert (sides[result.labels] * result.draws[..., 0] > -2).all()


def sample_of(stage, path, watch=lambda: None, **options):
    """The run of one of the STAGES. It calls ``watch`` before each batch of evaluations."""
    has_gradient = stage.startswith("gradient")

    def log_prob(x):
        watch()
        if not has_gradient:
            return two_modes(x)
        gradient = -x
        gradient[:, 0] += 4 * np.tanh(4 * x[:, 0] + 0.5 * np.log(7 / 3))
        return two_modes(x), gradient

    target = modehop.Target(log_prob, 2, vectorized=True, grad=has_gradient or None)
    options = {"max_evals": AMPLE_EVALS, "chains": 2, "thin": THIN, "rng": 0, **options}
    return quietly(modehop.sample, target, [3, 0.5], checkpoint=path, **options)


def is_warming_up(result):
    return any("during warm-up" in warning for warning in result.warnings)


def write_stage(stage, path):
    """A run that has ended with a warning, or one that broke as soon as it held draws."""
    if stage.endswith("warned"):
        assert sample_of(stage, path, max_evals=TOO_FEW_EVALS).warnings
        return

    def break_at_the_stage():
        if not path.exists():
            return
        so_far = modehop.load(path)
        if so_far.draws.size and is_warming_up(so_far) == stage.endswith("warm-up"):
            raise Broken

    with contextlib.suppress(Broken):
        sample_of(stage, path, break_at_the_stage, checkpoint_every=0)
        raise AssertionError(f"the run ended without reaching {stage}")


def files_of_stages(folder):
    saved = {}
    for stage in STAGES:
        path = Path(folder, stage.replace("/", "-"))
        write_stage(stage, path)
        saved[stage] = np.fromfile(path, np.uint8)
        arrays = arrays_of(modehop.load(path))
        saved.update({f"{stage}/arrays/{name}": array for name, array in arrays.items()})
    return saved


def files_of_methods(folder, methods):
    saved = {}
    for method in methods:
        files = {kind: Path(folder, method + kind) for kind in ("warm-up", "drawing", "result")}
        result = run(method, files["drawing"])
        result.save(files["result"])
        with contextlib.suppress(Broken):
            run(method, files["warm-up"], calls=result.n_evals // 3)
        for kind, file in files.items():
            saved[f"{method}/{kind}"] = np.fromfile(file, np.uint8)
        saved.update({f"{method}/arrays/{k}": v for k, v in arrays_of(result).items()})
    return saved


if __name__ == "__main__":
    destination, *methods = sys.argv[1:]
    with tempfile.TemporaryDirectory() as folder:
        if methods == ["stages"]:
            saved = files_of_stages(folder)
        else:
            saved = files_of_methods(folder, methods or METHODS)
    np.savez_compressed(destination, **saved)
