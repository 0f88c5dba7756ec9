"""Tables and plots of values that are known to many digits."""

import re

import numpy as np
import pytest
from results import exact

from modehop._results import latex

PLACES = [(1126259642.413, 3e-3), (-2459000.51234, 2e-5), (1.0000001e30, 1e20), (7e-21, 1e-29)]


def two_modes(rng, centre, width):
    shape = exact.gaussians(rng, [[0, 0], [9, 0]], n=2000)
    place = np.array([centre, 1.2e8]), np.array([width, 1e7])
    prior = {"time": (centre - 99 * width, centre + 99 * width), "size": (0, 1e9)}
    return exact.Shape(
        lambda x: shape.log_prob((x - place[0]) / place[1]),
        place[0] + place[1] * shape.draws,
        model={"prior": prior},
    ).result(rng)


def offset_in(title):
    sign, digits = re.search(r"time\s([-+]) (\S+)", title).groups()
    return -float(sign + digits)


@pytest.mark.parametrize(("centre", "width"), PLACES)
def test_tables_take_an_offset_and_keep_the_value(centre, width, rng):
    result = two_modes(rng, centre, width)
    row = repr(result.summary()).splitlines()[1]
    assert offset_in(row) + float(row.split()[3]) == pytest.approx(
        result["time"].mean(), abs=0.1 * width, rel=0
    )
    header, *rows = repr(result).split("\n\n")[1].splitlines()
    places = sorted(offset_in(header) + float(row.split()[4]) for row in rows)
    np.testing.assert_allclose((np.array(places) - centre) / width, [0, 9], atol=0.5)
    cells = " ".join([*row.split()[3:], *rows])
    assert max(len(re.sub(r"\D", "", cell).lstrip("0")) for cell in cells.split()) <= 9


def test_rounding_noise_is_not_printed_as_digits(rng):
    result = exact.pair(rng, 0, 1, n=500).result(rng)
    result = result.with_derived(
        lambda p: {"sum": p["x0"] + 1.1 - p["x0"], "epoch": 1126259642.413}
    )
    summary = result.summary()
    assert [row.split()[1] for row in repr(summary).splitlines()[2:]] == ["1.1", "1126259642.413"]
    assert "sum & $1.1$" in summary.to_latex()


def test_latex_takes_an_offset_and_ignores_a_vanishing_error():
    assert latex.measurement(1126259642.413, 3e-3, 3e-3) == r"$1126259642 + (0.4130 \pm 0.0030)$"
    assert latex.measurement(1e-14, 1e-14, 0.25) == "$0.00^{+0.25}_{-0.00}$"


@pytest.mark.parametrize(("centre", "width"), PLACES[:3])
def test_the_corner_plot_has_distinct_ticks_and_its_labels_on_the_page(centre, width, rng):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = two_modes(rng, centre, width).plot_corner(["size", "time"], truths={"time": centre})
    figure.canvas.draw()
    axes = figure.axes[2]
    ticks = [float(tick.get_text()) for tick in axes.get_yticklabels()]
    np.testing.assert_allclose(ticks, axes.get_yticks(), rtol=1e-9, atol=1e-9 * width)
    truth = axes.lines[-1].get_ydata()[0] + offset_in(axes.get_ylabel())
    assert abs(truth - centre) < 0.01 * width
    for ruler in axes.xaxis, axes.yaxis, figure.axes[3].xaxis:
        assert all(figure.bbox.contains(*point) for point in ruler.get_tightbbox().corners())
    pyplot.close("all")
