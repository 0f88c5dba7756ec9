"""The spectrum's tutorial reaches the answers that its page gives."""

import numpy as np
import pytest
import spectrum
from matplotlib import pyplot

import modehop


@pytest.mark.integration
def test_two_components_with_two_solutions():
    data = spectrum.simulate(spectrum.TRUTH, np.random.default_rng(1))
    results = {"one": spectrum.fit(1, data), "two": spectrum.fit(2, data)}
    assert modehop.compare(results)["log_bayes_factor"] == pytest.approx([-28.2, 0], abs=0.2)
    weights = [solution.weight for solution in results["two"].folded().modes[:2]]
    assert weights == pytest.approx([0.5, 0.5], abs=0.06)
    pyplot.close(spectrum.plot_solutions(results["two"], data))
    assert not spectrum.calibrate(1, runs=1, checkpoint=None).lost
