"""What real models return and do."""

import ctypes
import traceback

import numpy as np
import pytest
from models import (
    METHODS,
    assert_mean,
    assert_same,
    baseline,
    gaussian,
    quietly,
    run,
    two_modes,
    with_blob,
)
from scipy import LowLevelCallable

import modehop

BOTH = ["sample", "parallel"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("vectorized", [False, True])
def test_blobs_follow_their_states(method, vectorized):
    result = run(method, with_blob, {"vectorized": vectorized})
    np.testing.assert_array_equal(result.blobs, 2 * result.draws)
    assert baseline(method).blobs is None


@pytest.mark.parametrize("method", BOTH)
def test_blobs_of_any_kind_are_kept_and_saved(method, tmp_path):
    result = run(method, lambda x: (two_modes(x), {"side": "left" if x[0] < 0 else "right"}))
    result.save(tmp_path / "result")
    sides = [blob["side"] for blob in modehop.load(tmp_path / "result").blobs.flat]
    assert sides == np.where(result.draws[..., 0] < 0, "left", "right").ravel().tolist()


@pytest.mark.parametrize("method", BOTH)
def test_a_reused_blob_and_a_bare_minus_infinity(method):
    buffer = np.zeros(2)

    def log_prob(x):
        buffer[:] = x
        return -np.inf if x[1] < 0 else (two_modes(x), buffer)

    result = run(method, log_prob)
    np.testing.assert_array_equal(result.blobs, result.draws)


@pytest.mark.parametrize(
    "wrap", [float, np.array, lambda v: np.array([v]), lambda v: [[v]], np.longdouble]
)
def test_any_real_scalar_will_do(wrap):
    assert_same(run("parallel", lambda x: wrap(two_modes(x))), baseline("parallel"))


@pytest.mark.parametrize(
    ("method", "vectorized"), [("sample", True), ("parallel", False), ("parallel", True)]
)
def test_a_function_may_alter_or_keep_its_argument(method, vectorized):
    kept = []

    def careless(x):
        value = two_modes(x)
        x[:] = len(kept)
        if len(kept) < 500:
            kept.append(x)
        return value

    assert_same(run(method, careless, {"vectorized": vectorized}), baseline(method))
    assert all((x == i).all() for i, x in enumerate(kept))


@pytest.mark.parametrize(
    "spoil", [lambda x: x.setflags(write=False), lambda x: x.resize(1, refcheck=False)]
)
def test_a_function_may_spoil_the_array_itself(spoil):
    def careless(x):
        assert x.flags.writeable
        return (two_modes(x), spoil(x))[0]

    assert_same(run("parallel", careless), baseline("parallel"))


def strided(array):
    return np.repeat(array, 2, axis=0)[::2]


@pytest.mark.parametrize(
    ("method", "conversions"),
    [
        ("sample", [np.float32]),
        ("parallel", [np.ndarray.tolist, tuple, np.float32, np.int64, strided]),
    ],
)
def test_any_array_like_start_and_bounds_give_the_same_draws(method, conversions):
    frozen, bounds = np.array([3.0, 1]), np.array([[-9.0, 9], [-9, 9]])
    frozen.flags.writeable = bounds.flags.writeable = False
    clean = run(method, x0=frozen, model={"bounds": bounds})
    for convert in conversions:
        assert_same(run(method, x0=convert(frozen), model={"bounds": convert(bounds)}), clean)


def test_a_bare_number_in_one_dimension():
    bare, listed = (
        quietly(modehop.sample, lambda x: -(x**2), x0, bounds=bounds, max_evals=3000, rng=0)
        for x0, bounds in ((1, (-5, 5)), ([1.0], [[-5, 5]]))
    )
    assert_same(bare, listed)


@pytest.mark.parametrize("method", BOTH)
def test_args_and_kwargs_reach_the_function(method):
    def log_prob(x, first, *, second):
        return two_modes(x) * first * second

    assert_same(run(method, log_prob, {"args": (2,), "kwargs": {"second": 0.5}}), baseline(method))


@pytest.mark.parametrize("method", METHODS)
def test_log_prob_is_not_called_outside_the_bounds_or_the_prior(method):
    def log_prob(x):
        assert -5 <= x[0] <= 5 and 0 <= x[1] <= 2
        return two_modes(x)

    model = {"bounds": [[-5, 5], [0, None]], "log_prior": lambda x: 0 if x[1] <= 2 else -np.inf}
    assert run(method, log_prob, model).draws.shape == (4, 100, 2)


@pytest.mark.parametrize("method", BOTH)
def test_nan_is_a_counted_rejection_with_one_warning(seed, method):
    with pytest.warns(
        RuntimeWarning, match=r"NaN at [\d,]+ of the points tried, such as \["
    ) as caught:
        result = run(method, lambda x: np.nan if x[1] < 0 else two_modes(x), draws=1000, rng=seed)
    assert len(caught) == 1 and result.stats["n_nan"] > 0
    assert_mean(result.draws[..., 1], np.sqrt(2 / np.pi))


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.parametrize(
    ("log_prob", "vectorized", "error", "message"),
    [
        (lambda x: np.inf if x[1] < 0 else gaussian(x), False, ValueError, r"\+inf at \["),
        (lambda x: -(x**2), False, ValueError, r"shape \(2,\).*shape \(\)"),
        (lambda x: -(x**2), True, ValueError, r"shape \(1, 2\).*\(1,\)"),
        (lambda x: -np.sum(x**2), True, ValueError, r"shape \(\).*\(1,\)"),
        (lambda x: None, False, TypeError, "real number.*None"),
        (lambda x: 1j, False, TypeError, "real number"),
    ],
)
def test_wrong_returns_are_errors(method, log_prob, vectorized, error, message):
    with pytest.raises(error, match=message):
        run(method, log_prob, {"vectorized": vectorized})


@pytest.mark.parametrize("method", METHODS)
def test_an_exception_arrives_with_its_traceback_and_its_point(method):
    def fragile(x):
        return {}["missing"] if x[1] < -1 else two_modes(x)

    with pytest.raises(KeyError) as caught:
        run(method, fragile)
    assert traceback.extract_tb(caught.tb)[-1].name == "fragile"
    assert "at the point [" in caught.value.__notes__[0]


PROTOTYPE = ctypes.CFUNCTYPE(
    ctypes.c_double, ctypes.c_int, ctypes.POINTER(ctypes.c_double), ctypes.c_void_p
)


@pytest.mark.parametrize(("method", "threads"), [("sample", 1), ("parallel", 2)])
def test_ctypes_and_low_level_callables(method, threads):
    shift = ctypes.c_double(0)

    @PROTOTYPE
    def function(dim, x, data):
        return two_modes(np.array(x[:dim])) + (
            ctypes.c_double.from_address(data).value if data else 0
        )

    with_data = LowLevelCallable(function, ctypes.cast(ctypes.byref(shift), ctypes.c_void_p))
    assert_same(run(method, function, threads=1), baseline(method))
    assert_same(run(method, with_data, threads=threads), baseline(method))


def test_a_compiled_function_with_another_signature_is_refused():
    with pytest.raises(ValueError, match=r"signature double \(double\)"):
        modehop.Target(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs), 1)


@pytest.mark.integration
def test_an_exception_in_a_numba_function_is_not_taken_for_a_density():
    numba = pytest.importorskip("numba")

    @numba.cfunc("float64(intc, CPointer(float64), voidptr)")
    def fragile(dim, x, data):
        if x[0] < -1:
            raise ZeroDivisionError("in the model")
        return -(x[0] ** 2) - x[1] ** 2

    with pytest.raises(ZeroDivisionError, match="in the model"):
        run("parallel", fragile)
