"""Compiled functions: their signatures, and the exceptions that they cannot raise themselves."""

import ast
import ctypes
import math

import pytest
from models import run
from scipy import LowLevelCallable

import modehop

POINTER = ctypes.POINTER(ctypes.c_double)


def positive_only(dim, x, data):
    if x[0] < 0:
        raise ValueError("negative")
    return math.log(x[0]) - x[0] ** 2


def by_ctypes(function, count=ctypes.c_int):
    return ctypes.CFUNCTYPE(ctypes.c_double, count, POINTER, ctypes.c_void_p)(function)


def by_numba(function):
    return pytest.importorskip("numba").cfunc("float64(intc, CPointer(float64), voidptr)")(function)


def by_cffi(function):
    ffi = pytest.importorskip("cffi").FFI()
    return ffi.callback("double(int, double *, void *)", function)


def by_scipy(function):
    return LowLevelCallable(by_cffi(function))


@pytest.mark.parametrize(
    "compiled",
    [
        by_ctypes,
        *(
            pytest.param(way, marks=pytest.mark.integration)
            for way in (by_numba, by_cffi, by_scipy)
        ),
    ],
)
@pytest.mark.parametrize("role", ["log_prob", "log_prior"])
@pytest.mark.parametrize("method", ["sample", "parallel"])
def test_an_exception_stops_the_run_at_its_point(compiled, role, method):
    model = {"log_prob": lambda x: -x @ x, role: compiled(positive_only)}
    target = modehop.Target(dim=1, bounds=[(-5, 5)], **model)
    with pytest.raises(ValueError, match="negative") as caught:
        if method == "sample":
            modehop.sample(target, [1.0], rng=1, threads=2)
        else:
            modehop.ParallelTempering(target, [1, 0.1]).run([1.0], draws=500, rng=1, threads=2)
    (note,) = caught.value.__notes__
    assert ast.literal_eval(note[note.index("[") : -1])[0] < 0


def test_the_int_may_have_another_name():
    """On Windows, c_int is a four-byte class named c_long."""
    c_long = type("c_long", (ctypes._SimpleCData,), {"_type_": "i"})
    target = modehop.Target(by_ctypes(lambda dim, x, data: -(x[0] ** 2), c_long), 1)
    result = run("sample", target, x0=[0.5])
    assert result.draws.size
    assert result.log_prob == pytest.approx(-(result.draws[..., 0] ** 2))
    with pytest.raises(ValueError, match="signature"):
        modehop.Target(by_ctypes(lambda dim, x, data: 0.0, ctypes.c_int64), 1)
