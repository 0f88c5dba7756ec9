"""Every line of data/public_surface.txt is a promise. Lines may be added, and never changed."""

import inspect
import subprocess
import sys
from pathlib import Path

from models import run

import modehop

PROMISES = Path(__file__).with_name("data") / "public_surface.txt"


def parameters(name, function):
    """A line for each parameter, so that adding one leaves the others' lines as they are."""
    yield name
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
        default = parameter.default
        shown = (
            "" if default is parameter.empty else f" = {getattr(default, '__name__', default)!r}"
        )
        yield f"{name}({where}: {parameter.name}{shown})"


def surface(module):
    for short in module.__all__:
        name, item = f"{module.__name__}.{short}", getattr(module, short)
        if inspect.ismodule(item):
            yield from surface(item)
        elif short in (
            "Result",
            "Mode",
            "Summary",
            "Comparison",
            "Study",
            "ConvergenceWarning",
        ):  # users do not make these
            yield name
        else:
            yield from parameters(name, item)
        if inspect.isclass(item):
            for method, function in inspect.getmembers(item, inspect.isfunction):
                if not method.startswith("_") and function.__module__.startswith("modehop"):
                    yield from parameters(f"{name}.{method}", function)


def whole_surface():
    result = run("sample")
    made = result, result.modes[0], result.summary(), modehop.Target(abs, 1)
    attributes = {
        f"{type(item).__name__}.{name}" for item in made for name in dir(item) if name[0] != "_"
    }
    return sorted({*surface(modehop), *attributes})


def test_the_public_surface_is_as_promised():
    assert whole_surface() == PROMISES.read_text().splitlines()


def test_importing_loads_no_heavy_package():
    heavy = {"scipy", "arviz_stats", "tqdm", "matplotlib"}
    code = f"import sys, modehop; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
