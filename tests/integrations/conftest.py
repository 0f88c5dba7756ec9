import pytest


@pytest.fixture
def pm():
    """Without compiling, which takes a minute a model. The example's test does compile."""
    pymc = pytest.importorskip("pymc")
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield pymc


@pytest.fixture
def numpyro():
    return pytest.importorskip("numpyro")


@pytest.fixture(params=["pm", "numpyro"])
def package(request):
    return request.getfixturevalue(request.param).__name__
