"""The code in the manual and the examples runs."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NEEDS_MORE = {"fast-densities.md", "other-samplers.md"}


def code_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))


def output_of(script, folder, *launcher):
    command = [*launcher, sys.executable, *["-m", "mpi4py.futures"] * bool(launcher), script]
    run = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, stdin=subprocess.DEVNULL
    )
    assert run.returncode == 0, run.stderr
    return run.stdout


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.integration] * (page.parent != ROOT))
        for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
        if code_of(page)
    ],
)
def test_page(page, tmp_path):
    if page.name in NEEDS_MORE:
        pytest.importorskip("numba")
        pytest.importorskip("arviz")
    strict = (
        "import warnings, modehop\nwarnings.simplefilter('error', modehop.ConvergenceWarning)\n"
    )
    (tmp_path / "page.py").write_text(strict + code_of(page), "utf-8")
    output_of("page.py", tmp_path)


@pytest.mark.integration
@pytest.mark.parametrize(
    ("name", "needs", "expected"),
    [
        ("twenty_peaks", "numpy", "20 modes found"),
        ("ising", "numpy", "TemperedTransitions\nAll checks passed"),
        ("pulses", "numpy", "The two agree"),
        ("galaxy", "numba", "share of each labelling"),
        ("bridge_regression", "sklearn", "beta3 active: 0.9"),
        ("numba_density", "numba", r"All checks passed.*\n0 +0\.7[2-7].*evidence: 3\.6"),
        ("jax_density", "jax", r"All checks passed.*\n0 +0\.7[2-7].*evidence: 91\.[89]"),
        ("pymc_model", "pymc", r"All checks passed.*\n0 +0\.6[0-5]"),
        ("numpyro_model", "numpyro", r"All checks passed.*6 modes are relabelled"),
        ("gravitational_wave", "bilby, lal", "mass is recovered"),
        ("bilby_model", "bilby", r"'warnings': \[\].*'weights': \[0\.6[0-5]"),
    ],
)
def test_example(name, needs, expected, tmp_path):
    if subprocess.run([sys.executable, "-c", f"import {needs}"], capture_output=True).returncode:
        pytest.skip(f"needs {needs}")
    assert re.search(expected, output_of(ROOT / "examples" / f"{name}.py", tmp_path), re.S)


@pytest.mark.integration
def test_cobaya_example(tmp_path):
    pytest.importorskip("cobaya")
    command = [sys.executable, "-m", "cobaya", "run", ROOT / "examples/cobaya_run.yaml"]
    log = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert "differ most in amplitude" in log and (tmp_path / "chains/power.4.txt").exists()


@pytest.mark.integration
def test_cluster_example(tmp_path):
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or pytest.skip("no mpiexec")
    assert "All checks passed" in output_of(
        ROOT / "examples/cluster_job.py", tmp_path, mpiexec, "-n", "2"
    )
